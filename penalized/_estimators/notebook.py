"""How a fitted model shows itself in a notebook: its summary, and then its plot."""

import base64
import html
import io
from importlib import import_module
from typing import Protocol

from penalized._inference import flatten
from penalized._types import Canvas


class Shown(Protocol):
    """A fitted estimator or a posterior."""

    def summary(self) -> str: ...
    def plot(self) -> Canvas: ...


def summary_and_plot(model: Shown) -> str:
    """Return a fragment of HTML with the model's summary and a picture of its functions."""
    figure = flatten(model.plot())[0].figure
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    # A notebook would show a figure that is still open a second time.
    import_module("matplotlib.pyplot").close(figure)
    return (
        f'<pre style="white-space: pre-wrap">{html.escape(model.summary())}</pre>'
        f'<img src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}" '
        'alt="The coefficient functions" style="max-width: 100%">'
    )
