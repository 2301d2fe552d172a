"""The features that a flexible model can have, such as a fan or a gate.

Each term of a model is of one feature. A term is shared by all experts, or is one expert's own,
in which case the experts differ in that feature.
"""

from __future__ import annotations

from enum import Enum

from penalized._flexible.model import parts
from penalized._flexible.model.parts import BEND, CONSTANT, INDEX, LINEAR, MEAN, SCALE, WEIGHT, ZERO


class Feature(Enum):
    """What a term models, with the part that it adds to and its usual function of the index.

    Saved fits store these names, which must therefore never change. The parts that are called
    SPREAD and SLOPE are those of a subject's random effects, and not of the features so called.
    """

    part: int
    form: int

    def __new__(cls, part: int, form: int = CONSTANT) -> Feature:
        feature = object.__new__(cls)
        feature._value_ = len(cls.__members__)  # Features with the same part must stay distinct.
        feature.part = part
        feature.form = form
        return feature

    FUNCTION = INDEX  # one wavelet of the coefficient function
    FUNCTION_PART = INDEX  # a wavelet in which an expert's function leaves the shared one

    LEVEL = MEAN
    COVARIATE = MEAN  # a covariate's linear effect
    TREND = MEAN  # the straight part of a shared level along time
    SLOPE = MEAN, LINEAR  # on the index
    BEND = MEAN, BEND
    DIRECT = MEAN  # the effect on the mean of one of the gate's covariates
    INTERACTION = MEAN  # of two covariates
    BLEND = MEAN  # a wavelet whose effect follows a covariate
    CONTRAST = MEAN  # a wavelet whose effect differs between known groups
    CONTRAST_RIDGE = MEAN  # likewise a principal component or a covariate, under a normal prior
    SLOPE_BY_COVARIATE = MEAN, LINEAR
    SLOPE_BY_CURVES = MEAN, LINEAR
    BEND_IN_COVARIATE = MEAN
    BEND_IN_CURVES = MEAN  # in a principal component
    ADJUSTMENT = MEAN  # a bend or product of covariates, kept from the fit without the curves

    SPREAD = SCALE
    FAN = SCALE, LINEAR  # a spread that follows the index; it may also bend
    SPREAD_BY_COVARIATE = SCALE
    SPREAD_BY_CURVES = SCALE
    TAILS = parts.TAIL
    SKEW = parts.SKEW
    OVERDISPERSION = parts.TAIL

    SHARE = WEIGHT  # an expert's constant log odds
    GATE_BY_COVARIATE = WEIGHT  # A gate is what the user asked the weights to depend on.
    GATE_BY_CURVES = WEIGHT
    SWITCH_BY_COVARIATE = WEIGHT  # A switch is tried unasked, to show that an expert is not hidden.
    SWITCH_BY_CURVES = WEIGHT

    PILE = ZERO  # the constant log odds of a pile of zeros
    PILE_BY_COVARIATE = ZERO
    PILE_BY_CURVES = ZERO

    SUBJECT_SPREAD = parts.SPREAD  # of the random intercept
    SUBJECT_TAILS = parts.SPREAD_TAIL
    SUBJECT_SKEW = parts.SPREAD_SKEW
    SUBJECT_FAN = parts.SPREAD_FAN
    SUBJECT_SLOPE_BY_COVARIATE = parts.SLOPE  # A second random slope adds to the next part.
    SUBJECT_SLOPE_BY_CURVES = parts.SLOPE, LINEAR
    SUBJECT_CORRELATION = parts.SLOPE


# A model has each of these that applies to its data, and the search never drops their shared terms.
BASIC = {Feature.LEVEL, Feature.COVARIATE, Feature.SPREAD, Feature.SUBJECT_SPREAD, Feature.PILE}
BASIC |= {Feature.TREND}
GATES = {Feature.GATE_BY_COVARIATE, Feature.GATE_BY_CURVES}
SWITCHES = {Feature.SWITCH_BY_COVARIATE, Feature.SWITCH_BY_CURVES}
# The column of each of these is a level's code times another column, in that order.
CONTRASTS = {Feature.CONTRAST, Feature.CONTRAST_RIDGE}
RANDOM_SLOPES = {Feature.SUBJECT_SLOPE_BY_COVARIATE, Feature.SUBJECT_SLOPE_BY_CURVES}
# Experts that differ in one of these differ in the effect of the curves.
OF_EFFECTS = {Feature.FUNCTION, Feature.FUNCTION_PART, Feature.SLOPE, Feature.BEND}
# A mixture of straight lines has no others than these, shared or by expert.
OF_LINES = BASIC | GATES | {Feature.SHARE, Feature.FUNCTION, Feature.SLOPE}
