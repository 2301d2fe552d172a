"""The result of the main job, as plain data. It knows nothing of sentences or pages."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from penalized._internal import (
    BEST,
    SOLE,
    BestFit,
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
from wbfmr_bayes._result.answering import Answering, BestEstimates
from wbfmr_bayes._result.methods import (
    Method,
    comparison_table,
    function_table,
    group_columns,
    membership_table,
    scalar_table,
)
from wbfmr_bayes._result.predictive import PointwiseLoo, leave_one_out, loo_table, predictive_table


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
    best: BestFit | None = None  # a file of format 1 or 2 has none
    flexible_posterior: Posterior | None = None  # of `best`, unless that is the paper's model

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
    def group_scalars(self) -> pd.DataFrame:
        """The answering model's weights, levels and effects, by `group`, with any intervals."""
        table = scalar_table([self.answering.method]).drop(columns="method")
        return table.rename(columns={"component": "group"})

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return function_table([*self.methods, *filter(None, [self.best_method])])

    @cached_property
    def memberships(self) -> pd.DataFrame:
        table = membership_table(self.methods, self.ids, self.sample)
        if self.mixture.layout.model.is_student:
            table = table.assign(outlier=self.mixture.outliers)
        if self.best:
            table = table.assign(
                **group_columns(self.best.fit.responsibilities[self.sample.members])
            )
        return table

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

    @property
    def best_posterior(self) -> Posterior | None:
        """The best model's posterior, which for the paper's model is the sparse one."""
        if self.best and self.best.is_papers_model:
            return self.posteriors.get("sparse_laplace")
        return self.flexible_posterior

    @property
    def all_posteriors(self) -> dict[str, Posterior]:
        """By name: any of the flexible model, and then those of the paper's."""
        own = {BEST: self.flexible_posterior} if self.flexible_posterior else {}
        return own | dict(sorted(self.posteriors.items(), reverse=True))

    @cached_property
    def best_method(self) -> Method | None:
        """The best model: by its posterior if that converged, and else by its point estimates."""
        layout, posterior = self.mixture.layout, self.best_posterior
        if posterior and posterior.converged:
            return Method(BEST, layout, posterior, posterior.draws, self.prob, posterior)
        return Method(BEST, layout, self._estimates, None, self.prob) if self._estimates else None

    @cached_property
    def answering(self) -> Answering:
        """The model that gives the answers. The paper's may fall back on the bootstrap's bands."""
        method = self.best_method
        if self.is_of_components and not (method and method.draws) and self.recommended:
            method = self.recommended_method
        return Answering(method or self.recommended_method, self._estimates, self.evidence.n_groups)

    @property
    def is_of_components(self) -> bool:
        """Whether the answers are of the EM's components, so that what is said of those matters."""
        return self.best is None or self.best.is_papers_model

    @property
    def regions(self) -> pd.DataFrame:
        return self.answering.regions

    @cached_property
    def _estimates(self) -> BestEstimates | None:
        return BestEstimates(self.best, self.sample) if self.best else None

    @cached_property
    def signal(self) -> float:
        """The variance within groups that the curves explain, over the noise's."""
        if self._estimates and not self.is_of_components:
            return self._estimates.summaries.signal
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
        trees = {prior: post.idata for prior, post in self.all_posteriors.items()}
        return predictive_table(trees, self.mixture.layout.model.is_binary)

    @property
    def recommended(self) -> str | None:
        sparse = self.posteriors.get("sparse_laplace")
        if sparse is not None and sparse.converged:
            return "sparse_laplace"
        return "em" if self.bootstrap_suffices else None

    @property
    def recommended_method(self) -> Method:
        """For the components: the recommended method, or the EM without bands."""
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
