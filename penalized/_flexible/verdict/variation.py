"""The test of whether the curves' effect varies between subjects, in groups or not.

If it does, subjects whose curves lie far out in some direction, on either side, have larger
residuals than the others. The test looks for that direction among the curves' first principal
components and the fitted index. It works on ranks, so the errors may have any shape, and it
discounts a spread that only rises from one end to the other, since that is a fan.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats
from scipy.linalg import orth
from sklearn.utils.extmath import randomized_svd

from penalized._algebra import unexplained
from penalized._data import Sample, shuffled_rows, strata_of
from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.density import BINARY, COUNT
from penalized._flexible.model.experts import ExpertMixture
from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import INDEX, MEAN, SCALE, SLOPE, TAIL
from penalized._flexible.search.results import SearchResults
from penalized._types import Arrays

# The weights of the principal components, since an effect is likelier to vary along the first few.
_WEIGHTS = np.array([1.0, 0.99, 0.96, 0.91, 0.84, 0.75, 0.64])
_N_PERMUTATIONS = 999
# Each end of a direction holds this share of the rows.
_END = 0.15
_FEWEST_ROWS = 30
# A fit with one of these follows a relation only roughly, so a quadratic is fitted in any case.
_BEYOND_ONE_INDEX = {Feature.SWITCH_BY_CURVES, Feature.BEND_IN_CURVES, Feature.SLOPE_BY_CURVES}


@dataclass(frozen=True, eq=False)
class Variation:
    """The outcome of the test. The p-value is None if the data allow no test.

    If the test rejects, `correlations` has an array for each predictor: the correlation of its
    value at each grid point with the direction in which the effect varies.
    """

    p_value: float | None = None
    correlations: Arrays = field(default_factory=dict)

    @property
    def is_found(self) -> bool:
        return self.p_value is not None and self.p_value <= rules.VARIATION_LEVEL


def assess_variation(found: SearchResults) -> Variation:
    """Test the residuals of the best fit with one effect for an effect that varies.

    Its random numbers are always the same, so that the finding does not depend on a seed.
    """
    fit = found.best(lambda one: one.n_groups == 1 and one.features.has_one_effect)
    if not fit or fit.data.response.family == BINARY or fit.data.outside_pile.sum() < _FEWEST_ROWS:
        return Variation()
    rng = np.random.default_rng(0)
    rows = fit.data.outside_pile
    sample = found.sample.only(rows)
    directions = _directions(fit)
    known = np.hstack([found.sample.covariates, found.sample.gate])
    known = (known - known.mean(axis=0)) / (known.std(axis=0) + 1e-300)
    straight = np.column_stack([np.ones(len(rows)), directions, known, known**2])
    count = directions.shape[1]
    products = np.einsum("ij,ik->ijk", directions, directions).reshape(-1, count**2)[rows]
    products = unexplained(products, straight[rows])

    means = (fit.weights * fit.at.parts[:, MEAN]).sum(axis=0)
    is_rough = bool(fit.features.all & _BEYOND_ONE_INDEX)
    if is_rough or _shows_bend(_quantile_residuals(fit, means, straight), products):
        columns = np.column_stack([means[rows], straight[rows], products])
        means[rows] = _refitted_means(fit, means, columns)

    def sizes_given(spread: np.ndarray) -> np.ndarray:
        return _ranks(np.abs(_quantile_residuals(fit, means, spread))) ** 2

    sizes = unexplained(sizes_given(straight), straight[rows])
    values, vectors = np.linalg.eigh((sizes @ products).reshape(count, count))
    strongest = directions[rows] @ vectors[:, -1]
    if not _rises_at_both_ends(sizes_given(straight[:, :1]), strongest):
        return Variation(1.0)

    strata = strata_of(sample)
    orders = (shuffled_rows(sample, strata, rng) for _ in range(_N_PERMUTATIONS))
    shuffled = np.reshape([sizes[order] @ products for order in orders], (-1, count, count))
    exceeding = np.sum(np.linalg.eigvalsh(shuffled)[:, -1] >= values[-1] - 1e-9)
    outcome = Variation(float(1 + exceeding) / (1 + _N_PERMUTATIONS))
    if not outcome.is_found:
        return outcome
    return Variation(outcome.p_value, _correlations(sample, strongest))


def _quantile_residuals(fit: Candidate, means: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return the quantile residuals of Dunn and Smyth (1996), for the rows outside any pile.

    They are ranked, and so are normal even if the fit is wrong. They are of the fit's largest
    expert with these `means` (n,), and without what would take up a varying effect: any random
    slopes, and whatever of its log scale is not linear in the columns `spread`.
    """
    data = fit.data
    parts = fit.at.parts[[fit.sizes.argmax()], :SLOPE]
    parts[:, MEAN] = means
    if data.response.kind.has_scale:
        parts[:, SCALE] -= unexplained(parts[:, SCALE].T, spread).T
        parts[:, TAIL] = np.maximum(parts[:, TAIL], 0)  # Light tails would tie the far residuals.
    mixture = ExpertMixture(data.response, parts)
    low, high = np.clip(data.observations.cells, -1e6, 1e6)
    least = np.zeros(len(low))
    if data.response.family == COUNT:
        low = low - 1 / data.inputs.sample.exposures
        if data.response.has_zeros:  # The zeros are left out.
            least = mixture.cdf(least)
    below = mixture.cdf(low)
    places = below + np.random.default_rng(1).random(len(low)) * (mixture.cdf(high) - below)
    places = (places - least) / np.maximum(1 - least, 1e-12)
    return stats.norm.ppf(_ranks(places[data.outside_pile]))


def _refitted_means(fit: Candidate, means: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the means of the rows outside any pile, by least squares on these `columns`.

    For counts, that is one step of Fisher scoring from the present `means` (n,).
    """
    rows = fit.data.outside_pile
    y = fit.data.values
    roots = np.ones(len(y))
    if fit.data.response.family == COUNT:
        y = means + fit.at.slopes[:, MEAN].sum(axis=0) / fit.information.sum(axis=0)
        roots = np.sqrt(fit.information.sum(axis=0))
    return columns @ np.linalg.lstsq(roots[rows, None] * columns, (roots * y)[rows])[0]


def _shows_bend(residuals: np.ndarray, products: np.ndarray) -> bool:
    """Return whether the `residuals` follow the `products`, by a score test for unequal variances.

    A bend that the fit has missed also makes the residuals large at both ends.
    """
    scores = orth(products) * residuals[:, None]
    ones = np.ones(len(scores))
    statistic = len(ones) - np.sum(unexplained(ones, scores) ** 2)
    return bool(stats.chi2.sf(statistic, scores.shape[1]) < rules.LEVEL)


def _ranks(values: np.ndarray) -> np.ndarray:
    return stats.rankdata(values) / (len(values) + 1)


def _directions(fit: Candidate) -> np.ndarray:
    """Return orthogonal columns (n, k): weighted principal components, then the index's rest."""
    signals = fit.data.inputs.signals
    # A quadratic in the directions must leave about half of the rows' degrees of freedom.
    count = min(len(_WEIGHTS), signals.shape[1], int(np.sqrt(fit.data.outside_pile.sum())) - 2)
    left, sizes, _ = randomized_svd(signals, count, random_state=0)
    components = (left * _WEIGHTS[:count])[:, sizes > 1e-9 * sizes[0]]
    index = fit.at.parts[fit.sizes.argmax(), INDEX]
    index = index - index.mean()
    rest = unexplained(index, components) / (np.linalg.norm(index) or 1.0)
    return np.column_stack([components, rest]) if np.linalg.norm(rest) > 1e-3 else components


def _rises_at_both_ends(sizes: np.ndarray, direction: np.ndarray) -> bool:
    """Return whether the `sizes` at each end of a `direction` exceed those between, comparably."""
    places = _ranks(direction)
    ends = (places < _END, places > 1 - _END)
    if not all(end.any() for end in ends):
        return False
    rises = [sizes[end].mean() - sizes[~(ends[0] | ends[1])].mean() for end in ends]
    return bool(min(rises) > rules.LEAST_RISE * abs(max(rises)))


def _correlations(sample: Sample, direction: np.ndarray) -> Arrays:
    """Return each predictor's correlations with `direction`, signed so that the largest is above 0.

    They show where the effect varies. The direction's own function would be far less sure.
    """
    centred = direction - direction.mean()
    unit = centred / np.linalg.norm(centred)
    found = {}
    for name, X in sample.predictors.items():
        norms = np.sqrt(len(X)) * X.std(axis=0)
        products = np.tensordot(unit, X, 1)
        found[name] = np.divide(products, norms, out=np.zeros(norms.shape), where=norms > 1e-12)
    flat = np.concatenate([one.ravel() for one in found.values()])
    return {name: one * np.sign(flat[np.abs(flat).argmax()]) for name, one in found.items()}
