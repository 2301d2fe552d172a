"""A common interface to every method's results, and the tables that compare the methods."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.stats import skew

from penalized._data import Domain, Layout, Sample
from penalized._inference import (
    BEST,
    Band,
    Draws,
    are_enough,
    name_scalars,
    packed_functions,
    sign_of,
)
from penalized._types import Arrays, ByPredictor
from wbfmr_bayes._models.priors import PRIOR_NAMES
from wbfmr_bayes._result.by_method import pointwise_band
from wbfmr_bayes._result.places import describe_exclusion
from wbfmr_bayes._samplers.common.posterior import Posterior

METHOD_NAMES = {"em": "Penalized EM", **PRIOR_NAMES}
_STATISTICS: dict[str, Callable[..., np.ndarray]] = {
    "mean": np.mean,
    "standard deviation": np.std,
    "skewness": skew,
    "minimum": np.min,
    "maximum": np.max,
}


class Estimates(Protocol):
    """A fit's point estimates, in the user's units."""

    @property
    def functions(self) -> Arrays: ...
    @property
    def gate_functions(self) -> Arrays: ...
    @property
    def scalars(self) -> Arrays: ...
    @property
    def responsibilities(self) -> np.ndarray: ...


class Ends(NamedTuple):
    """The lower and upper ends of one function's band."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def sign(self) -> np.ndarray:
        return sign_of(self.lower, self.upper)


@dataclass(frozen=True)
class Function:
    """One method's result for one component and predictor. Bands are None without draws."""

    estimate: np.ndarray
    pointwise: Ends | None
    simultaneous: Ends | None
    # Where the simultaneous band excludes zero. Chains that failed their checks claim no sign.
    sign: np.ndarray | None


@dataclass(frozen=True)
class Method:
    """One method's estimates and draws: the EM and its bootstrap, a posterior or the best model."""

    key: str
    layout: Layout
    fit: Estimates
    draws: Draws | None
    prob: float
    posterior: Posterior | None = None

    @property
    def name(self) -> str:
        """The method's name in tables and figures, which marks chains that failed their checks."""
        name = METHOD_NAMES[self.key]
        return name if self.converged else f"{name}, not converged"

    @property
    def converged(self) -> bool:
        """Whether the method has no chains that failed their checks."""
        return self.posterior is None or self.posterior.converged

    @property
    def labels(self) -> np.ndarray:
        return self.fit.responsibilities.argmax(axis=1)

    @cached_property
    def region_draws(self) -> Draws | None:
        """The draws from which regions are computed, or None if regions would be unreliable.

        They must be from converged chains of the best model or the sparse posterior, and carry no
        caveat. The bands' probability must exceed one half, and the draws must be enough for it.
        """
        if not (self.draws and self.converged and self.key in (BEST, "sparse_laplace")):
            return None
        suffice = self.prob > 0.5 and are_enough(len(self.draws), self.prob)
        return self.draws if suffice and not self.draws.caveat else None

    @cached_property
    def region_maps(self) -> Arrays:
        """By predictor, the sign of each function's regions on the grid, if there are any."""
        draws = self.region_draws
        return self.layout.by_name(draws.region_map(self.prob)) if draws else {}

    def region_sign(self, predictor: str, r: int) -> np.ndarray | None:
        """Return the sign of one function's regions on the grid, or None without regions."""
        return self.region_maps[predictor][r] if self.region_draws else None

    @cached_property
    def _bands(self) -> tuple[Band, Band] | None:
        """The pointwise and the simultaneous band, or None without draws."""
        if not self.draws:
            return None
        pointwise = pointwise_band(self.layout, packed_functions(self.draws), self.prob)
        return pointwise, self.draws.band(self.prob, "simultaneous")

    @cached_property
    def _gate_bands(self) -> tuple[Band, Band] | None:
        if not self.draws:
            return None
        return self.draws.gate_band(self.prob), self.draws.gate_band(self.prob, "simultaneous")

    def function(self, predictor: str, r: int, of_gate: bool = False) -> Function:
        """Return component `r`'s coefficient function, or its gate function, with any bands."""

        def pick(values: ByPredictor) -> np.ndarray:
            return self.layout.by_name(values)[predictor][r]

        estimate = self._estimates(of_gate)[predictor][r]
        if not (bands := self._gate_bands if of_gate else self._bands):
            return Function(estimate, None, None, None)
        pointwise, simultaneous = (Ends(pick(band.lower), pick(band.upper)) for band in bands)
        sign = simultaneous.sign if self.converged else None
        return Function(estimate, pointwise, simultaneous, sign)

    def functions(self, of_gate: bool = False) -> Iterator[tuple[str, int, Function]]:
        """Yield the predictor, the component and the `Function` for every function.

        A gate's functions are relative to component 0, which therefore has none.
        """
        for predictor, functions in self._estimates(of_gate).items():
            for r in range(of_gate, len(functions)):
                yield predictor, r, self.function(predictor, r, of_gate)

    def _estimates(self, of_gate: bool) -> Arrays:
        return self.fit.gate_functions if of_gate else self.fit.functions


def comparison_table(methods: list[Method]) -> pd.DataFrame:
    """Return the table of `Comparison.table`. The EM must come first in `methods`."""
    em = methods[0]
    rows = []
    for method in methods:
        scalars = method.fit.scalars
        for predictor, r, function in method.functions():
            domain = em.layout.domains[predictor]
            reference = em.function(predictor, r)
            inside = domain.inside
            # The scale comes from all components, since this component's function may be zero.
            both = (m.fit.functions[predictor] for m in (em, method))
            scale = max(_rms(functions[:, inside]) for functions in both)
            row = {
                "method": method.key,
                "predictor": predictor,
                "component": r,
                "size": int(np.sum(method.labels == r)),
                "weight": scalars["weight"][r],
                "sigma": scalars["sigma"][r],
                "intercept": scalars["intercept"][r],
                "membership_agreement": np.mean(method.labels == em.labels),
                "distance": _rms((function.estimate - reference.estimate)[inside]) / (scale or 1),
                "converged": method.converged,
            }
            if function.pointwise and function.simultaneous:
                lower, upper = function.pointwise
                held = (lower <= reference.estimate) & (reference.estimate <= upper)
                row["em_inside_band"] = held[inside].mean()
                row["band_width"] = (upper - lower)[inside].mean()
                row["band_overlap"] = _overlap(function.pointwise, reference.pointwise)
                sign = function.sign
                row["excludes_zero"] = "" if sign is None else describe_exclusion(domain, sign)
            if method.posterior:
                label = f"coef_function[{predictor}]" if em.layout.named else "coef_function"
                checks = method.posterior.diagnostics.table
                row |= checks.loc[label, r].drop("mcse_ratio").to_dict()
            rows.append(row)
    return pd.DataFrame(rows)


def scalar_table(methods: list[Method]) -> pd.DataFrame:
    """Return the scalar parameters and their intervals, as in `Comparison.scalars`."""
    rows = []
    for method in methods:
        named = name_scalars(method.layout, method.fit.scalars)
        ends = method.draws.intervals(method.prob) if method.draws else None
        for name, estimates in named.items():
            for r, estimate in enumerate(estimates):
                interval = (np.nan,) * 2 if ends is None else ends.loc[name, r][["lower", "upper"]]
                rows.append((name, r, method.key, estimate, *interval))
    columns = ["parameter", "component", "method", "estimate", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def function_table(methods: list[Method], of_gate: bool = False) -> pd.DataFrame:
    """Return the functions and their bands by grid point, as in `Comparison.coefficients`."""
    frames = []
    for method in methods:
        for predictor, r, function in method.functions(of_gate):
            columns = {"method": method.key, "predictor": predictor, "component": r}
            columns |= function_columns(method.layout.domains[predictor], function)
            frames.append(pd.DataFrame(columns | {"converged": method.converged}))
    return pd.concat(frames, ignore_index=True)


def function_columns(domain: Domain, function: Function) -> Arrays:
    """Return the columns of one function: its grid points or voxels, its estimate and any bands."""
    columns = dict(zip("ijk", np.nonzero(domain.inside), strict=False))
    if len(domain.axes) == 1:
        columns = {"grid": domain.axes[0]}
    columns["estimate"] = function.estimate[domain.inside]
    for prefix, band in {"": function.pointwise, "simultaneous_": function.simultaneous}.items():
        if band:
            columns[f"{prefix}lower"] = band.lower[domain.inside]
            columns[f"{prefix}upper"] = band.upper[domain.inside]
    return columns


def membership_table(methods: list[Method], ids: Sequence[str], sample: Sample) -> pd.DataFrame:
    """Return each row's memberships by every method, as in `Comparison.memberships`."""
    y = sample.as_recorded(sample.y)[sample.origin]
    members = sample.members
    labels = methods[0].layout.scale.labels
    columns: dict[str, object] = {
        "id": ids,
        "response": y if not labels else np.array(labels)[y.astype(int)],
    }
    for method in methods:
        prefix = "" if method.key == "em" else f"{method.key}_"
        columns[f"{prefix}component"] = method.labels[members]
        for r, values in enumerate(method.fit.responsibilities[members].T):
            columns[f"{prefix}responsibility_{r}"] = values
    return pd.DataFrame(columns)


def predictive_table(posteriors: dict[str, Posterior], is_binary: bool) -> pd.DataFrame:
    """Return the posterior predictive checks, as in `Comparison.predictive_check`."""
    rows = []
    for prior, posterior in posteriors.items():
        idata = posterior.idata
        y = idata["observed_data"].dataset["y"].values
        replicates = idata["posterior_predictive"].dataset["y"].values.reshape(-1, len(y))
        for name, statistic in list(_STATISTICS.items())[: 1 if is_binary else None]:
            values = statistic(replicates, axis=1)
            observed = statistic(y)
            # Ties count half: at a limit, every replicate's extreme is the observed one.
            share = np.mean(values > observed) + np.mean(values == observed) / 2
            rows.append((prior, name, observed, np.median(values), share))
    return pd.DataFrame(rows, columns=["prior", "statistic", "observed", "replicated", "p_value"])


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _overlap(first: Ends, second: Ends | None) -> float:
    """Return the area that two bands share, divided by the area that either covers."""
    if second is None:
        return np.nan
    shared = (np.minimum(first.upper, second.upper) - np.maximum(first.lower, second.lower)).clip(0)
    either = np.sum(first.upper - first.lower + second.upper - second.lower - shared)
    return float(shared.sum() / either) if either > 0 else 1.0
