"""Posteriors, comparisons and reports for wavelet mixtures of scalar-on-function regressions."""

import typing as _typing

from penalized._internal import __version__ as __version__
from penalized._internal import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from wbfmr_bayes._api.compare import compare as compare
    from wbfmr_bayes._api.comparison import Comparison as Comparison
    from wbfmr_bayes._api.estimator import BayesianWaveletMixture as BayesianWaveletMixture
    from wbfmr_bayes._api.files import load as load
    from wbfmr_bayes._api.files import save as save
    from wbfmr_bayes._api.flexible import FlexiblePosterior as FlexiblePosterior
    from wbfmr_bayes._best.model import flexible_model as flexible_model
    from wbfmr_bayes._best.problem import FlexibleModelData as FlexibleModelData
    from wbfmr_bayes._posterior.diagnostics import Diagnostics as Diagnostics
    from wbfmr_bayes._posterior.gibbs import BlockedGibbs as BlockedGibbs
    from wbfmr_bayes._posterior.models import dictionary_model as dictionary_model
    from wbfmr_bayes._posterior.models import laplace_model as laplace_model
    from wbfmr_bayes._posterior.models import sparse_laplace_model as sparse_laplace_model
    from wbfmr_bayes._posterior.priors import ModelData as ModelData
    from wbfmr_bayes._posterior.priors import PriorSettings as PriorSettings

_HOMES = {
    "wbfmr_bayes._api.compare": "compare",
    "wbfmr_bayes._api.comparison": "Comparison",
    "wbfmr_bayes._api.estimator": "BayesianWaveletMixture",
    "wbfmr_bayes._api.files": "load save",
    "wbfmr_bayes._api.flexible": "FlexiblePosterior",
    "wbfmr_bayes._best.model": "flexible_model",
    "wbfmr_bayes._best.problem": "FlexibleModelData",
    "wbfmr_bayes._posterior.diagnostics": "Diagnostics",
    "wbfmr_bayes._posterior.gibbs": "BlockedGibbs",
    "wbfmr_bayes._posterior.models": "dictionary_model laplace_model sparse_laplace_model",
    "wbfmr_bayes._posterior.priors": "ModelData PriorSettings",
}
__getattr__, __dir__, __all__ = _lazy_exports(__name__, _HOMES)
