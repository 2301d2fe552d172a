"""All that `wbfmr_bayes` takes from this package. Not for users: it changes between releases.

| From | What |
|---|---|
| `_fitting`, `_design`, `_model` | The fitted mixture, its parts, the checked sample, and fitting |
| `_estimators` | The estimators' base, and the ways between an estimator and its value |
| `_inference`, `_flexible`, `_evidence` | Draws, bands, predictions, flexible fits, the verdict |
| The rest | Errors, checks, wording, compilation, memory and parallel work |

Names load on first use, so that `--help` and the readers load neither Numba nor scikit-learn.
"""

from typing import TYPE_CHECKING

from penalized._lazy import lazy_exports
from penalized._version import __version__ as __version__

if TYPE_CHECKING:
    from penalized._checks import as_seed, check_choice, check_count, check_number
    from penalized._compiled.arrays import assign, dot, fill
    from penalized._compiled.cache import before_compiling
    from penalized._compiled.folder import cache_folder, prune
    from penalized._compiled.kernels import compile_callees, inlined, kernel
    from penalized._compiled.store import KERNELS
    from penalized._design.block import Block
    from penalized._design.covariates import GATE, CovariateCoding
    from penalized._design.design import Design
    from penalized._design.details import Details
    from penalized._design.domain import CurveDomain, Domain, ImageDomain
    from penalized._design.gate import GATE_SCALE, GateDesign
    from penalized._design.layout import SOLE, Layout
    from penalized._design.ranges import learn_column_ranges, learn_range
    from penalized._design.response import Scale
    from penalized._design.sample import Sample
    from penalized._design.training import read_training
    from penalized._design.wavelets import Wavelets
    from penalized._errors import (
        GROUPS_ASKED_FOR,
        NO_ERROR_LEFT,
        NOT_CONVERGED,
        RULE_DECIDED,
        DataWarning,
        InputError,
        warn_of,
    )
    from penalized._estimators.base import settings_from
    from penalized._estimators.flexible import FlexibleMixtureRegression, best_of, flexible_for
    from penalized._estimators.notebook import summary_and_plot
    from penalized._estimators.predictions import MixturePredictions
    from penalized._estimators.wavelet import (
        WaveletMixtureRegression,
        estimator_for,
        mixture_of,
        read_again,
        settings_of,
    )
    from penalized._evidence.best import BestFit, FlexibleSettings, find_best
    from penalized._evidence.comparison import GroupComparison
    from penalized._evidence.evidence import (
        CURVES_LEAD,
        NOT_SUPPORTED,
        SUPPORTED,
        UNDECIDED,
        Evidence,
        rounded_down,
    )
    from penalized._evidence.start import read_for_start
    from penalized._evidence.weigh import weigh_groups
    from penalized._fitting.describe import describe_model, modelled
    from penalized._fitting.estimation import SamplingVariance
    from penalized._fitting.fit_checks import OUTLYING
    from penalized._fitting.fitted import WaveletFit
    from penalized._fitting.powers import on_best_scale
    from penalized._fitting.refit import refit
    from penalized._fitting.settings import WaveletSettings
    from penalized._fitting.shifts import Recipe, ShiftFit
    from penalized._fitting.wavelets import fit_wavelets
    from penalized._flexible.candidate import Candidate, Data
    from penalized._flexible.censoring import censor_like
    from penalized._flexible.columns import Column, Inputs
    from penalized._flexible.density import BINARY, COUNT, Observations
    from penalized._flexible.describe import says_weights_follow_curves
    from penalized._flexible.fitted import FlexibleFit
    from penalized._flexible.forecast import Forecast
    from penalized._flexible.histories import Histories
    from penalized._flexible.johnson import LIGHTEST
    from penalized._flexible.likelihood import (
        BEND,
        CONSTANT,
        LINEAR,
        SHARED,
        Evaluation,
        Prior,
        TermArrays,
        evaluate,
        fill_gradient,
        fill_scores,
        log_prior,
    )
    from penalized._flexible.linearised import information_of
    from penalized._flexible.observed import gate_terms, knots_for
    from penalized._flexible.parts import (
        INDEX,
        MEAN,
        SCALE,
        SKEW,
        SLOPE,
        SPREAD,
        SPREAD_FAN,
        SPREAD_SKEW,
        SPREAD_TAIL,
        TAIL,
        WEIGHT,
        ZERO,
        count_parts,
    )
    from penalized._flexible.predictor import Blend, Predictor
    from penalized._flexible.prior import prior_for
    from penalized._flexible.random_effects import count_nodes
    from penalized._flexible.response import Response
    from penalized._flexible.summaries import Summaries
    from penalized._flexible.terms import (
        Term,
        index_function,
        largest_experts,
        parts_of,
        slopes_of,
        to_arrays,
        values_of,
    )
    from penalized._inference.bands import Band, are_enough, sign_of, tails
    from penalized._inference.baselines import COVERAGE
    from penalized._inference.bootstrap import BOOTSTRAP_CAVEAT, describe_failures, resample_fit
    from penalized._inference.draws import Draws, scalars_of, storage_type
    from penalized._inference.held_out import (
        BEST,
        CHOSEN,
        COVARIATES,
        MEAN_ONLY,
        PLS,
        SINGLE,
        cross_validate,
    )
    from penalized._inference.plot import (
        colour,
        draw_image,
        new_axes,
        pick_predictor,
        strongest_slice,
    )
    from penalized._inference.prediction import Predictive
    from penalized._inference.regions import REGION_COLUMNS, Place
    from penalized._inference.scalars import FURTHER_EFFECTS, FURTHER_SCALARS, name_scalars
    from penalized._lazy import lazy_exports
    from penalized._long import curves_from_long
    from penalized._memory import require_memory
    from penalized._model.family import FAMILIES
    from penalized._model.latent import (
        LOGISTIC,
        STUDENT,
        Responses,
        beyond,
        exact_part,
        student_height,
    )
    from penalized._model.mixture import Model, Rows
    from penalized._model.parameters import MixtureParameters, match_labels
    from penalized._model.subjects import Subjects
    from penalized._parallel import count_workers, reporting_to, run_tasks, start_stage
    from penalized._rehearsal import rehearse_scoring
    from penalized._selection.task import penalty_weights
    from penalized._simulate import simulate
    from penalized._types import (
        Arrays,
        ByPredictor,
        Canvas,
        Covariates,
        Grids,
        Masks,
        Predictors,
        RandomState,
    )
    from penalized._wording import Summary, counted, listed, naming_rows, quoted

_HOMES = {
    "penalized._checks": ("as_seed check_choice check_count check_number"),
    "penalized._compiled.arrays": ("assign dot fill"),
    "penalized._compiled.cache": ("before_compiling"),
    "penalized._compiled.folder": ("cache_folder prune"),
    "penalized._compiled.kernels": ("compile_callees inlined kernel"),
    "penalized._compiled.store": ("KERNELS"),
    "penalized._design.block": ("Block"),
    "penalized._design.covariates": ("CovariateCoding GATE"),
    "penalized._design.design": ("Design"),
    "penalized._design.details": ("Details"),
    "penalized._design.domain": ("CurveDomain Domain ImageDomain"),
    "penalized._design.gate": ("GATE_SCALE GateDesign"),
    "penalized._design.layout": ("Layout SOLE"),
    "penalized._design.ranges": ("learn_column_ranges learn_range"),
    "penalized._design.response": ("Scale"),
    "penalized._design.sample": ("Sample"),
    "penalized._design.training": ("read_training"),
    "penalized._design.wavelets": ("Wavelets"),
    "penalized._errors": (
        "DataWarning GROUPS_ASKED_FOR InputError NOT_CONVERGED NO_ERROR_LEFT RULE_DECIDED warn_of"
    ),
    "penalized._estimators.base": ("settings_from"),
    "penalized._estimators.flexible": ("FlexibleMixtureRegression best_of flexible_for"),
    "penalized._estimators.notebook": ("summary_and_plot"),
    "penalized._estimators.predictions": ("MixturePredictions"),
    "penalized._estimators.wavelet": (
        "WaveletMixtureRegression estimator_for mixture_of read_again settings_of"
    ),
    "penalized._evidence.best": ("BestFit FlexibleSettings find_best"),
    "penalized._evidence.comparison": ("GroupComparison"),
    "penalized._evidence.evidence": (
        "CURVES_LEAD Evidence NOT_SUPPORTED SUPPORTED UNDECIDED rounded_down"
    ),
    "penalized._evidence.start": ("read_for_start"),
    "penalized._evidence.weigh": ("weigh_groups"),
    "penalized._fitting.describe": ("describe_model modelled"),
    "penalized._fitting.estimation": ("SamplingVariance"),
    "penalized._fitting.fit_checks": ("OUTLYING"),
    "penalized._fitting.fitted": ("WaveletFit"),
    "penalized._fitting.powers": ("on_best_scale"),
    "penalized._fitting.refit": ("refit"),
    "penalized._fitting.settings": ("WaveletSettings"),
    "penalized._fitting.shifts": ("Recipe ShiftFit"),
    "penalized._fitting.wavelets": ("fit_wavelets"),
    "penalized._flexible.candidate": ("Candidate Data"),
    "penalized._flexible.censoring": ("censor_like"),
    "penalized._flexible.columns": ("Column Inputs"),
    "penalized._flexible.density": ("BINARY COUNT Observations"),
    "penalized._flexible.describe": ("says_weights_follow_curves"),
    "penalized._flexible.fitted": ("FlexibleFit"),
    "penalized._flexible.forecast": ("Forecast"),
    "penalized._flexible.histories": ("Histories"),
    "penalized._flexible.johnson": ("LIGHTEST"),
    "penalized._flexible.likelihood": (
        "BEND CONSTANT Evaluation LINEAR Prior SHARED TermArrays evaluate fill_gradient "
        "fill_scores log_prior"
    ),
    "penalized._flexible.linearised": ("information_of"),
    "penalized._flexible.observed": ("gate_terms knots_for"),
    "penalized._flexible.parts": (
        "INDEX MEAN SCALE SKEW SLOPE SPREAD SPREAD_FAN SPREAD_SKEW SPREAD_TAIL TAIL WEIGHT ZERO "
        "count_parts"
    ),
    "penalized._flexible.predictor": ("Blend Predictor"),
    "penalized._flexible.prior": ("prior_for"),
    "penalized._flexible.random_effects": ("count_nodes"),
    "penalized._flexible.response": ("Response"),
    "penalized._flexible.summaries": ("Summaries"),
    "penalized._flexible.terms": (
        "Term index_function largest_experts parts_of slopes_of to_arrays values_of"
    ),
    "penalized._inference.bands": ("Band are_enough sign_of tails"),
    "penalized._inference.baselines": ("COVERAGE"),
    "penalized._inference.bootstrap": ("BOOTSTRAP_CAVEAT describe_failures resample_fit"),
    "penalized._inference.draws": ("Draws scalars_of storage_type"),
    "penalized._inference.held_out": ("BEST CHOSEN COVARIATES MEAN_ONLY PLS SINGLE cross_validate"),
    "penalized._inference.plot": ("colour draw_image new_axes pick_predictor strongest_slice"),
    "penalized._inference.prediction": ("Predictive"),
    "penalized._inference.regions": ("Place REGION_COLUMNS"),
    "penalized._inference.scalars": ("FURTHER_EFFECTS FURTHER_SCALARS name_scalars"),
    "penalized._lazy": ("lazy_exports"),
    "penalized._long": ("curves_from_long"),
    "penalized._memory": ("require_memory"),
    "penalized._model.family": ("FAMILIES"),
    "penalized._model.latent": ("LOGISTIC Responses STUDENT beyond exact_part student_height"),
    "penalized._model.mixture": ("Model Rows"),
    "penalized._model.parameters": ("MixtureParameters match_labels"),
    "penalized._model.subjects": ("Subjects"),
    "penalized._parallel": ("count_workers reporting_to run_tasks start_stage"),
    "penalized._rehearsal": ("rehearse_scoring"),
    "penalized._selection.task": ("penalty_weights"),
    "penalized._simulate": ("simulate"),
    "penalized._types": ("Arrays ByPredictor Canvas Covariates Grids Masks Predictors RandomState"),
    "penalized._wording": ("Summary counted listed naming_rows quoted"),
}
__getattr__, __dir__, __all__ = lazy_exports(__name__, _HOMES)
