"""The report's figures, as files for print."""

from pathlib import Path

from penalized._checks import check_choice
from penalized._errors import InputError
from wbfmr_bayes._atomic import write_whole
from wbfmr_bayes._report.page import draw
from wbfmr_bayes._result.result import Result

_FORMATS = ("pdf", "svg", "png", "tiff")


def write_figures(result: Result, folder: Path, format: str, force: bool) -> list[Path]:
    """Write each of the report's figures to `folder`, and return the paths.

    If one of the files exists already, nothing is written unless `force` is true.
    """
    check_choice("format", format, _FORMATS)
    pictures = [picture for some in draw(result).values() for picture in some]
    paths = [folder / f"{picture.name}.{format}" for picture in pictures]
    if not force and (earlier := next(filter(Path.exists, paths), None)):
        raise InputError(f"{earlier} exists. Choose another folder, or pass --force to replace it.")
    folder.mkdir(parents=True, exist_ok=True)
    for picture, path in zip(pictures, paths, strict=True):
        write_whole(path, picture.encode(format))
    return paths
