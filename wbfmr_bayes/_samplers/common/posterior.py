"""A sampled posterior: one frozen value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from penalized._inference import Draws, packed_functions, scalars_of
from penalized._paper.fitting import WaveletFit
from penalized._paper.model import Design
from penalized._paper.uncertainty import Predictive
from penalized._types import Arrays
from penalized._wording import counted
from wbfmr_bayes._models.priors import PRIOR_NAMES
from wbfmr_bayes._samplers.common.budget import Stop
from wbfmr_bayes._samplers.common.derived import in_batches
from wbfmr_bayes._samplers.common.diagnostics import Diagnostics, diagnose
from wbfmr_bayes._samplers.common.inference_data import (
    KNOWN_FUNCTION,
    from_user_scale,
    functions_in,
    parameters_in,
)
from wbfmr_bayes._samplers.common.plan import SamplerSettings

_FIXED_CAVEAT = (
    "Regions from the sparse prior on a fixed basis are wrong more often than they claim, when the "
    "basis does not suit the function. Take them from basis='dictionary'."
)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A posterior's draws, relabelled to match a fit, and the summaries derived from them."""

    mixture: WaveletFit
    settings: SamplerSettings
    idata: xr.DataTree
    responsibilities: np.ndarray  # (S, C) by subject, averaged over the draws
    # If `idata` is `evenly_thinned`, `checks` are the diagnostics of all the draws, and `whole`
    # holds all those draws. A saved file leaves `whole` out.
    checks: Diagnostics | None = None
    whole: xr.DataTree | None = None

    @property
    def prior(self) -> str:
        return str(self.idata.attrs["prior"])

    @property
    def sampler(self) -> str:
        return str(self.idata.attrs["sampler"])

    @property
    def basis(self) -> str:
        return str(self.idata.attrs.get("basis", "fixed"))

    @property
    def thinning(self) -> int:
        return int(self.idata.attrs["thinning"])

    @property
    def n_chains(self) -> int:
        return int(self.idata["posterior"].sizes["chain"])

    @property
    def draws_sampled(self) -> int:
        """The number of draws in each chain, before any were left out to save room."""
        return int(self.idata.attrs.get("draws_sampled", self.idata["posterior"].sizes["draw"]))

    @cached_property
    def draws(self) -> Draws:
        """The draws of the functions and scalars in the user's units, with the chains joined."""
        layout = self.mixture.layout
        functions, scalars, gates = from_user_scale(layout, self.idata["posterior"].to_dataset())
        caveat = _FIXED_CAVEAT if (self.prior, self.basis) == ("sparse_laplace", "fixed") else ""
        return Draws(
            layout, functions, scalars, layout.as_given(self._means(functions)), 0, caveat, gates
        )

    @cached_property
    def known_draws(self) -> Draws | None:
        """The draws of the known groups' functions, which have no other parameters; or None."""
        layout = self.mixture.layout
        functions = functions_in(layout, self.idata["posterior"].to_dataset(), KNOWN_FUNCTION)
        if not functions:
            return None
        absent = np.full((len(self.draws), layout.n_contrasts + 1), np.nan)
        effects = np.full((*absent.shape, len(layout.coding.names)), np.nan)
        scalars = {"weight": absent, "sigma": absent, "level": absent, "covariate_coef": effects}
        return Draws(layout, functions, scalars, layout.as_given(self._means(functions)))

    @property
    def functions(self) -> Arrays:
        """The posterior mean of each predictor's coefficient functions."""
        return self.mixture.layout.by_name(self.draws.estimate)

    @cached_property
    def gate_functions(self) -> Arrays:
        """The posterior mean of the gate's functions, for each predictor that has them."""
        return self._means(packed_functions(self.draws, of_gate=True))

    def _means(self, functions: Arrays) -> Arrays:
        """Return the means of the packed draws `functions`, on the user's grids."""
        means = {name: values.mean(axis=0, dtype=float) for name, values in functions.items()}
        return self.mixture.layout.unpack(means)

    @cached_property
    def scalars(self) -> Arrays:
        """The posterior mean of each scalar parameter."""
        return {name: values.mean(axis=0) for name, values in scalars_of(self.draws).items()}

    @property
    def inclusion(self) -> Arrays | None:
        """The wavelets' inclusion probabilities by predictor, or None if the posterior has none."""
        if "inclusion" not in self.idata["standardised"]:
            return None
        values = self.idata["standardised"].dataset["inclusion"].values
        return {name: values[:, span] for name, span in self.mixture.design.spans.items()}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self.checks or diagnose(self.idata, self.mixture.layout)

    @property
    def converged(self) -> bool:
        return not self.diagnostics.problems

    def describe_problems(self) -> str:
        """Return a warning's text, which lists the failed checks and says what to do."""
        problems = "; ".join(self.diagnostics.problems)
        sentences = [f"The {PRIOR_NAMES[self.prior]} chains have not converged: {problems}."]
        if stopped := self.idata.attrs.get("stopped"):
            sentences.append(f"{Stop[stopped].value}, at {counted(self.thinning, 'sweep')} a draw.")
        return " ".join([*sentences, self.diagnostics.advice])


def predictive_of(design: Design, idata: xr.DataTree) -> Predictive:
    """Return a `Predictive` that works through the draws in `idata` in batches."""
    return Predictive(design, in_batches(parameters_in(idata["standardised"].to_dataset())))
