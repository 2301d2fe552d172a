"""Prediction from a fitted mixture, or averaged over draws of one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr

from penalized._data import Sample
from penalized._inference import tails
from penalized._paper.fitting.estimation import SamplingVariance
from penalized._paper.fitting.fitted import FittedMixture
from penalized._paper.model.design import Design
from penalized._paper.model.mixture import Rows
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.uncertainty.components import ComponentMixture

_MOST_DRAWS = 1000
_CHUNK_VALUES = 2**20
# The mean of a transformed or censored response is found by quadrature, with this many nodes over
# this many standard deviations each way.
_NODES = 40
_QUADRATURE_SDS = 7.0


@dataclass(frozen=True)
class Predictive:
    """Predictions in the response's units, for a sample of n rows from S subjects.

    `batches` hold equally weighted draws of the parameters, on the design's scale. A single fit is
    one draw, and `error` then describes its error of estimation. Draws from a posterior need no
    `error`, because their spread already carries it.
    """

    design: Design
    batches: Sequence[MixtureParameters]
    error: SamplingVariance | None = None

    @classmethod
    def of(cls, mixture: FittedMixture) -> "Predictive":
        """Return the predictions of a single fit, with its error of estimation."""
        error = mixture.error or SamplingVariance.typical(
            mixture.scored_parameters, mixture.responsibilities
        )
        return cls(mixture.design, [MixtureParameters.stack([mixture.parameters])], error)

    def mean(self, sample: Sample) -> np.ndarray:
        """Return each row's mean response, averaged over the components, (n,)."""

        def mean(draws: MixtureParameters, rows: Rows) -> np.ndarray:
            each = self._response_means(draws, rows)
            return (each * self.design.model.weights(draws, rows)).sum(axis=-1)

        return self._average(mean, sample.alone())

    def component_means(self, sample: Sample) -> np.ndarray:
        """Return each row's mean response in each component, (n, C)."""
        return self._average(self._response_means, sample.alone())

    def weights(self, sample: Sample) -> np.ndarray:
        """Return each subject's prior probability of each component, (S, C)."""
        return self._average(self.design.model.weights, sample)

    def responsibilities(self, sample: Sample) -> np.ndarray:
        """Return each subject's probability of each component given its responses, (S, C)."""
        return self._average(self.design.model.responsibilities, sample)

    def log_density(self, sample: Sample) -> np.ndarray:
        """Return the log density of each subject's responses, (S,), ignoring `error`."""
        rows = self.design.rows(sample)
        parts = (self.design.model.log_likelihood(draws, rows) for draws in self.batches)
        totals = np.logaddexp.reduce([np.logaddexp.reduce(part) for part in parts])
        jacobian = sample.subjects.total(self.design.log_jacobian(sample))
        return totals - np.log(self._count) + jacobian

    def interval(self, sample: Sample, prob: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper ends, each (n,), of equal-tailed prediction intervals."""
        if self.design.model.is_binary:
            lower, upper = 1.0 * (1 - self.mean(sample) < np.array(tails(prob))[:, None])
            return lower, upper
        ends = [[one.quantile(p) for p in tails(prob)] for one, _ in self._forecasts(sample)]
        lower, upper = self.design.in_units(np.hstack(ends))
        return lower, upper

    def log_score(self, sample: Sample) -> np.ndarray:
        """Return each response's log density, (n,), in the distribution that `interval` uses.

        A binary or censored response gets its log probability instead.
        """
        if self.design.model.is_binary:
            return self.log_density(sample.alone())
        scores = []
        for one, y in self._forecasts(sample):
            side = self.design.model.family.cuts(y)[1]
            exact = one.log_density(y)
            scores.append(np.where(side, one.log_beyond(y, side), exact) if side.any() else exact)
        return np.hstack(scores) + self.design.log_jacobian(sample)

    def log_masses(self, sample: Sample, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return each draw's log probability (draws, n) that each response lies between two ends.

        The rows must be independent, and their errors normal or t.
        """
        design = self.design
        rows = design.rows(sample)
        ends = (design.scale.forward(np.array([lower, upper])) - design.y_mean) / design.y_scale
        if design.scale.power != 1:  # All that lies below a transformed 0 is recorded as 0.
            ends[0, lower <= 0] = -np.inf
        logs = []
        for draws in self.batches:
            errors = stats.t(1 / draws.shapes[:, None]) if design.model.is_student else stats.norm()
            low, high = (ends[:, None, :, None] - draws.means(rows.Z)) / draws.sigmas[:, None]
            # By symmetry, an interval can be taken in the lower tail, where nothing cancels.
            is_above = low > -high
            near = errors.logcdf(np.where(is_above, -low, high))
            far = errors.logcdf(np.where(is_above, -high, low))
            weights = design.model.gate.log_weights(draws, rows.G)
            logs.append(logsumexp(weights + near + np.log1p(-np.exp(far - near)), axis=-1))
        return np.vstack(logs)

    def _forecasts(self, sample: Sample) -> Iterator[tuple[ComponentMixture, np.ndarray]]:
        """Yield the predictive distribution and standardised responses of each chunk of rows.

        Each row is taken as a new subject's. Draws are thinned to about `_MOST_DRAWS` at most.
        """
        stride = -(-self._count // _MOST_DRAWS)
        model = self.design.model
        draws = MixtureParameters.concatenate([batch[::stride] for batch in self.batches])
        every = self.design.rows(sample.alone())
        step = max(1, _CHUNK_VALUES // draws.weights.size)
        for start in range(0, len(sample), step):
            rows = every.take(np.arange(start, min(start + step, len(sample))))
            means = draws.means(rows.Z)
            logs = model.gate.log_weights(draws, rows.G)
            weights = np.exp(logs)
            variances = 1 + model.intercept_variances(draws)[:, None]
            heaviness = draws.shapes[:, None] * model.is_student
            if error := self.error:
                weights = error.average_weights(logs, rows)
                heaviness = heaviness + 1 / error.freedom
                leverage = error.leverage(rows)
                variances = error.inflation * (variances + leverage)
                if self._shrinks_extrapolations:
                    means = error.shrink_extrapolations(means, leverage)
            scales = draws.sigmas[:, None] * np.sqrt(variances)
            freedom = 1 / heaviness if heaviness.all() else None
            yield ComponentMixture(weights / len(means), means, scales, freedom), rows.y

    @property
    def _shrinks_extrapolations(self) -> bool:
        """Whether the components' extrapolations are shrunk.

        Under a gate on the curves, each component is fitted to only some of the curves, and may
        extrapolate wildly to the others.
        """
        return bool(self.design.gate and self.design.gate.uses_curves)

    def _response_means(self, draws: MixtureParameters, rows: Rows) -> np.ndarray:
        """Return the mean response in each draw and component, (draws, n, C)."""
        if (model := self.design.model).is_binary:
            return np.exp(model.log_densities(draws, rows._replace(y=np.ones(len(rows.y)))))
        means = draws.means(rows.Z)
        if self.error and self._shrinks_extrapolations:
            means = self.error.shrink_extrapolations(means, self.error.leverage(rows))
        return _expected(self.design, draws, means)

    @property
    def _count(self) -> int:
        return sum(len(draws.weights) for draws in self.batches)

    def _average(
        self, statistic: Callable[[MixtureParameters, Rows], np.ndarray], sample: Sample
    ) -> np.ndarray:
        """Return the mean over all draws of `statistic`, whose first axis is the draws."""
        rows = self.design.rows(sample)
        return np.divide(sum(statistic(one, rows).sum(axis=0) for one in self.batches), self._count)


def _expected(design: Design, draws: MixtureParameters, means: np.ndarray) -> np.ndarray:
    """Return the mean response as it would be recorded, (draws, n, C), given linear predictors.

    This undoes any transform, and allows for limits. Where there is no mean, it gives the median.
    """
    model = design.model
    if design.scale.is_plain or model.is_student or design.scale.power < 0:
        return design.in_units(means)
    sd = (draws.sigmas * np.sqrt(1 + model.intercept_variances(draws)))[:, None]
    low, high = model.family.limits
    if design.scale.power not in (0, 1):  # Below this the response is 0.
        low = max(low, -design.y_mean / design.y_scale)
    top = _QUADRATURE_SDS + design.y_scale * sd * (design.scale.power == 0)
    a, b = (np.clip((end - means) / sd, -_QUADRATURE_SDS, top) for end in (low, high))
    total = sum(
        ndtr(sign * x) * design.in_units(np.array(end))
        for x, sign, end in ((a, 1, low), (b, -1, high))
        if np.isfinite(end)
    )
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        x = (a + b + node * (b - a)) / 2
        height = weight * (b - a) * np.exp(-x * x / 2) / np.sqrt(8 * np.pi)
        total = total + height * design.in_units(means + sd * x)
    return np.asarray(total)
