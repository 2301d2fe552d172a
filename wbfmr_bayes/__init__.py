"""Posteriors, comparisons and reports for wavelet mixtures of scalar-on-function regressions."""

import typing as _typing

from penalized._lazy import lazy_exports as _lazy_exports
from penalized._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from wbfmr_bayes._comparison.compare import compare as compare
    from wbfmr_bayes._comparison.result import Comparison as Comparison
    from wbfmr_bayes._posterior.diagnostics import Diagnostics as Diagnostics
    from wbfmr_bayes._posterior.estimator import BayesianWaveletMixture as BayesianWaveletMixture
    from wbfmr_bayes._posterior.gibbs import BlockedGibbs as BlockedGibbs
    from wbfmr_bayes._posterior.models import laplace_model as laplace_model
    from wbfmr_bayes._posterior.models import sparse_laplace_model as sparse_laplace_model
    from wbfmr_bayes._posterior.priors import ModelData as ModelData
    from wbfmr_bayes._posterior.priors import PriorSettings as PriorSettings
    from wbfmr_bayes._storage.netcdf import load as load
    from wbfmr_bayes._storage.netcdf import save as save

_HOMES = {
    "BayesianWaveletMixture": "._posterior.estimator",
    "BlockedGibbs": "._posterior.gibbs",
    "Comparison": "._comparison.result",
    "Diagnostics": "._posterior.diagnostics",
    "ModelData": "._posterior.priors",
    "PriorSettings": "._posterior.priors",
    "compare": "._comparison.compare",
    "laplace_model": "._posterior.models",
    "load": "._storage.netcdf",
    "save": "._storage.netcdf",
    "sparse_laplace_model": "._posterior.models",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy_exports(__name__, _HOMES)
