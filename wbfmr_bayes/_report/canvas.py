"""The style, layout and encoding of the report's figures, and the escaping of their labels."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

_STYLE: dict[str, object] = {
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "center",
    "axes.titley": 1.0,
    "axes.labelsize": 9,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.hashsalt": "wbfmr-bayes",
}
# The margins of each panel, in inches. They are fixed, since an automatic layout costs a drawing.
_LEFT = 0.72
_RIGHT = 0.3
_ABOVE = 0.3
_BELOW = 0.48
# A layer with more markers than this is rasterized.
MOST_MARKS = 500


@dataclass(frozen=True)
class Picture:
    """A figure, with the stem of its file's name, and its alternative text."""

    name: str
    figure: Figure
    alt: str

    def encode(self, format: str) -> bytes:
        """Return the figure as a file's bytes. SVG and PDF omit the date, to be reproducible."""
        buffer = io.BytesIO()
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
        options = {"metadata": undated} if undated else {}
        with report_style():
            self.figure.savefig(buffer, format=format, dpi=200 if undated else 300, **options)  # type: ignore[arg-type]
        return buffer.getvalue()

    @cached_property
    def svg(self) -> bytes:
        return self.encode("svg")

    @property
    def source(self) -> str:
        """The SVG as a data URL, so that the page needs no other file."""
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()


@contextmanager
def report_style() -> Iterator[None]:
    """Apply the report's Matplotlib style, so that the user's settings do not affect a figure."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(
    width: float,
    height: float,
    rows: int = 1,
    columns: int = 1,
    head: float = 0,
    foot: float = 0,
    above: float = 0,
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its array of axes, with shape (rows, columns).

    Sizes are in inches. `head` and `foot` are left free above and below the panels, and `above`
    is added to the room for each panel's title.
    """
    figure = Figure((width, height))
    wide = width / columns
    high = (height - head - foot) / rows
    axes = np.empty((rows, columns), object)
    for row, column in np.ndindex(rows, columns):
        left = column * wide + _LEFT
        bottom = foot + (rows - 1 - row) * high + _BELOW
        box = np.array([left, bottom, wide - _LEFT - _RIGHT, high - _ABOVE - above - _BELOW])
        axes[row, column] = ax = figure.add_axes(tuple(box / (2 * [width, height])))
        ax.locator_params(axis="y", nbins=5)
        ax.locator_params(axis="x", nbins=max(3, int(1.3 * box[2])))
    return figure, axes


def literal(text: str) -> str:
    """Return a user's text as a label: short, on one line, and not parsed as mathematics."""
    text = " ".join(text.split())
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")
