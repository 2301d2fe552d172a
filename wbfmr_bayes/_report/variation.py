"""The sentences and figures of an effect that varies between subjects."""

import numpy as np
from scipy import ndimage

from penalized._flexible.model import Feature
from penalized._flexible.verdict import SUPPORTED
from penalized._inference import draw_image
from penalized._wording import listed
from wbfmr_bayes._report.canvas import Picture, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._report.functions import axis_name, suffix
from wbfmr_bayes._result.places import describe_places
from wbfmr_bayes._result.result import MOST_PREDICTORS, Result

# A place is named if its correlation has at least this share of the largest one's size.
_NOTABLE = 0.75
_MOST_NAMED = 4


def variation_answer(result: Result) -> list[str]:
    """Return the first screen's sentences on a varying effect, unless groups say more."""
    evidence = result.evidence
    if not evidence.variation or evidence.verdict == SUPPORTED:
        return []
    said = [evidence.how_it_varies]
    if Feature.SLOPE not in result.answering.features:
        noun = result.layout.noun
        said.append(f"With no mean effect, that may only be larger errors for extreme {noun}.")
    return said


def variation_sentences(result: Result) -> list[str]:
    """Return sentences on where the effect varies, if the test found that it does."""
    places = []
    for name in _shown(result):
        domain = result.layout.domains[name]
        sizes = np.abs(result.evidence.variation[name]) * domain.inside
        patches, count = ndimage.label(sizes >= _NOTABLE * _largest(result))
        peaks = np.array(ndimage.maximum(sizes, patches, range(1, count + 1)))
        boxes = ndimage.find_objects(patches)
        ends = []
        for box in (boxes[k] for k in np.argsort(-peaks)[:_MOST_NAMED]):
            sides = [axis[side] for axis, side in zip(domain.axes, box, strict=True)]
            ends.append((tuple(map(min, sides)), tuple(map(max, sides))))
        if ends:
            whose = f" of {result.predictor_name(name)}" if result.layout.named else ""
            places.append(describe_places(domain, ends) + whose)
    if not places:
        return []
    return [
        f"The variation goes most closely with the values {listed(places)}. That is a rough guide, "
        "and takes in whatever is correlated with the true places."
    ]


def variation_pictures(result: Result) -> list[Picture]:
    """Return a picture of the correlations for each of the predictors that show them most."""
    pictures = []
    for name in _shown(result):
        domain = result.layout.domains[name]
        correlations = result.evidence.variation[name]
        figure, ((ax,),) = new_figure(5.2, 3.0)
        where = ""
        if len(domain.shape) == 1:
            ax.axhline(0, color="0.5", linewidth=0.7)
            ax.plot(domain.axes[0], correlations, color="0.2", linewidth=1.7)
            ax.set(xlabel=axis_name(result, name), ylabel="Correlation", ylim=(-1.03, 1.03))
        else:
            where = draw_image(ax, domain, correlations, None, 1.0, on_grid=True)
        ax.set_title(f"Where the effect varies{where}")
        alt = "The correlation of each place with the direction in which the effect varies"
        pictures.append(
            Picture(FigureName.VARIATION.format(predictor=suffix(result, name)), figure, alt)
        )
    return pictures


def _shown(result: Result) -> list[str]:
    """Return the predictors with the largest correlations, the largest first.

    There are none if groups are supported, since their functions say better where they differ.
    """
    if result.evidence.verdict == SUPPORTED:
        return []
    variation = result.evidence.variation
    return sorted(variation, key=lambda name: -np.abs(variation[name]).max())[:MOST_PREDICTORS]


def _largest(result: Result) -> float:
    return max(float(np.abs(one).max()) for one in result.evidence.variation.values())
