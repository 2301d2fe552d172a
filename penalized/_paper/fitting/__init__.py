"""From settings and a sample to a fitted mixture, and that fit repeated on other rows."""

from penalized._paper.fitting.describe import describe_model, modelled
from penalized._paper.fitting.estimation import SamplingVariance
from penalized._paper.fitting.fit_checks import OUTLYING
from penalized._paper.fitting.fitted import FittedMixture, WaveletFit
from penalized._paper.fitting.powers import on_best_scale
from penalized._paper.fitting.principal import fit_principal
from penalized._paper.fitting.refitting import refit
from penalized._paper.fitting.settings import PrincipalSettings, Settings, WaveletSettings
from penalized._paper.fitting.shifts import Recipe, ShiftFit
from penalized._paper.fitting.wavelets import fit_wavelets, search_again
