"""The result of an analysis, as plain data. The report's text and figures are made elsewhere."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from penalized._data import SOLE, Layout, Sample
from penalized._flexible.model import MEAN, Feature
from penalized._flexible.verdict import BestFit, Evidence, PowerSettings, power_table
from penalized._inference import (
    BEST,
    GATE_EFFECT,
    Draws,
    are_enough,
    description_table,
    joined_regions,
)
from penalized._paper.fitting import WaveletFit
from penalized._paper.model import MixtureParameters
from penalized._wording import listed
from wbfmr_bayes._reading import Source, affine_in_mm
from wbfmr_bayes._result.answering import Answering, BestEstimates
from wbfmr_bayes._result.known import KnownAnswers
from wbfmr_bayes._result.loo import Ranking
from wbfmr_bayes._result.methods import (
    Method,
    comparison_table,
    function_table,
    membership_table,
    predictive_table,
    scalar_table,
)
from wbfmr_bayes._result.places import in_millimetres
from wbfmr_bayes._result.predictors import predictor_table
from wbfmr_bayes._samplers.common.posterior import Posterior, predictive_of

# So many predictors fit side by side in one figure.
MOST_PREDICTORS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The fits and draws of one analysis, with the tables that are computed from them.

    The public class `Comparison` wraps a result, and documents its tables.
    """

    mixture: WaveletFit
    sample: Sample
    ids: tuple[str, ...]
    prob: float
    best: BestFit
    validated: pd.DataFrame  # the held-out errors
    bootstrap: Draws | None = None
    posteriors: dict[str, Posterior] = field(default_factory=dict)
    source: Source | None = None  # the file, if the data came from one
    notes: tuple[str, ...] = ()  # warnings from reading the file
    failures: tuple[str, ...] = ()  # stages that did not finish
    command: tuple[str, ...] = ()  # the command that would repeat the run, without --out
    call: str = ""  # the Python call that would repeat a run that was not a command
    truth: np.ndarray | None = None  # (C, N) the functions that simulated data were drawn from
    flexible_posterior: Posterior | None = None  # of `best`, unless that is the paper's model
    outside: pd.DataFrame | None = None  # the columns by which to describe the groups

    @property
    def layout(self) -> Layout:
        return self.mixture.layout

    @cached_property
    def evidence(self) -> Evidence:
        """The verdict, whose groups differ as those of the answers do, if they are as many."""
        evidence = self.best.evidence
        if evidence.difference and self.answering.matches_verdict:
            return replace(evidence, difference=self.answering.differences.words)
        return evidence

    @property
    def held_out(self) -> pd.DataFrame:
        return self.validated

    @property
    def stability(self) -> pd.DataFrame:
        return self.best.stability

    def power(self, settings: PowerSettings, n_jobs: int | None, seed: int) -> pd.DataFrame:
        """Return the table of `power_table`, for the best fit and the study's own subjects."""
        return power_table(self.best, self.sample, settings, n_jobs, seed)

    @property
    def is_papers_model(self) -> bool:
        """Whether the best model is the paper's."""
        return self.best.is_papers_model

    @property
    def fit_notes(self) -> tuple[str, ...]:
        return self.best.notes

    @cached_property
    def odds_ratios(self) -> pd.DataFrame:
        """The odds ratios of the gate's covariates against component 0, by each method.

        They have no intervals if `gate_is_confounded`.
        """
        table = self.scalars
        ends = ["estimate", "lower", "upper"]
        names = {GATE_EFFECT.format(name): name for name in self.layout.gate_coding.names}
        table = table[table.parameter.isin(names) & (table.component > 0)].reset_index(drop=True)
        with np.errstate(over="ignore"):
            table[ends] = np.exp(table[ends])
        if self.gate_is_confounded:
            table[["lower", "upper"]] = np.nan
        table["parameter"] = table.parameter.map(names)
        return table.rename(columns={"parameter": "covariate"})

    @property
    def gate_is_confounded(self) -> bool:
        """Whether a gate's covariate also moves the response, unlike in the paper's model."""
        found = (term for term in self.best.fit.terms if term.feature is not Feature.ADJUSTMENT)
        return any(term.part == MEAN and term.column.uses_gate for term in found)

    @cached_property
    def methods(self) -> list[Method]:
        """The methods that fit the paper's model: the EM, the sparse posterior, then the twin."""
        return [
            Method("em", self.layout, self.mixture, self.bootstrap, self.prob),
            *(
                Method(prior, self.layout, posterior, posterior.draws, self.prob, posterior)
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
        if self.layout.is_student:
            table = table.assign(outlier=self.mixture.outliers)
        return table.assign(**self.group_memberships)

    @property
    def group_memberships(self) -> dict[str, np.ndarray]:
        """Each row's likeliest group and its probabilities, as named columns."""
        probabilities = self.answering.responsibilities[self.sample.members]
        each = {f"group_probability_{r}": values for r, values in enumerate(probabilities.T)}
        return {"group": probabilities.argmax(axis=1)} | each

    @property
    def outliers(self) -> list[str]:
        """The ids of the subjects that lie far from every component, under t errors."""
        return list(dict.fromkeys(self.ids[k] for k in np.flatnonzero(self.mixture.outliers)))

    @cached_property
    def ranking(self) -> Ranking:
        """The PSIS-LOO of each distinct posterior."""
        response = self.best.fit.response if self.flexible_posterior else None
        return Ranking.of(self.all_posteriors, self.sample, response, self.circular_prior)

    @cached_property
    def loo(self) -> pd.DataFrame:
        """The table of `ranking`. If the paper's model is the best, "best" repeats its row."""
        table = self.ranking.table()
        if not self.is_papers_model or "sparse_laplace" not in table.index:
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
        is_circular = self.mixture.settings.adaptive and "laplace" in self.posteriors
        return "laplace" if is_circular else None

    @property
    def best_posterior(self) -> Posterior | None:
        """The best model's posterior, which for the paper's model is the sparse one."""
        if self.is_papers_model:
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
        """The best model as a `Method`.

        It uses the posterior if that converged, and otherwise the point estimates without bands.
        """
        posterior = self.best_posterior
        if posterior and posterior.converged:
            return Method(BEST, self.layout, posterior, posterior.draws, self.prob, posterior)
        return Method(BEST, self.layout, self._estimates, None, self.prob)

    @cached_property
    def answering(self) -> Answering:
        """The model that gives the answers.

        If that is the paper's model, and it has no converged sparse posterior, its bands come from
        the bootstrap where that has enough resamples.
        """
        method = self.best_method
        if self.answers_describe_components and not (method and method.draws) and self.recommended:
            method = self.recommended_method
        n_supported = self.best.evidence.n_groups
        return Answering(method or self.recommended_method, self._estimates, n_supported)

    @property
    def answers_describe_components(self) -> bool:
        """Whether the answers describe the EM's components, so that warnings on those matter."""
        return self.is_papers_model

    @cached_property
    def regions(self) -> pd.DataFrame:
        """The regions of the groups, and then those of any known groups."""
        tables = [self.answering.regions, *([self.known.regions] if self.known else [])]
        table = self.in_space(joined_regions(tables))
        return table.assign(group=table.component)

    @property
    def affine(self) -> np.ndarray | None:
        """The map from the voxels of NIfTI volumes to millimetres, if the data were such."""
        return affine_in_mm(self.source.nifti) if self.source and self.source.nifti else None

    @cached_property
    def predictors(self) -> pd.DataFrame:
        return predictor_table(self.answering, self.regions)

    @cached_property
    def shown_predictors(self) -> list[str]:
        """The predictors to draw: all of a few, or else those that matter, the foremost first."""
        names = list(self.layout.domains)
        if len(names) <= MOST_PREDICTORS or not self.best:
            return names
        table = self.predictors
        return list(table.index[table.matters]) or list(table.index[:1])

    def in_space(self, regions: pd.DataFrame) -> pd.DataFrame:
        """Return `regions`, with the sizes and peaks of any in a NIfTI image in millimetres."""
        if (affine := self.affine) is None or "peak" not in regions:
            return regions
        (domain,) = self.layout.tiled.values()
        peaks = [in_millimetres(domain, affine, peak) for peak in regions.peak]
        volume = abs(np.linalg.det(affine[:3, :3]))
        return regions.assign(volume_mm3=(volume * regions.n_voxels).round(3), peak_mm=peaks)

    @cached_property
    def known(self) -> KnownAnswers | None:
        """What is found of the known groups, with the posterior's draws if that converged."""
        if not (self.best and (groups := self.best.known_groups)):
            return None
        if posterior := self.answering.method.posterior:
            groups = replace(groups, draws=posterior.known_draws)
        return KnownAnswers(groups, self.layout, self.prob, bool(self.answering.region_draws))

    def describe_groups(self, columns: pd.DataFrame, gaps: bool = False) -> pd.DataFrame:
        """Return the table of `description_table`, for the answering model's groups."""
        memberships = self.answering.responsibilities
        return description_table(columns, memberships, self.sample, self.prob, gaps)

    @cached_property
    def description(self) -> pd.DataFrame | None:
        """The groups' means and shares in the `outside` columns, if there are any."""
        return None if self.outside is None else self.describe_groups(self.outside)

    def description_notes(self, columns: pd.DataFrame | None) -> list[str]:
        """Return a warning if any of the `columns` to describe has the name of one in the fit."""
        fitted = {self.response_name, *self.layout.coding.levels, *self.layout.gate_coding.levels}
        if columns is None or not (names := [name for name in columns if name in fitted]):
            return []
        return [
            f"The groups’ gaps in {listed(names)} may be overstated. They are corrected as for a "
            "column that was kept out of the fit, but this one was in it."
        ]

    @cached_property
    def _estimates(self) -> BestEstimates:
        return BestEstimates(self.best, self.sample)

    @cached_property
    def signal(self) -> float:
        """The ratio of the variance that the curves explain within groups to that of the noise."""
        if not self.answers_describe_components:
            return self._estimates.summaries.signal
        posterior = self.posteriors.get("sparse_laplace")
        design = self.mixture.design
        fit = self.mixture.parameters
        if posterior is not None and posterior.converged:
            batches = predictive_of(design, posterior.idata).batches
            fit = MixtureParameters.concatenate(batches).mean()
        curves = slice(design.covariate_span.start)
        explained = np.var(design.matrix(self.sample)[:, curves] @ fit.coef[:, curves].T, axis=0)
        noise = np.pi**2 / 3 if design.model.is_binary else 1.0
        if design.model.is_student:  # Use the variance of normal errors with equal information.
            noise = float((1 + 3 * fit.shapes[0]) / (1 + fit.shapes[0]))
        variances = fit.sigmas**2 * (noise + design.model.intercept_variances(fit))
        return float(fit.weights @ explained / (fit.weights @ variances))

    @cached_property
    def predictive_check(self) -> pd.DataFrame:
        return predictive_table(self.all_posteriors, self.layout.is_binary)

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

    @property
    def percent(self) -> str:
        """The bands' probability for display, such as "95%"."""
        return f"{100 * self.prob:g}%"

    def predictor_name(self, predictor: str) -> str:
        """Return a predictor's name for display. A single predictor takes its name in the file."""
        return self.source.predictors[0] if self.source and predictor == SOLE else predictor
