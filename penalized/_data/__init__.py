"""Checked data: samples, their subjects, levels and folds, and their grids and bases."""

from penalized._data.block import Basis, BasisChoice, Block
from penalized._data.checks import lacked_curves
from penalized._data.codes import likely_codes
from penalized._data.covariates import GATE, CovariateCoding
from penalized._data.details import NO_DETAILS, Details, check_details
from penalized._data.domain import CurveDomain, Domain, ImageDomain
from penalized._data.folds import (
    N_FOLDS,
    Folds,
    held_out_source,
    independent_units,
    resample_subjects,
    shuffled_rows,
    split_subjects,
    strata_of,
)
from penalized._data.known import KnownLevels
from penalized._data.layout import SOLE, Layout, count_rows
from penalized._data.levels import SAME_CURVE, UNKNOWN, SharedLevels, as_key, days_of
from penalized._data.noticing import index_of, notice_levels
from penalized._data.preprocessing import Step, parse_steps
from penalized._data.principal import PrincipalComponents
from penalized._data.ranges import learn_column_ranges, learn_range
from penalized._data.response import (
    NO_LIMITS,
    Errors,
    Limits,
    ResponseSettings,
    Scale,
    refuse_negative,
)
from penalized._data.sample import Sample
from penalized._data.ties import Ties, ties_of
from penalized._data.tiles import TiledDomain
from penalized._data.training import read_training
from penalized._data.units import Subjects, subjects_by_id
from penalized._data.visits import number_subjects
from penalized._data.wavelets import BOUNDARIES, WaveletBasis, Wavelets, orthogonal_wavelet
