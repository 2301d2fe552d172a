"""Ciarleglio and Ogden's wavelet-based mixture of scalar-on-function regressions."""

import typing as _typing

from penalized._lazy import lazy_exports as _lazy_exports
from penalized._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from penalized._bands import Band as Band
    from penalized._bands import Draws as Draws
    from penalized._bootstrap import bootstrap as bootstrap
    from penalized._errors import DataWarning as DataWarning
    from penalized._errors import DegenerateFitError as DegenerateFitError
    from penalized._errors import InputError as InputError
    from penalized._fpc_mixture import FPCMixtureRegression as FPCMixtureRegression
    from penalized._long import curves_from_long as curves_from_long
    from penalized._simulate import SimulatedData as SimulatedData
    from penalized._simulate import simulate as simulate
    from penalized._solver.fit import MixtureFit as MixtureFit
    from penalized._solver.fit import fit_mixture as fit_mixture
    from penalized._wavelet_mixture import WaveletMixtureRegression as WaveletMixtureRegression

_HOMES = {
    "Band": "._bands",
    "DataWarning": "._errors",
    "DegenerateFitError": "._errors",
    "Draws": "._bands",
    "FPCMixtureRegression": "._fpc_mixture",
    "InputError": "._errors",
    "MixtureFit": "._solver.fit",
    "SimulatedData": "._simulate",
    "WaveletMixtureRegression": "._wavelet_mixture",
    "bootstrap": "._bootstrap",
    "curves_from_long": "._long",
    "fit_mixture": "._solver.fit",
    "simulate": "._simulate",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy_exports(__name__, _HOMES)
