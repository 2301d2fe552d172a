"""The result of an analysis, as plain data. The report's text and figures are made elsewhere."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from penalized._data import SOLE, Sample
from penalized._flexible.verdict import BestFit, Evidence, weigh_groups
from penalized._inference import Draws, are_enough
from penalized._paper.fitting import WaveletFit
from penalized._paper.model import MixtureParameters
from penalized._paper.uncertainty import BEST, cross_validate
from wbfmr_bayes._reading import Source
from wbfmr_bayes._result.answering import Answering, BestEstimates
from wbfmr_bayes._result.loo import Ranking
from wbfmr_bayes._result.methods import (
    Method,
    comparison_table,
    function_table,
    group_columns,
    membership_table,
    scalar_table,
)
from wbfmr_bayes._result.predictive import predictive_table
from wbfmr_bayes._samplers.common.posterior import Posterior, predictive_of


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The fits and draws of one analysis, with the tables that are computed from them.

    The public class `Comparison` wraps a result, and documents its tables.
    """

    mixture: WaveletFit
    sample: Sample
    ids: tuple[str, ...]
    prob: float
    bootstrap: Draws | None = None
    posteriors: dict[str, Posterior] = field(default_factory=dict)
    source: Source | None = None  # the file, if the data came from one
    notes: tuple[str, ...] = ()  # warnings from reading the file
    failures: tuple[str, ...] = ()  # stages that did not finish
    assessed: Evidence | None = None  # the verdict, which a file from version 0.1.0 lacks
    command: tuple[str, ...] = ()  # the command that would repeat the run, without --out
    validated: pd.DataFrame | None = None  # the held-out errors, which format 1 did not keep
    call: str = ""  # the Python call that would repeat a run that was not a command
    truth: np.ndarray | None = None  # (C, N) the functions that simulated data were drawn from
    best: BestFit | None = None  # a file of format 1 or 2 has none
    flexible_posterior: Posterior | None = None  # of `best`, unless that is the paper's model

    @cached_property
    def evidence(self) -> Evidence:
        """The verdict on groups, which is computed here if the result does not hold one."""
        return self.assessed or weigh_groups(self.mixture, self.sample, 0, None, 0)[0]

    @cached_property
    def held_out(self) -> pd.DataFrame:
        """The held-out errors, which are computed here if the result does not hold them."""
        if self.validated is not None:
            return self.validated
        return cross_validate(self.mixture, self.sample, self.ids, None, 0)

    @cached_property
    def odds_ratios(self) -> pd.DataFrame:
        """The odds ratios of the gate's covariates against component 0, by each method."""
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
        """The methods that fit the paper's model: the EM, the sparse posterior, then the twin."""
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
        if self.mixture.layout.is_student:
            table = table.assign(outlier=self.mixture.outliers)
        if self.best:
            table = table.assign(
                **group_columns(self.best.fit.responsibilities[self.sample.members])
            )
        return table

    @property
    def outliers(self) -> list[str]:
        """The ids of the subjects that lie far from every component, under t errors."""
        return list(dict.fromkeys(self.ids[k] for k in np.flatnonzero(self.mixture.outliers)))

    @cached_property
    def ranking(self) -> Ranking:
        """The PSIS-LOO of each distinct posterior."""
        response = self.best.fit.response if self.best and self.flexible_posterior else None
        return Ranking.of(self.all_posteriors, self.sample, response, self.circular_prior)

    @cached_property
    def loo(self) -> pd.DataFrame:
        """The table of `ranking`. If the paper's model is the best, "best" repeats its row."""
        table = self.ranking.table()
        is_best = self.best and self.best.is_papers_model
        if not is_best or "sparse_laplace" not in table.index:
            return table
        best = table.loc[["sparse_laplace"]].rename(index={"sparse_laplace": BEST})
        return pd.concat([table, best]).sort_values("rank", kind="stable")

    @property
    def distinct_loo(self) -> pd.DataFrame:
        """The ranked rows of `loo`, with each posterior once."""
        return self.loo[self.loo.index.isin(self.ranking.pointwise)]

    @property
    def circular_prior(self) -> str | None:
        """The name of the prior that uses the responses twice, or None if no prior does.

        The twin of an adaptive fit does so, since its prior is built from that fit's coefficients.
        """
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
        """Every posterior by name: the flexible model's first, then those of the paper's model."""
        own = {BEST: self.flexible_posterior} if self.flexible_posterior else {}
        return own | dict(sorted(self.posteriors.items(), reverse=True))

    @property
    def named_posteriors(self) -> dict[str, Posterior]:
        """The posteriors of the paper's model, and then "best", even if that is one of them."""
        best = {BEST: self.best_posterior} if self.best_posterior else {}
        return self.posteriors | best

    @cached_property
    def best_method(self) -> Method | None:
        """The best model as a `Method`, or None if the result has no best model.

        It uses the posterior if that converged, and otherwise the point estimates without bands.
        """
        layout, posterior = self.mixture.layout, self.best_posterior
        if posterior and posterior.converged:
            return Method(BEST, layout, posterior, posterior.draws, self.prob, posterior)
        return Method(BEST, layout, self._estimates, None, self.prob) if self._estimates else None

    @cached_property
    def answering(self) -> Answering:
        """The model that gives the answers.

        If that is the paper's model, and it has no converged sparse posterior, its bands come from
        the bootstrap where that has enough resamples.
        """
        method = self.best_method
        if self.answers_describe_components and not (method and method.draws) and self.recommended:
            method = self.recommended_method
        return Answering(method or self.recommended_method, self._estimates, self.evidence.n_groups)

    @property
    def answers_describe_components(self) -> bool:
        """Whether the answers describe the EM's components, so that warnings on those matter."""
        return self.best is None or self.best.is_papers_model

    @property
    def regions(self) -> pd.DataFrame:
        return self.answering.regions

    @cached_property
    def _estimates(self) -> BestEstimates | None:
        return BestEstimates(self.best, self.sample) if self.best else None

    @cached_property
    def signal(self) -> float:
        """The ratio of the variance that the curves explain within groups to that of the noise."""
        if self._estimates and not self.answers_describe_components:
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
        if design.model.is_student:  # Use the variance of normal errors with equal information.
            noise = float((1 + 3 * fit.shapes[0]) / (1 + fit.shapes[0]))
        variances = fit.sigmas**2 * (noise + design.model.intercept_variances(fit))
        return float(fit.weights @ explained / (fit.weights @ variances))

    @cached_property
    def predictive_check(self) -> pd.DataFrame:
        trees = {prior: post.idata for prior, post in self.all_posteriors.items()}
        return predictive_table(trees, self.mixture.layout.is_binary)

    @property
    def recommended(self) -> str | None:
        """The key of the method whose bands to report for the paper's model, or None."""
        sparse = self.posteriors.get("sparse_laplace")
        if sparse is not None and sparse.converged:
            return "sparse_laplace"
        return "em" if self.bootstrap_suffices else None

    @property
    def recommended_method(self) -> Method:
        """The `Method` that `recommended` names, or the EM without bands if it names none."""
        found = (method for method in self.methods if method.key == self.recommended)
        return next(found, replace(self.methods[0], draws=None))

    @property
    def bootstrap_suffices(self) -> bool:
        """Whether the bootstrap ran, and made enough draws for its bands."""
        return self.bootstrap is not None and are_enough(len(self.bootstrap), self.prob)

    @property
    def response_name(self) -> str:
        return self.source.response if self.source else "y"

    def predictor_name(self, predictor: str) -> str:
        """Return a predictor's name for display. A single predictor takes its name in the file."""
        return self.source.predictors[0] if self.source and predictor == SOLE else predictor
