"""`search`, which finds the best spec for each number of groups."""

from penalized._flexible.search.observed import contrast_codes, direct_terms, gate_terms, knots_for
from penalized._flexible.search.search import SearchSettings, search
