"""A flexible fit: one frozen value, which holds no subject's curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from penalized._data import Sample, SharedLevels
from penalized._flexible.fitting.contrasts import contrast_function
from penalized._flexible.fitting.describe import Description
from penalized._flexible.fitting.differences import Differences
from penalized._flexible.fitting.histories import Histories
from penalized._flexible.fitting.lasso import lasso_line, shrink
from penalized._flexible.fitting.linearised import presence_of, whitened, without_level
from penalized._flexible.fitting.summaries import Summaries
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.experts import ExpertMixture, with_normal_effect
from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import INDEX, MEAN, SCALE, TAIL, WEIGHT
from penalized._flexible.model.spec import Spec
from penalized._flexible.model.terms import Term, index_function, parts_of, values_of
from penalized._flexible.search.observed import contrast_codes
from penalized._inference import tails
from penalized._paper.model import Design
from penalized._types import Arrays
from penalized._wording import counted

_FAR_EXPOSURE = 3
# A shared level is integrated out of a likelihood at evenly spaced values, no further apart than
# the errors' scale, within these limits on their number.
_N_NODES = (41, 4001)

_NO_WORDS = Description("")


def fit(spec: Spec, sample: Sample) -> FlexibleFit:
    """Return `spec` fitted to `sample`, with its indexes chosen anew by a lasso."""
    if sample.subjects.repeated and Feature.SUBJECT_SPREAD not in spec.features:
        raise ValueError("These subjects have several rows, and the spec has no term for that.")
    if bool(sample.levels) != bool(spec.level):
        raise ValueError("The spec must have a shared level if, and only if, the rows share one.")
    return FlexibleFit.of(spec, shrink(spec, spec.data(sample)))


def fit_line(spec: Spec, sample: Sample) -> FlexibleFit:
    """Return `spec`, which has no index, fitted to `sample` together with a linear lasso."""
    return FlexibleFit.of(spec, lasso_line(spec, spec.data(sample)))


@dataclass(frozen=True, eq=False)
class FlexibleFit(Spec):
    """A spec with fitted values, which applies to any sample. Results are in the user's units."""

    responsibilities: np.ndarray  # (S, groups) of the training subjects
    weights: np.ndarray  # (groups,) the prior probabilities, averaged over the training subjects
    functions: Arrays  # by predictor, (groups, *shape)
    monotone: np.ndarray  # (groups,) whether a function has the response's units and direction
    covariance: np.ndarray  # of the values of the terms of the index and the mean
    inflation: np.ndarray  # (experts,) a factor that corrects the fitted variance for overfitting
    scale_range: np.ndarray  # (2, experts) the least and greatest log scale in the training data
    is_stray: np.ndarray  # (experts,) whether one holds a lone subject; forecasts leave it out
    histories: Histories | None  # of the training subjects, if they had visits
    # The search's fit, which this one shrinks, gives these.
    words: Description = _NO_WORDS
    differences: Differences = field(default_factory=Differences)
    bic: float = np.nan
    # With a shared level: the information (k, n) between it and the k terms of `covariance`.
    crossings: np.ndarray | None = None

    @classmethod
    def of(cls, spec: Spec, fit: Candidate) -> FlexibleFit:
        """Return `fit`, a fit of `spec`, frozen."""
        data = fit.data
        logs = fit.at.parts[:, SCALE]
        of_mean = [term for term in fit.terms if term.moves_mean]
        # An index's length is free, so its knots may have come to lie beyond the data.
        reach = float(fit.at.parts[:, INDEX].min()), float(fit.at.parts[:, INDEX].max())
        return cls(
            spec.design,
            spec.wavelets,
            data.response,
            tuple(term._replace(reach=reach) for term in fit.terms),
            spec.groups,
            spec.by_group(fit.subject_responsibilities),
            spec.by_group(fit.weights[:, data.subjects.starts[:-1]].mean(axis=1)),
            *_functions(fit, spec.groups, spec.design),
            *_estimation_error(fit),
            np.array([logs.min(axis=1), logs.max(axis=1)]),
            fit.subject_responsibilities.sum(axis=1) < 1.5,
            Histories.of(fit) if data.subjects.repeated else None,
            level=fit.level,
            crossings=fit.crossings(of_mean) if fit.level else None,
        )

    @property
    def description(self) -> str:
        return self.words.whole

    @property
    def full_description(self) -> str:
        return ": ".join(filter(None, [self.description, self.differences.words]))

    def mean(self, sample: Sample, known: np.ndarray | None = None) -> np.ndarray:
        """Return each row's mean response over the groups, (n,).

        `known` gives each row's place among the training subjects, or −1 for a new subject.
        """
        return self.mean_of(self._inputs(sample), known)

    def mean_of(self, inputs: Inputs, known: np.ndarray | None = None) -> np.ndarray:
        """Do as `mean` does, for the `inputs` of rows that are each taken by themselves."""
        mixture = self._mixture(inputs, known)
        return (mixture.weights * mixture.means()).sum(axis=0)

    def gap_errors(self, sample: Sample) -> np.ndarray:
        """Return the standard error (contrasts, n) of each row's mean at a level less the first's.

        It is by the delta method, from the error in the terms of the index and the mean.
        """
        first, *others = (self._matched(one).alone() for one in sample.at_each_level())
        inputs = Inputs(self.design.blocks, first)
        each = [inputs, *map(inputs.like, others)]

        def gaps(terms: Sequence[Term]) -> np.ndarray:
            nudged = replace(self, terms=tuple(terms))
            means = np.array([nudged.mean_of(own) for own in each])
            return means[1:] - means[0]

        slopes = _slopes_of(gaps, self.terms)
        variances = np.einsum("jci,jk,kci->ci", slopes, self.covariance, slopes, optimize=True)
        return np.sqrt(np.maximum(variances, 0) * self.inflation.mean())

    def group_means(self, sample: Sample) -> np.ndarray:
        """Return each row's mean response in each group, (n, groups)."""
        mixture = self._mixture(self._inputs(sample))
        weights = mixture.weights + np.finfo(float).tiny
        return self.by_group(weights * mixture.means()) / self.by_group(weights)

    def group_weights(self, sample: Sample) -> np.ndarray:
        """Return each row's probability of each group before its response is seen, (n, groups)."""
        return self.by_group(self._mixture(self._inputs(sample)).weights)

    def check_new(self, sample: Sample) -> list[str]:
        """Raise `InputError` if new rows do not suit the fit, and return any warnings on them."""
        notes = self.response.check_new(sample)
        levels = sample.levels.like(
            self.level.levels if self.level else SharedLevels(), len(sample)
        )
        if self._trend and levels.time is not None:
            first, last = self._trend.column.numbers[2:]
            if count := int(np.sum((levels.time < first) | (levels.time > last))):
                notes.append(
                    f"The time of {counted(count, 'row')} is far outside the fit's. The trend was "
                    "not carried so far, and those predictions may be wrong."
                )
        most = np.exp(-self.scale_range.min())
        if count := int(np.sum(sample.exposure > _FAR_EXPOSURE * most)):
            notes.append(
                f"The exposure of {counted(count, 'row')} is over {_FAR_EXPOSURE} times the fit's "
                f"largest, {most:.3g}. Such counts show errors in the rate that the fit's could "
                "not, so their intervals may be too narrow."
            )
        return notes

    def level_of_source(self, source: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the shared level at each of a source's labels, and its standard deviation.

        They are on the fit's scale. The level along time includes the trend.
        """
        assert self.level
        nodes = self.level.prior.nodes
        labels = nodes.labels[source]
        means = self.level.by_node[nodes.source == source]
        variances = self.level.precision.node_variances[nodes.source == source]
        if self._trend and source == len(nodes.levels.clusters):
            means = means + self._trend.value * self._trend.column.at_times(labels)
        return self.response.unit * means, self.response.unit * np.sqrt(variances)

    def pile(self, sample: Sample) -> np.ndarray:
        """Return each row's probability of being in the pile of zeros, (n,)."""
        return self._mixture(self._inputs(sample)).pile

    def interval(
        self, sample: Sample, prob: float, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of each row's prediction interval, allowing for the error of estimation.

        `known` is as in `mean`.
        """
        inputs = self._inputs(sample)
        parts = self._mixture(inputs, known).parts
        slopes = _mean_slopes(self.terms, inputs)
        if self.level and self.crossings is not None:  # A known level makes up for those errors.
            slopes -= self.level.predict(inputs.sample.levels, self.crossings)[0]
        doubt = np.maximum(((self.covariance @ slopes) * slopes).sum(axis=1), 0)
        wider = self.response.distribution(parts).widened(doubt, self.inflation[:, None])
        parts[:, SCALE] = wider.log_scale
        parts[:, TAIL] = wider.tail
        lower, upper = map(ExpertMixture(self.response, parts).quantile, tails(prob))
        return lower, upper

    def membership(self, sample: Sample) -> np.ndarray:
        """Return each subject's probability of each group given its responses, (S, groups)."""
        return self.by_group(self._given_responses(sample)[1])

    def log_density(self, sample: Sample) -> np.ndarray:
        """Return each subject's log-likelihood, (S,)."""
        jacobian = sample.subjects.total(self.response.log_jacobian(sample))
        return self._given_responses(sample)[0] + jacobian

    def log_score(self, sample: Sample) -> np.ndarray:
        """Return the log density of each row's response, taken as a new subject's, (n,)."""
        return self.log_density(sample.alone())

    @property
    def _trend(self) -> Term | None:
        return next((term for term in self.terms if term.feature is Feature.TREND), None)

    def _inputs(self, sample: Sample) -> Inputs:
        """Return the inputs of `sample`, with each row taken by itself."""
        return Inputs(self.design.blocks, self._matched(sample).alone())

    def _matched(self, sample: Sample) -> Sample:
        return self.level.matched(sample) if self.level else sample

    def _level_at(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and standard deviation (n,) of the shared level at `_matched` rows.

        Where the time is not known, the trend is a part of what is not known.
        """
        assert self.level
        means, variances = self.level.predict(sample.levels, self.level.pulls)
        if self._trend and sample.levels.time is not None:
            variances = variances + self._trend.value**2 * np.isnan(sample.levels.time)
        return means, np.sqrt(variances)

    def _given_responses(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return each subject's log-likelihood (S,), and its experts' probabilities (experts, S).

        The likelihood is of the standardised responses. Any shared level is integrated out for each
        subject by itself.
        """
        data = self.data(self._matched(sample))
        first = sample.subjects.starts[:-1]
        if not self.level:
            at = Candidate.of(data, self.terms).at
            return at.log_likelihoods[first], at.responsibilities[:, first]
        means, sds = self._level_at(data.inputs.sample)
        noise = self.response.distribution(Candidate.of(data, self.terms).at.parts).log_noise
        finest = np.exp(np.median(noise, axis=1).min()) / np.sqrt(sample.subjects.sizes.max())
        nodes = np.linspace(-5, 5, int(np.clip(12 * sds.max() / finest, *_N_NODES)))
        logs = []
        shares = []
        for node, log_weight in zip(nodes, log_softmax(-(nodes**2) / 2), strict=True):
            at = data.evaluate_at(self.terms, (means + node * sds)[None])
            logs.append(at.log_likelihoods[first] + log_weight)
            shares.append(at.responsibilities[:, first])
        return logsumexp(logs, axis=0), np.einsum("ks,krs->rs", softmax(logs, axis=0), shares)

    def _mixture(self, inputs: Inputs, known: np.ndarray | None = None) -> ExpertMixture:
        """Return the distribution of each row's response, given any `known` subject's history.

        The errors' scale is clipped to its range in the training data, so a fan is not
        extrapolated.
        """
        parts = parts_of(self.terms, inputs)
        if self.response.kind.has_scale:
            parts[:, SCALE] = np.clip(parts[:, SCALE], *self.scale_range[:, :, None])
        parts[self.is_stray, WEIGHT] = -np.inf
        if self.histories and known is not None:
            rows = known >= 0
            parts[..., rows] = self.histories.given(parts[..., rows], known[rows])
        if self.level:
            parts = with_normal_effect(parts, *self._level_at(inputs.sample))
        return ExpertMixture(self.response, parts)


def _functions(fit: Candidate, groups: np.ndarray, design: Design) -> tuple[Arrays, np.ndarray]:
    """Return each group's coefficient functions, and whether its relation is monotone."""
    summaries = Summaries(fit, groups)
    size = fit.data.inputs.signals.shape[1]
    factors = summaries.factors(values_of(fit.terms)[None], fit.at.parts[None], summaries.monotone)
    flat = factors[0] @ [index_function(fit.terms, r, size) for r in range(len(groups))]
    # Groups that share a function get it alike to the last digit.
    flat = flat[[np.isclose(flat, own, 1e-9, 0).all(axis=1).argmax() for own in flat]]
    return design.flat_functions(flat), summaries.monotone


def level_functions(fit: FlexibleFit, sample: Sample) -> Arrays:
    """Return the function (levels, *shape) of each known group in the training `sample`."""
    whole = fit.evaluate(sample)
    inputs = whole.data.inputs
    size = inputs.signals.shape[1]
    summaries = Summaries(whole, fit.groups)
    factors = summaries.level_factors(values_of(fit.terms)[None], whole.at.parts[None])[0]
    indexes = [index_function(fit.terms, r, size) for r in range(len(fit.groups))]
    contrasts = [contrast_function(fit.terms, code, size) for code in contrast_codes(inputs)]
    return fit.design.flat_functions(factors @ indexes + summaries.level_codes @ contrasts)


def _mean_slopes(terms: Sequence[Term], inputs: Inputs) -> np.ndarray:
    """Return the derivatives (experts, k, n) of the means by the k terms of the index and mean."""
    return _slopes_of(lambda own: parts_of(own, inputs)[:, MEAN], terms).swapaxes(0, 1)


def _slopes_of(
    function: Callable[[Sequence[Term]], np.ndarray], terms: Sequence[Term]
) -> np.ndarray:
    """Return the derivatives (k, ...) of `function` by the k terms of the index and the mean."""
    start = function(terms)
    each = (
        [*terms[:j], term._replace(value=term.value + 1e-6), *terms[j + 1 :]]
        for j, term in enumerate(terms)
        if term.moves_mean
    )
    return np.array([(function(nudged) - start) / 1e-6 for nudged in each])


def _estimation_error(fit: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of the mean's terms, and each expert's inflation of the variance.

    The fit is taken as least squares, in which each row is weighted by its responsibilities.
    """
    presence = presence_of(fit)
    slopes = _mean_slopes(fit.terms, fit.data.inputs)
    precisions = fit.data.response.distribution(fit.at.parts).information * presence
    matrices = without_level(fit, list(slopes.swapaxes(1, 2)))
    white = [whitened(fit, r, rows, precisions[r]) for r, rows in enumerate(matrices)]
    sizes = fit.at.responsibilities @ presence
    is_ridge = [t.feature is Feature.CONTRAST_RIDGE for t in fit.terms if t.moves_mean]
    inverse = np.linalg.pinv(np.vstack([*white, np.eye(len(is_ridge))[is_ridge]]), 1e-7)
    covariance = inverse @ inverse.T
    used = np.array([np.sum((one @ covariance) * one) for one in white])
    # One factor undoes the fit's optimism, and two more degrees of freedom stand for Student's t.
    return covariance, np.clip(sizes / np.maximum(sizes - used - 2, 1), 1, 4)
