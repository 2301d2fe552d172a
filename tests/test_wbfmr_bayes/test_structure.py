"""The layers of docs/architecture.md keep to themselves."""

import ast
import graphlib
import re
from collections import Counter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A folder may import those before it in its list, and the loose modules of the folders round it.
LAYERS = {
    "penalized": ["_compiled", "_data", "_inference", "_paper", "_flexible", "_estimators"],
    "penalized._paper": ["model", "solver", "search", "fitting", "uncertainty"],
    "penalized._flexible": ["model", "search", "fitting", "verdict"],
    "wbfmr_bayes": [
        *("_reading", "_models", "_samplers", "_result"),
        *("_report", "_storage", "_api", "_cli"),
    ],
    "wbfmr_bayes._reading": ["names", "formats", "assembly"],
    "wbfmr_bayes._samplers": ["common", "gibbs", "dictionary", "flexible"],
}
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("penalized", "wbfmr_bayes")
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
    from penalized._data import layout
def late():
    from .plan import Plan
    return importlib.import_module("a.b")
"""
    assert set(imports(ast.parse(source), "p")) == {
        "penalized._data.layout",
        "p.plan",
        "a.b",
    }


def test_imports_make_no_circle():
    order = list(graphlib.TopologicalSorter(GRAPH).static_order())
    assert order.index("wbfmr_bayes._result.result") < order.index("wbfmr_bayes._report.page")


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    layers = LAYERS[package]
    folders = FILES[package].parent.glob("*/__init__.py")
    assert set(layers) == {folder.parent.name for folder in folders}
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
    assert "numba" in names
    assert [n for n in names if n.startswith(banned)] == ["matplotlib.pyplot"]


def test_the_second_package_imports_from_folders_and_not_from_their_files():
    names = {name for name in imported_by("wbfmr_bayes") if name.startswith("penalized.")}
    assert "penalized._flexible.model" in names
    assert not [n for n in names if n.count(".") > 1 and FILES[n].name != "__init__.py"]


def test_each_class_name_means_one_thing():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    counts = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in counts.items() if count > 1]


@pytest.mark.parametrize("module", ["penalized", "wbfmr_bayes"])
def test_every_lazy_name_loads(module):
    loaded = import_module(module)
    assert len(loaded.__all__) > 10
    assert not [name for name in loaded.__all__ if not hasattr(loaded, name)]


def test_files_in_private_folders_have_plain_names():
    assert not [m for m in FILES if "._" in m.split(".", 1)[-1]]


def multiplies_text_by_a_condition(node):
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    is_text = isinstance(getattr(node.left, "value", None), str)
    is_text |= isinstance(node.left, ast.JoinedStr)
    return is_text and not isinstance(node.right, ast.Constant)


def test_no_text_is_multiplied_by_a_condition():
    assert multiplies_text_by_a_condition(ast.parse('f"{n} more" * (n > 0)').body[0].value)
    for module, tree in TREES.items():
        assert not any(map(multiplies_text_by_a_condition, ast.walk(tree))), module


def test_the_paths_that_the_design_names_exist():
    pages = "".join((ROOT / "docs" / f"{n}.md").read_text() for n in ("architecture", "developing"))
    paths = set(re.findall(r"`([\w/]+(?:\.py|/))`", pages))
    places = ("penalized", "wbfmr_bayes", "tests", "benchmarks", "docs")
    files = [file.as_posix() for place in places for file in (ROOT / place).rglob("*.py")]
    assert len(paths) > 40
    assert not [path for path in paths if not any(f"/{path}" in file for file in files)]
