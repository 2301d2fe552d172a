"""A run's hold on its folder of results, in which it keeps each stage that it finishes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from penalized._errors import InputError
from penalized._signals import uninterrupted
from wbfmr_bayes._atomic import write_whole
from wbfmr_bayes._report.page import Pictures, draw
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._storage.folder import write_folder
from wbfmr_bayes._storage.netcdf import as_bytes
from wbfmr_bayes._storage.replacing import check_folder, earlier_result, remove_drafts

_LOCK = ".wbfmr-lock"
# While an earlier result stands in the folder, a new run keeps its stages in this one within it.
_UNFINISHED = "unfinished"


class Output:
    """The folder of results of one run, which `claiming` gives.

    `data` is a file to copy in beside each saved fit, if its data would otherwise be lost.
    """

    def __init__(self, folder: Path, data: Path | None) -> None:
        self.folder = folder
        self._data = data
        self.for_stages = folder / _UNFINISHED if earlier_result(folder) else folder
        check_folder(self.for_stages, force=True)
        self._latest: tuple[Result, bytes] | None = None

    def keep(self, result: Result) -> None:
        """Save the stages that `result` has, so that they outlast even a kill.

        The first call writes the tables and the report too. Later ones renew only fit.nc.
        """
        with uninterrupted():
            is_first = self._latest is None
            self._save(result)
            if is_first:
                self._write_up(self.for_stages, {})

    def write_up_stages(self) -> bool:
        """Bring the tables and the report up to the latest stage. Return whether there is one."""
        if self._latest:
            self._write_up(self.for_stages, {})
        return self._latest is not None

    def finish(self, result: Result) -> None:
        """Write the whole `result`, in place of any earlier one and of this run's stages."""
        with uninterrupted():
            self._save(result)  # The figures take a while, and the last stage must outlast them.
        pictures = draw(result)
        with uninterrupted():
            self._write_up(self.folder, pictures)
            self._latest = None
            if self.for_stages != self.folder:
                self._remove_stages()

    def _save(self, result: Result) -> None:
        """Write `result` as the fit.nc of the folder for stages."""
        saved_fit = as_bytes(result)
        with _naming(self.for_stages):
            self.for_stages.mkdir(exist_ok=True)
            write_whole(self.for_stages / "fit.nc", saved_fit)
            if self._latest is None:
                # The other files are another run's, which did not finish either.
                self._remove_stages(spared="fit.nc")
            self._copy_data(self.for_stages)
        self._latest = (result, saved_fit)

    def _write_up(self, folder: Path, pictures: Pictures) -> None:
        """Write all the files of the latest result to `folder`."""
        assert self._latest is not None
        with _naming(folder):
            write_folder(*self._latest, folder, pictures)
            self._copy_data(folder)

    def _copy_data(self, folder: Path) -> None:
        if self._data:
            write_whole(folder / self._data.name, self._data.read_bytes())

    def _remove_stages(self, spared: str = "") -> None:
        """Remove any result from the folder for stages, but for the file `spared`."""
        names = earlier_result(self.for_stages)
        if names and self._data:
            names.append(self._data.name)
        for name in set(names) - {spared}:
            (self.for_stages / name).unlink(missing_ok=True)


@contextmanager
def claiming(folder: Path, force: bool, data: Path | None = None) -> Iterator[Output]:
    """Yield the `Output` for `folder`, which no other run can claim until the block ends.

    An `InputError` is raised if the folder is busy, cannot be written, or holds a result and
    `force` is false. The system frees the lock of a run that was killed.
    """
    paths = [folder, *folder.absolute().parents]
    made = [path for path in paths if not path.exists()]
    if not (nearest := paths[len(made)]).is_dir():
        raise InputError(f"Cannot write results to {folder}: {nearest} is a file.")
    lock = FileLock(folder / _LOCK, timeout=0)
    with _naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing to {folder}. Wait until it ends, or choose another --out."
            ) from None
    try:
        check_folder(folder, force)
        for place in (folder, folder / _UNFINISHED):
            remove_drafts(place)
        yield Output(folder, data)
    finally:
        # The file goes while it is still locked, so that no other run can lock it and then lose it.
        # Windows forbids that, and removes it on release.
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
        for place in (folder / _UNFINISHED, *made):
            with suppress(OSError):  # Only an empty folder is removed.
                place.rmdir()


@contextmanager
def _naming(folder: Path) -> Iterator[None]:
    """Turn an `OSError` inside the block into an `InputError` that names `folder`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror or error}.") from None
