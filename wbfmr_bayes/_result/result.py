"""The result of the main job, as plain data. It knows nothing of sentences or pages."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from penalized._internal import (
    REGION_COLUMNS,
    SOLE,
    SUPPORTED,
    Arrays,
    Draws,
    Evidence,
    MixtureParameters,
    Sample,
    WaveletFit,
    cross_validate,
    weigh_groups,
)
from wbfmr_bayes._posterior.posterior import Posterior, predictive_of
from wbfmr_bayes._reading import Source
from wbfmr_bayes._result.methods import (
    Method,
    comparison_table,
    function_table,
    membership_table,
    scalar_table,
)
from wbfmr_bayes._result.predictive import PointwiseLoo, leave_one_out, loo_table, predictive_table

# The adjusted Rand index from which two ways of dividing the subjects count as the same.
_ALIKE = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The public `Comparison` shows this, and documents its tables."""

    mixture: WaveletFit
    sample: Sample
    ids: tuple[str, ...]
    prob: float
    bootstrap: Draws | None = None
    posteriors: dict[str, Posterior] = field(default_factory=dict)
    source: Source | None = None  # the file, if the data came from one
    notes: tuple[str, ...] = ()  # from reading it
    failures: tuple[str, ...] = ()  # stages that did not finish
    assessed: Evidence | None = None  # a file from version 0.1.0 has none
    command: tuple[str, ...] = ()  # the words that would repeat the run, but for --out
    validated: pd.DataFrame | None = None  # the held-out errors, which format 1 did not keep
    call: str = ""  # the Python that would repeat the run, if it was no command
    truth: np.ndarray | None = None  # (C, N) the functions that simulated data were drawn from

    @cached_property
    def evidence(self) -> Evidence:
        return self.assessed or weigh_groups(self.mixture, self.sample, 0, None, 0)[0]

    @cached_property
    def held_out(self) -> pd.DataFrame:
        if self.validated is not None:
            return self.validated
        return cross_validate(self.mixture, self.sample, self.ids, None, 0)

    @cached_property
    def odds_ratios(self) -> pd.DataFrame:
        table, ends = self.scalars, ["estimate", "lower", "upper"]
        names = {f"gate: {name}": name for name in self.mixture.layout.gate_coding.names}
        table = table[table.parameter.isin(names) & (table.component > 0)].reset_index(drop=True)
        with np.errstate(over="ignore"):
            table[ends] = np.exp(table[ends])
        return table.assign(parameter=table.parameter.map(names)).rename(
            columns={"parameter": "covariate"}
        )

    @cached_property
    def methods(self) -> list[Method]:
        """The EM, and then the posteriors, with the useful bands first."""
        layout = self.mixture.layout
        return [
            Method("em", layout, self.mixture, self.bootstrap, self.prob),
            *(
                Method(prior, layout, posterior, posterior.draws, self.prob, posterior)
                for prior, posterior in sorted(self.posteriors.items(), reverse=True)
            ),
        ]

    @cached_property
    def table(self) -> pd.DataFrame:
        return comparison_table(self.methods)

    @cached_property
    def scalars(self) -> pd.DataFrame:
        return scalar_table(self.methods)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return function_table(self.methods)

    @cached_property
    def memberships(self) -> pd.DataFrame:
        table = membership_table(self.methods, self.ids, self.sample)
        is_student = self.mixture.layout.model.is_student
        return table.assign(outlier=self.mixture.outliers) if is_student else table

    @property
    def outliers(self) -> list[str]:
        """The ids that lie far from every component, under t errors."""
        return list(dict.fromkeys(self.ids[k] for k in np.flatnonzero(self.mixture.outliers)))

    @cached_property
    def pointwise_loo(self) -> dict[str, PointwiseLoo]:
        """By prior, where there are draws enough."""
        each = {
            k: leave_one_out(post.idata)
            for k, post in self.posteriors.items()
            if k != self.circular
        }
        return {prior: loo for prior, loo in each.items() if loo is not None}

    @cached_property
    def loo(self) -> pd.DataFrame:
        return loo_table(self.pointwise_loo, self.circular)

    @property
    def circular(self) -> str | None:
        """The prior, if any, that was built from the fit's own coefficients: the adaptive twin."""
        return (
            "laplace" if self.mixture.settings.adaptive and "laplace" in self.posteriors else None
        )

    @cached_property
    def group_labels(self) -> np.ndarray:
        """Each subject's likeliest group under the verdict's mixture, which must exist."""
        fitted, labels = self.evidence.fitted, np.empty(len(self.mixture.labels), int)
        labels[self.mixture.members] = fitted.component[fitted.model == "mixture"]
        return labels

    def are_groups(self, labels: np.ndarray) -> bool:
        """Whether groups are supported, and components' `labels` divide the subjects alike."""
        if self.evidence.verdict != SUPPORTED:
            return False
        return bool(adjusted_rand_score(self.group_labels, labels) >= _ALIKE)

    @cached_property
    def located(self) -> Draws | None:
        """The draws that regions come from, if there are any whose regions are sound."""
        if self.recommended != "sparse_laplace" or self.prob <= 0.5:
            return None
        draws = self.posteriors["sparse_laplace"].draws
        return None if draws.caveat or len(draws) * (1 - self.prob) < 5 else draws

    @cached_property
    def regions(self) -> pd.DataFrame:
        if self.located is None:
            return pd.DataFrame(columns=REGION_COLUMNS)
        pairs = [None, *combinations(range(self.mixture.n_components), 2)]
        found = [self.located.regions(self.prob, pair).to_dict("records") for pair in pairs]
        return pd.DataFrame([row for rows in found for row in rows], columns=REGION_COLUMNS)

    @cached_property
    def region_maps(self) -> Arrays:
        """By predictor, the sign of each component's regions on the grid, if there are any."""
        maps, C = {}, self.mixture.n_components
        for name, domain in self.mixture.layout.domains.items() if self.located else ():
            maps[name] = np.zeros((C, *domain.shape), np.int8)
            own = self.regions[
                (self.regions.predictor == name) & self.regions.component.isin(range(C))
            ]
            for row in own.itertuples():
                ends = zip(domain.axes, np.ravel(row.start), np.ravel(row.stop), strict=True)
                box = np.ix_(*((low <= axis) & (axis <= high) for axis, low, high in ends))
                maps[name][row.component][box] = row.sign
            maps[name] *= domain.inside
        return maps

    @cached_property
    def signal(self) -> float:
        """The variance within components that the curves explain, over the noise's."""
        posterior, design = self.posteriors.get("sparse_laplace"), self.mixture.design
        fit = self.mixture.parameters
        if posterior is not None and posterior.converged:
            fit = MixtureParameters.concatenate(
                predictive_of(design, posterior.idata).batches
            ).mean()
        curves = slice(design.covariate_span.start)
        explained = np.var(design.matrix(self.sample)[:, curves] @ fit.coef[:, curves].T, axis=0)
        noise = np.pi**2 / 3 if design.model.is_binary else 1.0
        if design.model.is_student:  # Of the normal errors that would tell as much.
            noise = float((1 + 3 * fit.shapes[0]) / (1 + fit.shapes[0]))
        variances = fit.sigmas**2 * (noise + design.model.intercept_variances(fit))
        return float(fit.weights @ explained / (fit.weights @ variances))

    @cached_property
    def predictive_check(self) -> pd.DataFrame:
        trees = {prior: post.idata for prior, post in self.posteriors.items()}
        return predictive_table(trees, self.mixture.layout.model.is_binary)

    @property
    def recommended(self) -> str | None:
        sparse = self.posteriors.get("sparse_laplace")
        if sparse is not None and sparse.converged:
            return "sparse_laplace"
        return "em" if self.bootstrap_suffices else None

    @property
    def reported(self) -> Method:
        """The recommended method; or the EM, without bands."""
        found = (method for method in self.methods if method.key == self.recommended)
        return next(found, replace(self.methods[0], draws=None))

    @property
    def bootstrap_suffices(self) -> bool:
        """Whether at least five draws are expected outside a band."""
        return self.bootstrap is not None and len(self.bootstrap) * (1 - self.prob) >= 5 - 1e-9

    @property
    def response_name(self) -> str:
        return self.source.response if self.source else "y"

    def predictor_name(self, predictor: str) -> str:
        return self.source.predictors[0] if self.source and predictor == SOLE else predictor
