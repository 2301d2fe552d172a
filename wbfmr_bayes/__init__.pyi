from ._api.compare import compare as compare
from ._api.comparison import Comparison as Comparison
from ._api.estimator import BayesianWaveletMixture as BayesianWaveletMixture
from ._api.files import load as load
from ._api.files import save as save
from ._api.flexible import FlexiblePosterior as FlexiblePosterior
from ._best.model import flexible_model as flexible_model
from ._best.problem import FlexibleModelData as FlexibleModelData
from ._posterior.diagnostics import Diagnostics as Diagnostics
from ._posterior.gibbs import BlockedGibbs as BlockedGibbs
from ._posterior.models import dictionary_model as dictionary_model
from ._posterior.models import laplace_model as laplace_model
from ._posterior.models import sparse_laplace_model as sparse_laplace_model
from ._posterior.priors import ModelData as ModelData
from ._posterior.priors import PriorSettings as PriorSettings

__version__: str
