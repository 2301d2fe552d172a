"""The Bayesian estimator."""

from __future__ import annotations

from typing import Self

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from penalized._internal import (
    Covariates,
    Draws,
    Grids,
    InputError,
    Masks,
    MixturePredictions,
    Predictors,
    RandomState,
    Summary,
    WaveletMixtureRegression,
    estimator_for,
    read_again,
    settings_from,
)
from wbfmr_bayes._api.bands import PosteriorBands
from wbfmr_bayes._api.validation import validate_inputs
from wbfmr_bayes._posterior.dictionary_chains import with_atoms
from wbfmr_bayes._posterior.plan import SamplerSettings
from wbfmr_bayes._posterior.posterior import Posterior, predictive_of
from wbfmr_bayes._posterior.priors import PRIOR_NAMES, ModelData, PriorSettings, model_data
from wbfmr_bayes._posterior.sampling import sample_posterior
from wbfmr_bayes._result.job import fitted


class BayesianWaveletMixture(PosteriorBands, MixturePredictions):
    """The posterior of a wavelet mixture, with C and the start taken from an EM fit.

    Parameters
    ----------
    prior : "laplace" or "sparse_laplace"
        "laplace" is the twin of the EM's penalty; its bands are many times too wide to be of use.
        With "sparse_laplace" a function has a few terms, of Laplace heights; report its bands.
    basis : "auto", "dictionary" or "fixed"
        The sparse prior's terms: wavelet atoms at every shift and level, or the EM's basis. "auto"
        is the dictionary, unless `priors` changes a number that only the fixed basis has.
    sampler : "auto", "gibbs" or "nuts"
        "auto" is Gibbs, the faster one. NUTS is for the twin only.
    num_chains, num_warmup, num_samples : int
        If the EM averages over shifts of the basis, there are this many chains for each.
    thinning : int or None
        Sweeps per kept draw. With None, Gibbs chains of 2,000 draws or more in all go on at ever
        more, until they pass their diagnostics or a budget ends.
    priors : PriorSettings, optional
    n_jobs : int
        Workers for the chains; by default every core. Results do not depend on it.
    random_state : int, Generator or None

    Attributes
    ----------
    idata_ : xarray.DataTree
        For ArviZ. `posterior` has `coef_function`, `weight`, `sigma`, `intercept` and any
        `covariate_coef`, each (chain, draw, component, ...) in the user's units, relabelled to
        match the EM. With a dict X, each predictor has a `coef_function_<name>`. A gate adds
        `gate_intercept`, and any `gate_coef` and `gate_function`; t errors add `df`, and repeated
        rows `subject_sd`. `log_likelihood` is by subject.
    draws_ : penalized.Draws
        The draws behind the bands, means and predictions. If a fixed basis gives more than 2²³
        numbers, as on images, these are evenly thinned to no fewer than 1,000, and only they are
        saved. The diagnostics are always of all the draws.
    coef_functions_, intercepts_, sigmas_, weights_, covariate_coefs_, responsibilities_, df_,
    subject_sds_
        Posterior means, with the EM's shapes and units.
    gated_, gate_intercepts_, gate_coefs_, gate_functions_
        Likewise. The weights have a gate if the EM kept one.
    labels_ : (n,) array
    inclusion_probabilities_ : (C, p) array, or a dict of them; None for the twin
        The probability that each wavelet coefficient of the unshifted basis is not zero. With the
        dictionary, where few are exactly zero: that it exceeds its standard error.
    wavelet_levels_ : (p,) array, or a dict of them
        0 for scaling coefficients, 1 for the coarsest details, and so on.
    diagnostics_ : Diagnostics
    converged_ : bool
        Whether the diagnostics found no problem. If they did, `fit` warns.
    em_ : WaveletMixtureRegression
    sampler_, basis_ : str
    thinning_ : int
    """

    def __init__(
        self,
        prior: str = "laplace",
        *,
        basis: str = "auto",
        sampler: str = "auto",
        num_chains: int = 4,
        num_warmup: int = 1000,
        num_samples: int = 1000,
        thinning: int | None = None,
        priors: PriorSettings | None = None,
        n_jobs: int | None = -1,
        random_state: RandomState = 0,
    ) -> None:
        self.prior = prior
        self.basis = basis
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
        X: Predictors,
        y: ArrayLike,
        grid: Grids = None,
        covariates: Covariates = None,
        *,
        mask: Masks = None,
        init: WaveletMixtureRegression | None = None,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
    ) -> Self:
        """Sample the posterior.

        The data are as in `WaveletMixtureRegression.fit`. `init` is an EM fitted on them, whose
        grid and mask then hold; or one to be fitted; by default, one with default settings.
        Its family, limits and transform are the posterior's too.
        """
        plan = settings_from(SamplerSettings, self).plan()
        if init is None:
            init = WaveletMixtureRegression(random_state=plan.seed)
        if not isinstance(init, WaveletMixtureRegression):
            raise InputError(f"init must be a WaveletMixtureRegression, not {type(init).__name__}.")
        start, layout, sample = validate_inputs(init, X, y, grid, covariates, mask, gate, subjects)
        mixture = fitted(start, layout, sample)
        return self._show(sample_posterior(mixture, sample, plan), estimator_for(mixture, init))

    def summary(self, prob: float = 0.95) -> str:
        """The scalars' means and intervals, and the state of the chains, as text."""
        table = self._draws().intervals(prob)
        title = f"{PRIOR_NAMES[self.prior]} posterior by {self.sampler_}"
        return Summary(self._describe(title, table))

    def model_data(
        self,
        X: Predictors,
        y: ArrayLike,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
    ) -> ModelData:
        """The argument of this fit's NumPyro model (unshifted), from the data that it was given."""
        check_is_fitted(self)
        mixture, sample = read_again(self.em_, X, y, covariates, gate, subjects)
        priors = self.priors or PriorSettings()
        if self.basis_ == "dictionary":
            return with_atoms(mixture, sample, priors)[1]
        return model_data(mixture.shifts[0], mixture.design, sample, priors)

    def _draws(self) -> Draws:
        check_is_fitted(self)
        return self.draws_

    def _show(self, posterior: Posterior, em: WaveletMixtureRegression) -> Self:
        layout, design = posterior.mixture.layout, posterior.mixture.design
        self._show_estimates(
            layout,
            predictive_of(design, posterior.idata),
            posterior.functions,
            posterior.scalars,
            posterior.gate_functions,
            posterior.responsibilities[posterior.mixture.members],
        )
        self._posterior, self.em_ = posterior, em
        self.idata_ = posterior.idata if posterior.whole is None else posterior.whole
        self.draws_ = posterior.draws
        self.sampler_, self.thinning_ = posterior.sampler, posterior.thinning
        self.basis_ = posterior.basis
        levels = {name: block.basis.levels for name, block in design.blocks.items()}
        self.wavelet_levels_, inclusion = layout.as_given(levels), posterior.inclusion
        self.inclusion_probabilities_ = None if inclusion is None else layout.as_given(inclusion)
        return self


def posterior_of(estimator: BayesianWaveletMixture) -> Posterior:
    """The value that a fitted estimator shows."""
    check_is_fitted(estimator)
    return estimator._posterior


def bayesian_for(posterior: Posterior, em: WaveletMixtureRegression) -> BayesianWaveletMixture:
    """A new estimator that shows `posterior`, where `em` shows the fit that started it."""
    return BayesianWaveletMixture(**vars(posterior.settings))._show(posterior, em)
