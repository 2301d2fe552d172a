"""The estimator `BayesianWaveletMixture`, which samples the posterior of the paper's model."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from penalized._errors import InputError
from penalized._estimators import (
    MixturePredictions,
    WaveletMixtureRegression,
    estimator_for,
    read_again,
    settings_from,
)
from penalized._inference import Draws
from penalized._types import Covariates, Grids, Masks, Predictors, RandomState
from penalized._wording import Summary
from wbfmr_bayes._api.bands import PosteriorBands
from wbfmr_bayes._api.validation import validate_inputs
from wbfmr_bayes._models.priors import PRIOR_NAMES, ModelData, PriorSettings, model_data, with_atoms
from wbfmr_bayes._result.job import fitted
from wbfmr_bayes._samplers.common.plan import SamplerSettings
from wbfmr_bayes._samplers.common.posterior import Posterior, predictive_of
from wbfmr_bayes._samplers.paper import sample_posterior


class BayesianWaveletMixture(PosteriorBands, MixturePredictions):
    """The posterior of the paper's model, a mixture of regressions on wavelet coefficients.

    An EM fit supplies the number of components, C, and the starting values of the chains.

    Parameters
    ----------
    prior : {"laplace", "sparse_laplace"}
        "laplace" gives the twin, whose prior matches the EM's penalty; its bands are many times too
        wide to be of use. With "sparse_laplace" a function is a sum of a few atoms, whose heights
        have Laplace priors. Report the bands of that one.
    basis : {"auto", "dictionary", "fixed"}
        The atoms of the sparse prior: wavelets at every shift and level ("dictionary"), or the EM's
        basis ("fixed"). "auto" is the dictionary, unless `priors` changes a hyperparameter that
        only the fixed basis has.
    sampler : {"auto", "gibbs", "nuts"}
        "auto" is the Gibbs sampler, which is the faster one. NUTS is for the twin only.
    num_chains : int
        The number of chains. If the EM averages over shifts of the basis, there are this many
        chains for each shift.
    num_warmup : int
        The number of sweeps that are discarded at the start of each chain.
    num_samples : int
        The number of draws that are kept from each chain.
    thinning : int or None
        The number of sweeps for each kept draw. With None, Gibbs chains that have 2,000 draws or
        more in all are continued with ever more thinning, until they pass their checks, stop
        improving or reach a limit on the work.
    priors : PriorSettings, optional
        The hyperparameters of the prior.
    n_jobs : int or None
        The number of workers for the chains; by default every core. Results do not depend on it.
    random_state : int, numpy.random.Generator or None
        The source of all random numbers.

    Attributes
    ----------
    idata_ : xarray.DataTree
        The draws; `to_arviz` readies them for ArviZ. The group `posterior` has `coef_function`,
        `weight`, `sigma`, `intercept` and any `covariate_coef`, each with the dimensions (chain,
        draw, component, ...), in the user's units, and relabelled to match the EM. With a dict X,
        each predictor has a `coef_function_<name>`. A gate adds `gate_intercept`, and any
        `gate_coef` and `gate_function`; t errors add `df`, and repeated rows add `subject_sd`. The
        group `log_likelihood` has a value for each subject.
    draws_ : penalized.Draws
        The draws behind the bands, means and predictions. If a fixed basis gives more than 2²³
        numbers, as on images, these are evenly thinned to no fewer than 1,000, and only they are
        saved. The diagnostics are always of all the draws.
    coef_functions_, intercepts_, sigmas_, weights_, covariate_coefs_, subject_sds_ : array
        The posterior means of these parameters, with the shapes, units and meanings that they have
        in `WaveletMixtureRegression`. The functions are a dict if X was one.
    df_ : float
        The posterior mean of the degrees of freedom of t errors; infinite for other families.
    gated_ : bool
        Whether the weights have a gate, which they do if the EM kept one.
    gate_intercepts_, gate_coefs_, gate_functions_ : array
        The posterior means of the gate's parameters, as in `WaveletMixtureRegression`. Without a
        gate, the intercepts are the weights' own log odds, and the others are 0.
    responsibilities_ : array of shape (n, C)
        For each row, the posterior probability that its subject is in each component.
    labels_ : array of shape (n,)
        The likeliest component of each row.
    inclusion_probabilities_ : array of shape (C, p), a dict of them, or None
        The probability that each wavelet coefficient of the unshifted basis is not zero. With the
        dictionary few are exactly zero, so it is the probability that the coefficient exceeds its
        standard error. It is None for the twin.
    wavelet_levels_ : array of shape (p,), or a dict of them
        The level of each coefficient: 0 for scaling coefficients, 1 for the coarsest details, and
        so on.
    diagnostics_ : Diagnostics
        The convergence diagnostics of the chains.
    converged_ : bool
        Whether the diagnostics found no problem. If they found one, `fit` warns.
    em_ : WaveletMixtureRegression
        The EM fit from which the chains started.
    sampler_ : str
        The sampler that was used.
    basis_ : str
        The basis that was used.
    thinning_ : int
        The number of sweeps for each kept draw.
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

        Parameters
        ----------
        X, y, grid, covariates, mask, gate, subjects : array_like
            As in `WaveletMixtureRegression.fit`.
        init : WaveletMixtureRegression, optional
            An EM that is already fitted to these data, whose grid and mask are then used; or one to
            fit first. The default is one with default settings. The posterior takes its family,
            limits and transform.

        Returns
        -------
        BayesianWaveletMixture
            This estimator, fitted.
        """
        plan = settings_from(SamplerSettings, self).plan()
        if init is None:
            init = WaveletMixtureRegression(random_state=plan.seed)
        if not isinstance(init, WaveletMixtureRegression):
            raise InputError(f"init must be a WaveletMixtureRegression, not {type(init).__name__}.")
        start, layout, sample = validate_inputs(init, X, y, grid, covariates, mask, gate, subjects)
        mixture = fitted(start, layout, sample)
        posterior = sample_posterior(mixture, sample, plan)
        return self._set_fitted(posterior, estimator_for(mixture, init))

    def summary(self, prob: float = 0.95) -> str:
        """Return a summary of the posterior as text.

        Parameters
        ----------
        prob : float
            The posterior probability of the intervals.

        Returns
        -------
        str
            The state of the chains, and the mean and interval of each scalar parameter.
        """
        table = self._draws().intervals(prob)
        title = f"{PRIOR_NAMES[self._posterior.prior]} posterior by {self.sampler_}"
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
        """Return the argument that this fit's NumPyro model takes, for the unshifted basis.

        The estimator does not keep the curves, so pass the same data as to `fit`.

        Parameters
        ----------
        X, y, covariates, gate : array_like
            The training data, as they were given to `fit`.
        subjects : array of shape (n,), optional
            The id of each row's subject. By default, rows are grouped as they were in the fit.

        Returns
        -------
        ModelData
            The argument of `laplace_model`, `sparse_laplace_model` or `dictionary_model`, whichever
            matches this fit's prior and basis.
        """
        check_is_fitted(self)
        mixture, sample = read_again(self.em_, X, y, covariates, gate, subjects)
        priors = self._posterior.settings.priors or PriorSettings()
        if self.basis_ == "dictionary":
            return with_atoms(mixture, sample, priors)[1]
        return model_data(mixture.shifts[0], mixture.design, sample, priors)

    def _draws(self) -> Draws:
        check_is_fitted(self)
        return self.draws_

    def _set_fitted(self, posterior: Posterior, em: WaveletMixtureRegression) -> Self:
        """Set the fitted attributes from `posterior` and its starting fit `em`; return self."""
        layout = posterior.mixture.layout
        design = posterior.mixture.design
        self._show_estimates(
            layout,
            predictive_of(design, posterior.idata),
            posterior.functions,
            posterior.scalars,
            posterior.gate_functions,
            posterior.responsibilities[posterior.mixture.members],
        )
        self._posterior = posterior
        self.em_ = em
        self.__dict__.pop("idata_", None)  # It is made from the posterior on first use.
        self.draws_ = posterior.draws
        self.sampler_ = posterior.sampler
        self.thinning_ = posterior.thinning
        self.basis_ = posterior.basis
        levels = {name: block.basis.levels for name, block in design.blocks.items()}
        self.wavelet_levels_ = layout.as_given(levels)
        inclusion = posterior.inclusion
        self.inclusion_probabilities_ = None if inclusion is None else layout.as_given(inclusion)
        return self


def posterior_of(estimator: BayesianWaveletMixture) -> Posterior:
    """Return the `Posterior` that a fitted estimator wraps."""
    check_is_fitted(estimator)
    return estimator._posterior


def bayesian_for(posterior: Posterior, em: WaveletMixtureRegression) -> BayesianWaveletMixture:
    """Return a new fitted estimator that wraps `posterior`, whose chains started from `em`."""
    return BayesianWaveletMixture(**vars(posterior.settings))._set_fitted(posterior, em)
