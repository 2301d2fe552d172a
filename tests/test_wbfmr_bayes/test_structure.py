"""The layers of docs/architecture.md keep to themselves."""

import ast
import graphlib
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A layer may import those before it, and the loose modules at the top of its package.
LAYERS = {
    "penalized": [
        "_compiled",
        "_model",
        "_design",
        "_solver",
        "_selection",
        "_fitting",
        "_inference",
        "_flexible",
        "_evidence",
        "_estimators",
    ],
    "wbfmr_bayes": [
        "_reading",
        "_dictionary",
        "_posterior",
        "_best",
        "_result",
        "_report",
        "_storage",
        "_api",
        "_cli",
    ],
}
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in LAYERS
    for file in (ROOT / package).rglob("*.py")
}


def source(file):
    """A module's code, with any stub from which it loads its names lazily."""
    stub = file.with_suffix(".pyi")
    return file.read_text() + (stub.read_text() if stub.exists() else "")


TREES = {module: ast.parse(source(file)) for module, file in FILES.items()}


def imports(tree, package):
    """Wherever they stand: in functions, under TYPE_CHECKING, or in `import_module`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (
                f"{base}.{a.name}" if f"{base}.{a.name}" in FILES else base for a in node.names
            )
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            named = [name.value for name in node.args[:1] if isinstance(name, ast.Constant)]
            yield from (resolve_name(name, package) for name in named)


GRAPH = {
    module: set(imports(TREES[module], ".".join(file.parent.relative_to(ROOT).parts)))
    for module, file in FILES.items()
}


def test_hidden_imports_are_seen():
    source = """
if TYPE_CHECKING:
    from penalized._model import gate
def late():
    from .plan import Plan
    return importlib.import_module("a.b")
"""
    assert set(imports(ast.parse(source), "p")) == {"penalized._model.gate", "p.plan", "a.b"}


def test_imports_make_no_circle():
    order = list(graphlib.TopologicalSorter(GRAPH).static_order())
    assert order.index("wbfmr_bayes._result.result") < order.index("wbfmr_bayes._report.page")


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    layers = LAYERS[package]
    assert set(layers) == {folder.parent.name for folder in (ROOT / package).glob("*/__init__.py")}
    for place, layer in enumerate(layers):
        later = tuple(f"{package}.{other}" for other in layers[place + 1 :])
        inside = [module for module in GRAPH if module.startswith(f"{package}.{layer}")]
        assert not [(m, name) for m in inside for name in GRAPH[m] if name.startswith(later)]


def imported_by(package):
    return {name for module in GRAPH if module.startswith(package) for name in GRAPH[module]}


def test_penalized_imports_nothing_of_the_second_package():
    names = imported_by("penalized")
    banned = ("jax", "numpyro", "arviz", "matplotlib", "wbfmr")
    # A plot without axes loads pyplot, by name and only then.
    assert "numba" in names and [n for n in names if n.startswith(banned)] == ["matplotlib.pyplot"]


def test_the_second_package_uses_only_the_internal_module():
    names = {name for name in imported_by("wbfmr_bayes") if name.startswith("penalized")}
    assert names == {"penalized._internal"}


@pytest.mark.parametrize("module", ["penalized", "penalized._internal", "wbfmr_bayes"])
def test_every_lazy_name_loads(module):
    loaded = import_module(module)
    assert len(loaded.__all__) > 10
    assert not [name for name in loaded.__all__ if not hasattr(loaded, name)]


def test_files_in_private_folders_have_plain_names():
    assert not [m for m in FILES if m.count(".") == 2 and m.split(".")[2].startswith("_")]
