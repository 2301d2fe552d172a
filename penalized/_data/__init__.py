"""Checked data: samples, their subjects, levels and folds, and their grids and bases."""

from penalized._data.block import Block
from penalized._data.covariates import GATE, CovariateCoding
from penalized._data.details import Details
from penalized._data.domain import CurveDomain, Domain, ImageDomain
from penalized._data.layout import SOLE, Layout
from penalized._data.ranges import learn_column_ranges, learn_range
from penalized._data.response import Scale
from penalized._data.sample import Sample
from penalized._data.subjects import Subjects
from penalized._data.training import read_training
from penalized._data.wavelets import Wavelets
