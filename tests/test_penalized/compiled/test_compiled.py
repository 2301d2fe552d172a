"""The kernels' cache, tried on a small package that each test writes and runs in new processes."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from penalized._compiled import cache, folder, notices, store
from penalized._compiled.arrays import assign, count_nonzero, dot, fill, total
from penalized._compiled.kernels import kernel

FILES = {
    "constants": "HEIGHT = 2.0\n",
    "leaves": """
from typing import NamedTuple
from penalized._compiled.kernels import inlined, kernel
from constants import HEIGHT

class Pair(NamedTuple):
    first: float
    second: float

@inlined
def shift(x: float) -> float:
    return x + 10.0

@kernel()
def scale(x: float) -> float:
    return HEIGHT * x

@kernel()
def rare(x: float) -> float:
    return -x
""",
    "caller": """
from penalized._compiled.kernels import can_link, kernel
from penalized._compiled.notices import before_compiling
from leaves import Pair, rare, scale, shift

@kernel(entry=True)
def outer(pair: Pair) -> float:
    return rare(pair.first) if pair.first < 0 else shift(scale(pair.first))

can_link()
compiled = []
with before_compiling(lambda: compiled.append(1)):
    print(outer(Pair(3.0, 4.0)), len(compiled))
""",
}


class Package:
    def __init__(self, home):
        self.home = home
        self.cache = home / "cache" / "wbfmr-bayes" / "kernels"
        for name, text in FILES.items():
            (home / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        """As an upgrade may, this leaves the file's time as it was."""
        file = self.home / f"{name}.py"
        status = file.stat()
        text = file.read_text()
        assert old in text
        file.write_text(text.replace(old, new))
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))

    def start(self, first=""):
        """`first` is code to run before the package is imported."""
        settings = os.environ | {"NUMBA_CACHE_DIR": str(self.home / "cache")}
        command = [sys.executable, "-B", "-c", f"{first}\nimport caller"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=self.home, env=settings, **pipes)

    def run(self):
        """The result, and the number of kernels that were compiled."""
        value, compiled = self.start().communicate()[0].split()
        return float(value), int(compiled)


@pytest.fixture
def package(tmp_path):
    return Package(tmp_path)


@pytest.mark.slow
def test_a_change_in_another_file_reaches_the_caller(package):
    assert package.run() == (16, 2)  # The kernel that is never reached is not compiled.
    assert package.run() == (16, 0)
    package.edit("leaves", "HEIGHT * x", "HEIGHT + x")
    assert package.run() == (15, 1)
    package.edit("constants", "2.0", "5.0")
    assert package.run() == (18, 1)
    package.edit("leaves", "x + 10.0", "x + 20.0")
    assert package.run() == (28, 1)
    package.edit("leaves", "first: float\n    second", "second: float\n    first")
    assert package.run() == (29, 1)


@pytest.mark.slow
def test_overlapping_runs_agree_and_damage_is_repaired(package):
    runs = [package.start() for _ in range(3)]
    assert [float(run.communicate()[0].split()[0]) for run in runs] == [16] * 3
    cut, flipped = sorted(package.cache.glob("[cl]*"))
    contents = bytearray(flipped.read_bytes())
    contents[len(contents) // 2] ^= 1
    flipped.write_bytes(contents)
    cut.write_bytes(cut.read_bytes()[:1000])
    (package.cache / ".killed.part").write_bytes(b"half")
    assert package.run() == (16, 2)
    assert package.run() == (16, 0)


def test_the_cache_is_bounded_and_spares_what_was_used(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    for k, name in enumerate("abc"):
        store.write_entry(name, bytes(1000))
        os.utime(folder.cache_folder(store.KERNELS) / name, (k, k))
    assert store.read_entry("a") == bytes(1000)
    store.write_entry("d", bytes(1000))
    assert [name for name in "abcd" if store.read_entry(name)] == ["a", "c", "d"]


def test_a_run_needs_no_cache(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    values = np.array([[1.0, 0.0], [-2.0, 4.0]])
    copy = np.empty(4)
    assert _use_the_loops(values, copy) == (3.0, 21.0, 3)
    assert copy.tolist() == [1, 0, -2, 4]
    assert (values == 7).all()


@kernel(entry=True)
def _use_the_loops(values, copy) -> tuple[float, float, int]:
    assign(copy, values)
    found = total(values), dot(values, copy), count_nonzero(values)
    fill(values, 7.0)
    return found


@kernel()
def _callee(x) -> float:
    return x


@kernel(entry=True)
def _caller(x) -> float:
    return _callee(x)


def test_ctrl_c_while_a_callee_compiles_reaches_python(monkeypatch):
    def interrupt(reference):
        raise KeyboardInterrupt("pressed")

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="pressed"):
        patch.setattr("penalized._compiled.cache.follow", interrupt)
        _caller(1.0)
    assert _caller(1.5) == 1.5


def test_ctrl_c_waits_until_a_kernel_is_compiled_and_cached(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @kernel(entry=True)
    def interrupted(x) -> float:
        return _callee(x) + 1

    _caller(1.0)
    with notices.before_compiling(lambda: signal.raise_signal(signal.SIGINT)):  # noqa: SIM117
        with pytest.raises(KeyboardInterrupt):
            interrupted(1.0)
    (entry,) = (tmp_path / "wbfmr-bayes" / "kernels").glob("*.interrupted-*")
    assert len(cache.callees[entry.name]) == 1
    assert interrupted(1.0) == 2


HEIGHT = 2j


@pytest.fixture
def notes(caplog):
    notices.note.cache_clear()
    return caplog


def test_a_kernel_whose_key_cannot_be_made_runs_without_the_cache(notes, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @kernel(entry=True)
    def reads_a_complex() -> float:
        return HEIGHT.imag

    assert reads_a_complex() == 2
    assert "cannot be cached" in notes.text
    assert not list(tmp_path.rglob("*reads_a_complex*"))


def test_a_constant_slice_is_part_of_the_key(notes):
    @kernel(entry=True)
    def sums_the_start(values) -> float:
        return total(values[:2])

    assert sums_the_start(np.arange(1.0, 5)) == 3
    assert not notes.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage, note",
    [
        ("import sys; sys.modules['penalized._compiled.calls'] = None", "compiled plainly"),
        ("import penalized._compiled.calls as calls; calls.cgutils = None", "compiled plainly"),
        ("numba.core.compiler.CompileResult._rebuild = None", "cannot be cached"),
    ],
    ids=["import", "calls", "cache"],
)
def test_a_numba_with_other_private_parts_gives_a_note_and_the_same_result(package, damage, note):
    if note == "cannot be cached":
        package.run()
    printed, said = package.start(f"import numba\n{damage}").communicate()
    assert float(printed.split()[0]) == 16
    assert said.count(note) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
@pytest.mark.parametrize("depth", range(4), ids=["entry", "kernels", "package", "root"])
def test_nothing_is_loaded_that_other_users_could_write(depth, notes, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    store.write_entry("a", b"code")
    assert store.read_entry("a") == b"code"
    entry = folder.cache_folder(store.KERNELS) / "a"
    opened = [entry, *entry.parents][depth]
    opened.chmod(0o777)
    assert store.read_entry("a") is None
    assert f"Other users can write {opened}" in notes.text


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_a_cache_within_a_sticky_folder_is_private_whatever_the_umask(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    tmp_path.chmod(0o1777)
    before = os.umask(0)
    try:
        store.write_entry("a", b"code")
    finally:
        os.umask(before)
    assert store.read_entry("a") == b"code"
