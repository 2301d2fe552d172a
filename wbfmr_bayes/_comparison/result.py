"""The result of a comparison."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from penalized._bands import Draws
from penalized._design.sample import SOLE, Sample
from penalized._estimator import Summary
from penalized._plot import pick_predictor
from penalized._wavelet_mixture import WaveletMixtureRegression
from wbfmr_bayes._atomic import replacing
from wbfmr_bayes._comparison import findings, predictive
from wbfmr_bayes._comparison.methods import Method, comparison_table, function_table, scalar_table
from wbfmr_bayes._posterior.estimator import BayesianWaveletMixture

if TYPE_CHECKING:
    from wbfmr_bayes._reading import Source


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare` and `load` return. In its tables, `method` is "em" or a prior's name.

    Attributes
    ----------
    em : WaveletMixtureRegression
    bootstrap : penalized.Draws or None
    posteriors : dict of BayesianWaveletMixture, by prior
    prob : float
        The probability of every band and interval.
    ids : tuple of str
    """

    em: WaveletMixtureRegression
    bootstrap: Draws | None
    posteriors: dict[str, BayesianWaveletMixture]
    prob: float
    ids: tuple[str, ...]
    _sample: Sample
    _source: Source | None = None
    _notes: tuple[str, ...] = field(default=())  # from reading the file
    _failures: tuple[str, ...] = field(default=())

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each method, predictor and component.

        `size`, `weight`, `sigma`, `intercept`: the component's.
        `membership_agreement`: the share of all subjects whose likeliest component is the EM's.
        `distance`: the root mean square gap to the EM's function, over that of all components'
        functions (the larger of the two methods').
        `em_inside_band`: the share of the grid where the pointwise band holds the EM's estimate.
        `band_width`: the pointwise band's mean width, in the function's units.
        `band_overlap`: the area shared with the bootstrap's band, over the area of both.
        `excludes_zero`: where the simultaneous band does so, in words.
        `r_hat`, `ess_bulk`, `ess_tail`, `mcse`: the function's worst over the grid.
        """
        return comparison_table(self._methods)

    @cached_property
    def scalars(self) -> pd.DataFrame:
        """Each method's weights, sigmas, intercepts and covariate effects, with intervals."""
        return scalar_table(self._methods)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Each function's estimate and bands, a row per grid point (or voxel `i`, `j`, `k`)."""
        return function_table(self._methods)

    @cached_property
    def memberships(self) -> pd.DataFrame:
        """Each subject's likeliest component and its responsibilities, by every method."""
        columns: dict[str, Any] = {"id": self.ids, "response": self._sample.y}
        for method in self._methods:
            prefix = "" if method.key == "em" else f"{method.key}_"
            columns[f"{prefix}component"] = method.fit.labels_
            for r, values in enumerate(method.fit.responsibilities_.T):
                columns[f"{prefix}responsibility_{r}"] = values
        return pd.DataFrame(columns)

    @cached_property
    def loo(self) -> pd.DataFrame:
        """The priors, ranked by ArviZ's PSIS-LOO, with the count of high Pareto k values."""
        return predictive.loo_table(self._loo)

    @cached_property
    def predictive_check(self) -> pd.DataFrame:
        """Statistics of y, and the share of posterior replicates that reach them (`p_value`)."""
        return predictive.predictive_table({k: post.idata_ for k, post in self.posteriors.items()})

    @property
    def recommended(self) -> str | None:
        """The method whose bands to report: "sparse_laplace", else "em", else None."""
        sparse = self.posteriors.get("sparse_laplace")
        if sparse is not None and sparse.converged_:
            return "sparse_laplace"
        return "em" if self._bootstrap_suffices else None

    @property
    def warnings(self) -> list[str]:
        """Everything that was filled in, left out, or should make a reader careful."""
        return findings.cautions(self)

    def summary(self, warnings: bool = True) -> str:
        """The sentences that open the report, and by default the warnings."""
        lines = [f"{topic}. {text}" for topic, text in findings.findings(self)]
        lines += [f"Warning: {note}" for note in self.warnings if warnings]
        return Summary("\n".join(lines))

    def plot(self, ax: Any = None, predictor: str | None = None) -> Any:
        """Draw every method's functions and bands on Matplotlib axes, and return the axes.

        `ax` is an array with a row per method and a column per component.
        """
        from wbfmr_bayes._report.functions import plot_comparison

        return plot_comparison(self, ax, pick_predictor(self.em._layout, predictor))

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """The report, as one self-contained page; written to `path` if one is given."""
        from wbfmr_bayes._report.page import render

        page = render(self)
        if path is not None:
            with replacing(Path(path)) as draft:
                draft.write_bytes(page.encode())
        return page

    def __repr__(self) -> str:
        methods = ", ".join(method.key for method in self._methods)
        return f"<Comparison of {methods}: {len(self.ids)} subjects, C = {self.em.n_components_}>"

    @cached_property
    def _methods(self) -> list[Method]:
        posteriors = sorted(self.posteriors.items(), reverse=True)  # The useful bands first.
        others = [Method(name, post, post.draws_, self.prob) for name, post in posteriors]
        return [Method("em", self.em, self.bootstrap, self.prob), *others]

    @cached_property
    def _loo(self) -> dict[str, Any]:
        each = {
            name: predictive.leave_one_out(post.idata_) for name, post in self.posteriors.items()
        }
        return {name: loo for name, loo in each.items() if loo is not None}

    @property
    def _bootstrap_suffices(self) -> bool:
        """Whether at least five draws are expected outside a band."""
        return self.bootstrap is not None and len(self.bootstrap) * (1 - self.prob) >= 5 - 1e-9

    @property
    def _response_name(self) -> str:
        return self._source.response if self._source else "y"

    def _predictor_name(self, predictor: str) -> str:
        return self._source.predictors[0] if self._source and predictor == SOLE else predictor
