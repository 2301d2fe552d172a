"""The verdict on hidden groups, its tests, and the choice of the best fit."""

from penalized._flexible.verdict.best import BestFit, find_best
from penalized._flexible.verdict.comparison import GroupComparison
from penalized._flexible.verdict.evidence import (
    NOT_SUPPORTED,
    SUPPORTED,
    UNDECIDED,
    Evidence,
    rounded_down,
)
from penalized._flexible.verdict.known_groups import FITTED_RULE, RULE_COLUMNS, KnownGroups
from penalized._flexible.verdict.power import DIFFERENCES, N_STUDIES, PowerSettings, power_table
from penalized._flexible.verdict.settings import FlexibleSettings, check_refits
from penalized._flexible.verdict.stability import FAILED, stability_table
from penalized._flexible.verdict.start import read_for_start
from penalized._flexible.verdict.weigh import weigh_groups
