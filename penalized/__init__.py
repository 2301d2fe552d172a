"""Ciarleglio and Ogden's wavelet-based mixture of scalar-on-function regressions."""

import typing as _typing

from penalized._lazy import lazy_exports as _lazy_exports
from penalized._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from penalized._errors import DataWarning as DataWarning
    from penalized._errors import DegenerateFitError as DegenerateFitError
    from penalized._errors import InputError as InputError
    from penalized._estimators.flexible import (
        FlexibleMixtureRegression as FlexibleMixtureRegression,
    )
    from penalized._estimators.fpc import FPCMixtureRegression as FPCMixtureRegression
    from penalized._estimators.functions import assess_groups as assess_groups
    from penalized._estimators.functions import bootstrap as bootstrap
    from penalized._estimators.wavelet import WaveletMixtureRegression as WaveletMixtureRegression
    from penalized._estimators.wrappers import MixtureClassifier as MixtureClassifier
    from penalized._estimators.wrappers import MixtureRegressor as MixtureRegressor
    from penalized._evidence.evidence import Evidence as Evidence
    from penalized._inference.bands import Band as Band
    from penalized._inference.draws import Draws as Draws
    from penalized._long import curves_from_long as curves_from_long
    from penalized._simulate import SimulatedData as SimulatedData
    from penalized._simulate import simulate as simulate
    from penalized._solver.fit import MixtureFit as MixtureFit
    from penalized._solver.fit import fit_mixture as fit_mixture

_HOMES = {
    "penalized._errors": ("DataWarning DegenerateFitError InputError"),
    "penalized._estimators.flexible": ("FlexibleMixtureRegression"),
    "penalized._estimators.fpc": ("FPCMixtureRegression"),
    "penalized._estimators.functions": ("assess_groups bootstrap"),
    "penalized._estimators.wavelet": ("WaveletMixtureRegression"),
    "penalized._estimators.wrappers": ("MixtureClassifier MixtureRegressor"),
    "penalized._evidence.evidence": ("Evidence"),
    "penalized._inference.bands": ("Band"),
    "penalized._inference.draws": ("Draws"),
    "penalized._long": ("curves_from_long"),
    "penalized._simulate": ("SimulatedData simulate"),
    "penalized._solver.fit": ("MixtureFit fit_mixture"),
}
__getattr__, __dir__, __all__ = _lazy_exports(__name__, _HOMES)
