"""The posteriors, ranked by ArviZ's PSIS-LOO on one scale of the response.

Every log-likelihood is already in the response's own units. But the best model may take a response
as an interval, such as all that lies beyond a ceiling, where the paper's model takes it as a point.
A probability and a density cannot be compared, so the paper's model is scored on those intervals.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from penalized._data import Sample
from penalized._flexible.model import COUNT, Intervals, Response
from penalized._inference import BEST
from wbfmr_bayes._samplers.common.diagnostics import quiet_arviz
from wbfmr_bayes._samplers.common.posterior import Posterior, predictive_of

# With fewer draws than this, the importance weights have too short a tail to fit.
_FEWEST_DRAWS = 100
# Noise of this size in a log-likelihood breaks its ties, and changes no figure that is shown.
_JITTER = 1e-6
_COLUMNS = [
    *("rank", "elpd", "se", "p_loo", "elpd_diff", "dse"),
    *("max_pareto_k", "high_pareto_k", "pareto_k_limit", "converged"),
]
_CIRCULAR = "The twin is left out: its adaptive prior already holds every subject’s response."
_NO_COMMON_SCALE = (
    "The best model is left out: it takes some visits’ responses as censored, as counts or as a "
    "pile of zeros, and the paper’s model cannot be scored in that way."
)

PointwiseLoo = Any  # ArviZ's ELPDData, whose module is slow to import


@dataclass(frozen=True)
class Ranking:
    """Each posterior's pointwise PSIS-LOO, and the reasons why others have none, by name."""

    posteriors: dict[str, Posterior]
    pointwise: dict[str, PointwiseLoo]
    left_out: dict[str, str]

    @classmethod
    def of(
        cls,
        posteriors: dict[str, Posterior],
        sample: Sample,
        response: Response | None,
        circular: str | None,
    ) -> "Ranking":
        """Return the ranking of `posteriors`, except the one named `circular`.

        `response` is the flexible model's, if its posterior is among them as "best".
        """
        left_out = {circular: _CIRCULAR} if circular else {}
        intervals = None
        if response and len(posteriors) > 1:
            if not sample.subjects.repeated:
                intervals = response.intervals(sample)
            elif not _agree_on_limits(posteriors[BEST], response, sample):
                left_out[BEST] = _NO_COMMON_SCALE
        pointwise = {}
        for name, posterior in posteriors.items():
            if name in left_out or (loo := _leave_one_out(posterior.idata)) is None:
                continue
            if intervals is not None and name != BEST:
                loo = _scored_on(intervals, loo, posterior, sample)
            pointwise[name] = loo
        return cls(posteriors, pointwise, left_out)

    def table(self) -> pd.DataFrame:
        """Return a row for each posterior, the best first, and then those left out, as NaN."""
        order = list(self.pointwise)
        if len(order) > 1:
            with quiet_arviz() as arviz:
                order = list(arviz.compare(self.pointwise).sort_values("rank").index)
        rows = {}
        for rank, name in enumerate(order):
            loo = self.pointwise[name]
            # ArviZ's versions differ in the sign and rounding of differences, so they are taken
            # here.
            gaps = loo.elpd_i.values - self.pointwise[order[0]].elpd_i.values
            rows[name] = {
                "rank": rank,
                "elpd": float(loo.elpd),
                "se": float(loo.se),
                "p_loo": float(loo.p),
                "elpd_diff": gaps.sum(),
                "dse": _error_of_sum(gaps),
                "max_pareto_k": float(loo.pareto_k.max()),
                "high_pareto_k": int((loo.pareto_k > loo.good_k).sum()),
                "pareto_k_limit": float(loo.good_k),
                "converged": self.posteriors[name].converged,
            }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS)
        return table.reindex([*order, *self.left_out]).rename_axis("prior")


def unshifted(idata: xr.DataTree) -> xr.DataTree:
    """Return the chains that were sampled under the unshifted basis.

    Each shift has its own posterior, so chains pooled over shifts do not sample any one posterior.
    """
    chains = int((idata["sample_stats"].dataset["shift"].values[:, 0] == 0).sum())
    return idata.isel(chain=slice(chains), missing_dims="ignore")


def _leave_one_out(idata: xr.DataTree) -> PointwiseLoo | None:
    """Return ArviZ's pointwise PSIS-LOO, or None if there are too few draws."""
    idata = unshifted(idata)
    logs = idata["log_likelihood"].dataset["y"]
    pointwise = np.moveaxis(logs.values, -1, 0)
    if pointwise[0].size < _FEWEST_DRAWS or pointwise.shape[2] < 4:
        return None
    # A response that every draw makes certain has equal weights, to which ArviZ cannot fit a tail.
    logs = logs + np.random.default_rng(0).normal(0, _JITTER, logs.shape)
    idata["log_likelihood"] = xr.DataTree(xr.Dataset({"y": logs}))
    with quiet_arviz() as arviz:
        likelihood = np.exp(pointwise - pointwise.max(axis=(1, 2), keepdims=True))
        sizes = arviz.base.array_stats.ess(likelihood[:500], method="mean")
        return arviz.loo(idata, pointwise=True, reff=float(np.mean(sizes) / pointwise[0].size))


def _agree_on_limits(best: Posterior, response: Response, sample: Sample) -> bool:
    """Return whether both models take the same rows as intervals that run to infinity.

    A rating's interval is narrow, so the probability per unit of its width is close to a density.
    """
    if response.family == COUNT:
        return False
    is_open = response.intervals(sample).is_open
    return np.array_equal(is_open, ~best.mixture.layout.scale.is_exact(sample.y))


def _scored_on(
    intervals: Intervals, loo: PointwiseLoo, posterior: Posterior, sample: Sample
) -> PointwiseLoo:
    """Return `loo`, of a posterior of the paper's model, with its scores taken on `intervals`.

    The importance weights stay, since they undo the likelihood under which the draws were made.
    """
    design = posterior.mixture.design
    # At its own limits, or for a yes or a no, the paper's model already gives a probability.
    rows = (intervals.lower < intervals.upper) & design.scale.is_exact(sample.y)
    if not rows.any():
        return loo
    predictive = predictive_of(design, unshifted(posterior.idata))
    logs = predictive.log_masses(sample.only(rows), intervals.lower[rows], intervals.upper[rows])
    weights = loo.log_weights.transpose("chain", "draw", ...).values.reshape(len(logs), -1)[:, rows]
    scores = loo.elpd_i.values.copy()
    scores[rows] = logsumexp(weights + logs, axis=0) - logsumexp(weights, axis=0)
    scores[rows] -= np.log(intervals.widths[rows])
    elpd_i = loo.elpd_i.copy(data=scores)
    return replace(loo, elpd_i=elpd_i, elpd=scores.sum(), se=_error_of_sum(scores))


def _error_of_sum(values: np.ndarray) -> float:
    return float(np.sqrt(len(values)) * values.std())
