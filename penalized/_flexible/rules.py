"""The thresholds by which the verdict on hidden groups is reached, each with its reason.

Unless a reason says otherwise, a number was set with `benchmarks/groups.py`, on other seeds than
those that docs/results.md reports. Run that study again after changing one. The constants that
only limit the search's effort stand in its own files.
"""

# When two experts are two groups. Overlapping experts can imitate any skewed error, and experts
# whose weights switch can imitate any relation. So for `LEAST_SHARE` of the rows, both must have a
# weight of `LEAST_WEIGHT` or more, and the density between them must dip by the share `LEAST_DIP`.
LEAST_SHARE = 0.1
LEAST_WEIGHT = 0.07
LEAST_DIP = 0.15
# Groups whose effects differ need no dip, since a continuum is then their rival. It is enough that,
# for that share of the rows, each expert's mean is above the other's by `LEAST_GAP` error scales.
LEAST_GAP = 0.5
# The verdict tries up to this many groups, even if the EM was asked for fewer.
GROUPS_TRIED = 3

# A term whose knots or column were picked from many gains by chance, and adds this to the BIC.
CHOICE_PENALTY = 1.0
# Two parallel lines need this lead in BIC over one group. It is less than the usual 6, because the
# single group is the best of many rivals and gains from that choice. Lines whose effects differ
# need `CONTINUUM_LEAD`, since one group is also the narrowest continuum of effects.
CLEAR_LEAD = 4.0
# Any other mixture, with k parameters on n rows, needs 10 + 8 k² / n. It also chooses who is in
# which group, so each parameter gains more by chance than the BIC charges. That includes three
# straight lines, which side by side can imitate one line whose errors have sharp edges.
FLEXIBLE_LEAD = 10.0
LEAD_FOR_PARAMETERS = 8.0
# A fit that uses the curves needs this lead over ignoring them. It is then the one that has gained
# from a choice, that of its coefficients, so the usual 6 applies.
CURVES_LEAD = 6.0
# A mixture needs this lead over a normal continuum. The two have the same terms, so the lead does
# not rise with their number. Any other shape is picked from several, and adds `SHAPE_PENALTY` to
# the continuum's BIC. These and the next two were set on the kinds of `benchmarks/weak.py`.
CONTINUUM_LEAD = 8.0
SHAPE_PENALTY = 5.0
# The test for an effect that varies runs unasked in every analysis, so its level is a strict one.
VARIATION_LEVEL = 0.015
# The residuals must rise at the lesser end of a direction by this share of their rise at the other.
# A spread that rises at one end only is a fan.
LEAST_RISE = 0.15
# A feature, or a difference between groups, is put into words only if it gives this lead, plus the
# same 8 k² / n. It too is the best of many. This was set with `benchmarks/claims.py`.
CLAIM_LEAD = 6.0
# A mixture that leads, but falls short by less than this, leaves the verdict undecided.
UNDECIDED_SHORTFALL = 10.0
# If this share of the rows are copies, groups are never supported: a narrow expert gains a great
# deal by passing through pairs of them.
MANY_COPIES = 0.1
# The resampling tests have the customary level. Their statistics are made of BICs, which are
# accurate to about `TIE`, so closer values count as equal.
LEVEL = 0.05
TIE = 0.01

# When a fit is degenerate. A mixture's likelihood grows without bound as an expert closes in on a
# few rows. So, as in the EM, an expert needs `ROWS_PER_PARAMETER` rows for each parameter, and
# `ROWS_IF_NARROW` if its scale is `NARROW` times smaller than the widest expert's.
ROWS_PER_PARAMETER = 2
ROWS_IF_NARROW = 5
NARROW = 10
# A few outliers need no such rows for a level and a scale, with their share of the shared terms,
# if their log scale is no more than `OUTLIERS_LOG_GAP` under the largest expert's.
OUTLIERS_PARAMETERS = 2.5
OUTLIERS_LOG_GAP = 1.0
# A fan can close in on one row, so no row's scale may be this many times under its expert's.
NARROWEST_ROW = 30
# An expert with fewer rows than this is empty.
LEAST_SIZE = 0.5
# Rounding alone gives a scale of 0.29 of a rating's width, so an expert needs at least this share.
LEAST_SHARE_OF_RATING = 0.25
# Skew and tails together could make a spike in the density, and pass it through a few subjects. So
# no tail is far heavier than Cauchy's, and the middle 90% of the errors span at most 40 scales.
HEAVIEST_TAIL = 1.5
WIDEST_ERRORS = 40
# A smaller scale than this, for a response with variance 1, is rounding error.
LEAST_SCALE = 1e-7

# How closely a shared level may follow the rows. A level that moves too fast could swallow true
# groups, such as weekends, and would leave no errors at all. So it takes up about this share of a
# row's own residual at most, and its range is at least this many steps between times.
MOST_LEVERAGE = 0.45
LEAST_RANGE = 2.0
# From this leverage on, the level blurs the errors, so they may not have light tails.
FAST_LEVEL = 0.2

# When to warn that rows share errors which the fit does not allow for. The residuals' order, and
# the unused columns together, are each tested at this level. These numbers and the three above were
# set with `benchmarks/dependence.py`.
DEPENDENCE_LEVEL = 0.007
# In a large study, a test finds correlations that do no harm. One between neighbours must reach
# this, and one within clusters, which joins many more pairs, half of it.
LEAST_DEPENDENCE = 0.1
FEWEST_CLUSTERS = 4
# With this correlation, half of an index's variance is a trend, which could be its whole effect.
LEAST_DRIFT = 0.7
# Responses are sorted if their steps in one direction are under this share of a random order's.
SORTED_STEPS = 0.15

# Hennig (2007) takes a group as dissolved if its mean Jaccard index over refits is under this.
LEAST_JACCARD = 0.6

# A fit is the paper's model only if it divides this share of the subjects as the EM does, since
# the EM's bands would otherwise be of other groups.
LEAST_AGREEMENT = 0.8
