"""Warnings about a fit's components, and the detection of outlying rows."""

from itertools import combinations

import numpy as np

from penalized._data import TiledDomain
from penalized._errors import MinorNote
from penalized._paper.model.design import Design
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.parameters import MixtureParameters
from penalized._wording import listed

# Two components are duplicates if their means and sigmas differ by under this share of a sigma.
_ALIKE = 0.1
# A component may be fitting noise if it has fewer rows for each parameter than the first number,
# and its sigma is a smaller share of the largest sigma than the second.
_MIN_ROWS_PER_PARAMETER = 3
_MIN_SIGMA_SHARE = 0.3
# The first is the residual, in robust standard deviations, beyond which a row is an outlier. The
# second is a log odds so large that no sample could tell it from an infinite one.
OUTLYING = 3.5
_EXTREME_LOG_ODDS = 15.0


def describe_spare(fit: MixtureParameters, Z: np.ndarray, labels: np.ndarray) -> list[str]:
    """Return a warning if a component duplicates another, or is no subject's likeliest.

    `Z` is the design matrix (n, p), and `labels` holds each subject's likeliest component.
    """
    if (C := len(fit.weights)) == 1:
        return []
    means = fit.means(Z)
    sigmas = fit.sigmas
    faults = [
        f"components {r} and {s} are all but identical"
        for r, s in combinations(range(C), 2)
        if np.sqrt(np.mean((means[:, r] - means[:, s]) ** 2)) < _ALIKE * sigmas[r]
        and abs(np.log(sigmas[r] / sigmas[s])) < _ALIKE
        and abs(np.log1p(fit.shapes[r]) - np.log1p(fit.shapes[s])) < _ALIKE
    ]
    faults += [
        f"component {r} is empty (it is no subject's likeliest)"
        for r in np.setdiff1d(range(C), labels)
    ]
    if not faults:
        return []
    return [f"Not all {C} components are distinct groups: {listed(faults)}. Ask for fewer."]


def describe_unseen(design: Design, weights: np.ndarray, lam: float, gamma: float) -> list[str]:
    """Return a note unless the wavelets within the tiles are surely zero in the fit.

    At an optimum, a component of weight π has standardised residuals whose weighted squares sum to
    at most nπ. By Cauchy and Schwarz, a column with standard deviation s then has a gradient of at
    most s √π, and it stays out if that is below its threshold λ π^γ.
    """
    bound = lam * np.min(weights ** (gamma - 0.5))
    if all(
        block.domain.unseen_sd / block.scale <= bound
        for block in design.blocks.values()
        if isinstance(block.domain, TiledDomain)
    ):
        return []
    note = MinorNote(
        "The images were averaged over tiles, and finer detail might have changed the EM’s fit. A "
        "tighter mask gives smaller tiles."
    )
    return [note]


def describe_overfit(model: Model, fit: MixtureParameters, sizes: np.ndarray) -> list[str]:
    """Return a warning for each component that has few rows per parameter and a small sigma.

    A component picks both its subjects and its coefficients, so a small one can fit noise. `sizes`
    (C,) holds the expected number of rows in each.
    """
    counts = np.count_nonzero(fit.coef, axis=1) + model.per_component
    sigmas = fit.sigmas
    is_small = sizes < _MIN_ROWS_PER_PARAMETER * counts
    noun = "rows" if model.repeated else "subjects"
    return [
        f"Component {r} may only be fitting noise: it has {counts[r]} parameters for "
        f"{sizes[r]:.0f} {noun}, and a sigma of {sigmas[r] / sigmas.max():.0%} of the "
        "largest. The BIC favours such components in small samples."
        for r in np.flatnonzero(is_small & (sigmas < _MIN_SIGMA_SHARE * sigmas.max()))
    ]


def describe_binary(
    model: Model, fit: MixtureParameters, rows: Rows, sought_several: bool
) -> list[str]:
    """Return warnings for a binary response: of a barely identified mixture, or of separation.

    `sought_several` says whether the search tried more than one component.
    """
    notes = []
    if sought_several and not (model.repeated or fit.gate.size):
        notes.append(
            "One yes-or-no response for each subject barely identifies a mixture: these data "
            "cannot show whether there are groups, or who is in which. That takes a gate, or "
            "repeated rows."
        )
    if np.abs(fit.means(rows.Z)).max() > _EXTREME_LOG_ODDS:
        notes.append(
            "Some fitted probabilities are all but 0 or 1, as when a covariate or the curves "
            "separate the two responses. The sizes of those effects, and the bootstrap's intervals "
            "for them, then mean little."
        )
    return notes


def find_outliers(fit: MixtureParameters, rows: Rows, resp: np.ndarray) -> np.ndarray:
    """Return whether each row lies far from every component, (n,).

    Distances are in robust standard deviations, which are estimated from the median absolute
    residual of all rows under their likeliest components.
    """
    resid = np.abs(rows.y[:, None] - fit.means(rows.Z)) / fit.sigmas
    own = resid[np.arange(len(resid)), resp.argmax(axis=1)]
    # Fitting pulls as many residuals towards zero as there are coefficients.
    used = (np.count_nonzero(fit.coef) + len(fit.sigmas)) / len(own)
    return resid.min(axis=1) > OUTLYING * 1.4826 * np.quantile(own, 0.5 + min(used, 0.5) / 2)
