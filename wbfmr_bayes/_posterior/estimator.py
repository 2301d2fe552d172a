"""The Bayesian estimator."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import Any, Self

import xarray as xr
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from penalized._bands import Band, Draws
from penalized._checks import as_seed, check_choice, check_count
from penalized._design.sample import Sample
from penalized._errors import InputError
from penalized._estimator import FEATURES, MixturePredictions, Summary
from penalized._parallel import count_workers
from penalized._parameters import MixtureParameters
from penalized._wavelet_mixture import WaveletMixtureRegression
from wbfmr_bayes._posterior.diagnostics import (
    ESS_TARGET,
    FAR_APART,
    Diagnostics,
    diagnose,
    rounded_up,
)
from wbfmr_bayes._posterior.inference_data import from_user_scale, parameters_in
from wbfmr_bayes._posterior.plan import Plan
from wbfmr_bayes._posterior.priors import (
    PRIOR_NAMES,
    PRIORS,
    ModelData,
    PriorSettings,
    model_data,
)

SAMPLERS = ("auto", "gibbs", "nuts")
_BATCH = 250
# Chains are lengthened by themselves only while that takes fewer operations than this, which is
# about two minutes on two cores.
_LENGTHENING_BUDGET = 6e11


class BayesianWaveletMixture(MixturePredictions):
    """The posterior of a wavelet mixture, with C, the basis and the start taken from an EM fit.

    Parameters
    ----------
    prior : "laplace" or "sparse_laplace"
        "laplace" is the twin of the EM's penalty; its bands are many times too wide to be of use.
        With "sparse_laplace" each coefficient is zero or Laplace; report its bands.
    sampler : "auto", "gibbs" or "nuts"
        "auto" is Gibbs, the faster one. NUTS is for the twin only.
    num_chains, num_warmup, num_samples : int
        If the EM averages over shifts of the basis, each shift gets this many, and all are pooled.
    thinning : int or None
        Iterations per kept draw. None is 1; but Gibbs chains of 2,000 draws or more in all that
        fail their diagnostics go on at 4, and then 16, unless the problem is large.
    priors : PriorSettings, optional
    n_jobs : int
        Threads for the chains; by default every core. Results do not depend on it.
    random_state : int, Generator or None

    Attributes
    ----------
    idata_ : xarray.DataTree
        For ArviZ. `posterior` has `coef_function`, `weight`, `sigma`, `intercept` and any
        `covariate_coef`, each (chain, draw, component, ...) in the user's units, relabelled to
        match the EM. With a dict X, each predictor has a `coef_function_<name>`.
    draws_ : penalized.Draws
    coef_functions_, intercepts_, sigmas_, weights_, covariate_coefs_, responsibilities_
        Posterior means, with the EM's shapes and units.
    labels_ : (n,) array
    inclusion_probabilities_ : (C, p) array, or a dict of them; None for the twin
        The probability that each wavelet coefficient of the unshifted basis is not zero.
    wavelet_levels_ : (p,) array, or a dict of them
        0 for scaling coefficients, 1 for the coarsest details, and so on.
    diagnostics_ : Diagnostics
    converged_ : bool
        Whether the diagnostics found no problem. If they did, `fit` warns.
    em_ : WaveletMixtureRegression
    sampler_ : str
    thinning_ : int
    """

    def __init__(
        self,
        prior: str = "laplace",
        *,
        sampler: str = "auto",
        num_chains: int = 4,
        num_warmup: int = 1000,
        num_samples: int = 1000,
        thinning: int | None = None,
        priors: PriorSettings | None = None,
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> None:
        self.prior = prior
        self.sampler = sampler
        self.num_chains = num_chains
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.thinning = thinning
        self.priors = priors
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any,
        grid: Any = None,
        covariates: Any = None,
        *,
        mask: Any = None,
        init: WaveletMixtureRegression | None = None,
    ) -> Self:
        """Sample the posterior.

        The data are as in `WaveletMixtureRegression.fit`. `init` is an EM fitted on them, whose
        grid and mask then hold; or one to be fitted; by default, one with default settings.
        """
        from wbfmr_bayes._posterior.sampling import sample_posterior  # Loads JAX.

        plan = self._plan()
        if init is None:
            init = WaveletMixtureRegression(random_state=plan.seed)
        if not isinstance(init, WaveletMixtureRegression):
            raise InputError(f"init must be a WaveletMixtureRegression, not {type(init).__name__}.")
        if hasattr(init, "labels_"):
            init._layout.check_same(grid, mask)
            em = copy.copy(init)  # The user may fit theirs again.
        else:
            em = clone(init).fit(X, y, grid, covariates, mask=mask)
        sample = em._read_training_again(X, y, covariates)

        thinnings = self._thinnings(em, plan.sampler)
        for thinning, idata in zip(
            thinnings, sample_posterior(em, sample, plan, thinnings), strict=True
        ):
            idata.attrs = {"prior": plan.prior, "sampler": plan.sampler, "thinning": thinning}
            self._publish(em, idata, sample)
            if thinning == thinnings[-1] or self.converged_:
                break
            if thinning > 1 and self.diagnostics_.r_hat > FAR_APART:
                break  # Different modes: four times as long again would not join them.
        if plan.num_chains == 1:
            warnings.warn("One chain cannot show convergence.", ConvergenceWarning, stacklevel=2)
        elif not self.converged_:
            warnings.warn(self._describe_problems(), ConvergenceWarning, stacklevel=2)
        return self

    def band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """The "pointwise" or "simultaneous" credible band, conditional on the EM's C and j0."""
        check_is_fitted(self)
        return self.draws_.band(prob, kind)

    def plot(
        self,
        ax: Any = None,
        predictor: str | None = None,
        prob: float = 0.95,
        kind: str = "pointwise",
    ) -> Any:
        """Draw the posterior means with their band on Matplotlib axes, and return the axes."""
        check_is_fitted(self)
        return self.draws_.plot(ax, predictor, prob, kind)

    def summary(self, prob: float = 0.95) -> str:
        """The scalars' means and intervals, and the state of the chains, as text."""
        check_is_fitted(self)
        checks = self.diagnostics_
        lines = [
            f"{PRIOR_NAMES[self.prior]} posterior by {self.sampler_}: {len(self.draws_):,} draws, "
            f"R-hat at most {rounded_up(checks.r_hat)}, ESS at least {checks.ess // 1:.0f}",
            self.draws_.intervals(prob).to_string(float_format="{:.4g}".format),
        ]
        return Summary("\n".join(lines if self.converged_ else [*lines, self._describe_problems()]))

    def model_data(self, X: Any, y: Any, covariates: Any = None) -> ModelData:
        """The argument of this fit's NumPyro model (unshifted), from the data that it was given."""
        check_is_fitted(self)
        sample = self.em_._read_training_again(X, y, covariates)
        priors = self.priors or PriorSettings()
        return model_data(self.em_._shift_fits[0], self._design, sample, priors)

    @property
    def diagnostics_(self) -> Diagnostics:
        if not self._checked:
            self._checked.append(diagnose(self.idata_, self._layout))
        return self._checked[0]

    @property
    def converged_(self) -> bool:
        return not self.diagnostics_.problems

    def _plan(self) -> Plan:
        check_choice("prior", self.prior, PRIORS)
        check_choice("sampler", self.sampler, SAMPLERS)
        if self.sampler == "nuts" and self.prior != "laplace":
            raise InputError("NUTS cannot sample the sparse prior's indicators: use Gibbs.")
        if not isinstance(self.priors, PriorSettings | None):
            raise InputError(f"priors must be a PriorSettings, not {self.priors!r}.")
        count_workers(self.n_jobs)
        if self.thinning is not None:
            check_count("thinning", self.thinning)
        return Plan(
            self.prior,
            "gibbs" if self.sampler == "auto" else self.sampler,
            self.priors or PriorSettings(),
            check_count("num_chains", self.num_chains),
            check_count("num_warmup", self.num_warmup, 0),
            check_count("num_samples", self.num_samples),
            self.n_jobs,
            as_seed(self.random_state),
        )

    def _thinnings(self, em: WaveletMixtureRegression, sampler: str) -> list[int]:
        if self.thinning is not None:
            return [self.thinning]
        draws = self.num_chains * self.num_samples
        if sampler == "nuts" or draws < 5 * ESS_TARGET or self.num_chains == 1:
            return [1]
        n, p = len(em.labels_), em._design.n_columns
        cost = draws * em.n_shifts_ * (n * p * min(n, em.n_components_ * p) + 2e6)
        return [1, *(step for step in (4, 16) if step * cost < _LENGTHENING_BUDGET)]

    def _publish(
        self, em: WaveletMixtureRegression, idata: xr.DataTree, sample: Sample | None
    ) -> None:
        """Derive the public attributes. Without `sample`, `responsibilities_` must be set."""
        layout, design = self._layout, self._design = em._layout, em._design
        self.em_, self.idata_, self.grid_ = em, idata, em.grid_
        self.n_components_, self.covariate_names_ = em.n_components_, em.covariate_names_
        for name in FEATURES:
            self.__dict__.pop(name, None)
            if hasattr(em, name):
                setattr(self, name, getattr(em, name))
        self.sampler_, self.thinning_ = str(idata.attrs["sampler"]), int(idata.attrs["thinning"])
        self._checked: list[Diagnostics] = []

        functions, scalars = from_user_scale(layout, idata["posterior"].to_dataset())
        means = {name: values.mean(axis=0, dtype=float) for name, values in functions.items()}
        self.coef_functions_ = layout.as_given(means)
        self.draws_ = Draws(layout, functions, scalars, self.coef_functions_)
        self.weights_, self.sigmas_, self.intercepts_, self.covariate_coefs_ = (
            values.mean(axis=0) for values in scalars.values()
        )
        if sample is not None:
            self.responsibilities_ = self._responsibilities(sample)
        self.labels_ = self.responsibilities_.argmax(axis=1)
        self.wavelet_levels_ = layout.as_given(
            {k: b.basis.levels for k, b in design.blocks.items()}
        )
        self.inclusion_probabilities_ = None
        if "inclusion" in idata["standardised"]:
            inclusion = idata["standardised"].dataset["inclusion"].values
            by_name = {name: inclusion[:, span] for name, span in design.spans.items()}
            self.inclusion_probabilities_ = layout.as_given(by_name)

    def _draws(self) -> Sequence[MixtureParameters]:
        draws = parameters_in(self.idata_["standardised"].dataset)
        n_chains, n_draws = draws.weights.shape[:2]
        starts = range(0, n_draws, _BATCH)
        return [draws[c][start : start + _BATCH] for c in range(n_chains) for start in starts]

    def _describe_problems(self) -> str:
        checks = self.diagnostics_
        return (
            f"The {PRIOR_NAMES[self.prior]} chains have not converged: "
            f"{'; '.join(checks.problems)}. {checks.advice}"
        )
