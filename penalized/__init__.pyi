from ._errors import DataWarning as DataWarning
from ._errors import DegenerateFitError as DegenerateFitError
from ._errors import InputError as InputError
from ._estimators.flexible import FlexibleMixtureRegression as FlexibleMixtureRegression
from ._estimators.fpc import FPCMixtureRegression as FPCMixtureRegression
from ._estimators.functions import assess_groups as assess_groups
from ._estimators.functions import bootstrap as bootstrap
from ._estimators.wavelet import WaveletMixtureRegression as WaveletMixtureRegression
from ._estimators.wrappers import MixtureClassifier as MixtureClassifier
from ._estimators.wrappers import MixtureRegressor as MixtureRegressor
from ._flexible.verdict.evidence import Evidence as Evidence
from ._flexible.verdict.known_groups import KnownGroups as KnownGroups
from ._inference.bands import Band as Band
from ._inference.draws import Draws as Draws
from ._long import curves_from_long as curves_from_long
from ._paper.solver.fit import MixtureFit as MixtureFit
from ._paper.solver.fit import fit_mixture as fit_mixture
from ._simulate import SimulatedData as SimulatedData
from ._simulate import simulate as simulate

__version__: str
