from ._api.compare import compare as compare
from ._api.comparison import Comparison as Comparison
from ._api.estimator import BayesianWaveletMixture as BayesianWaveletMixture
from ._api.files import load as load
from ._api.files import save as save
from ._api.flexible import FlexiblePosterior as FlexiblePosterior
from ._models.flexible import flexible_model as flexible_model
from ._models.paper import dictionary_model as dictionary_model
from ._models.paper import laplace_model as laplace_model
from ._models.paper import sparse_laplace_model as sparse_laplace_model
from ._models.priors import ModelData as ModelData
from ._models.priors import PriorSettings as PriorSettings
from ._models.structure import FlexibleModelData as FlexibleModelData
from ._report.power import plot_power as plot_power
from ._samplers.common.diagnostics import Diagnostics as Diagnostics
from ._samplers.gibbs.kernel import BlockedGibbs as BlockedGibbs

__version__: str
