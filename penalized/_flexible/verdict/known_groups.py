"""What a fit finds of known groups: their functions, their test, and the value of choosing."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from penalized._data import KnownLevels, Layout, Sample, independent_units
from penalized._errors import InputError
from penalized._inference import Band, Draws, difference_label, joined_regions
from penalized._types import Arrays, ByPredictor

FITTED_RULE = "fitted rule"
RULE_COLUMNS = ["value", "value_se", "gain", "gain_se", "share"]


@dataclass(frozen=True, eq=False, repr=False)
class KnownGroups:
    """How the curves' effect differs between the levels of `by`.

    A level's function is the mean effect of the curves if every subject had that level, on the
    scale of the fit. A contrast is one level's function minus the reference's.

    Attributes
    ----------
    p_value : float
        The p-value of the hypothesis that the curves' effect is the same at every level, on the
        scale of the fit. It is never under 0.0005. Levels may still differ in their mean response.
    sizes : (levels,) array
        The number of subjects at each level.
    rule : DataFrame
        The held-out mean response if each subject got the level with the best prediction, in the
        row "fitted rule", and if all got one level, in a row for each. `value` is that mean. `gain`
        is by how much the fitted rule does better than the row, and `share` is the share of the
        subjects to whom it gives that level. Columns that end in `_se` are standard errors. A
        higher response counts as better unless `better` is "lower". The values are causal only if
        the levels were assigned at random, with the same chances for all. The table is empty
        without refits, and with censored responses.
    draws : Draws or None
        The posterior draws of the levels' functions, if there is a posterior that converged.
    """

    _layout: Layout
    _functions: Arrays
    p_value: float
    sizes: np.ndarray
    rule: pd.DataFrame
    draws: Draws | None = None

    @property
    def name(self) -> str:
        """The name of the column `by`."""
        return self._known.name

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels, with the reference first."""
        return self._known.levels

    @property
    def better(self) -> str | None:
        """Whether a "higher" or a "lower" response is better, if the levels are treatments."""
        return self._known.better

    @property
    def coef_functions(self) -> ByPredictor:
        """Each level's function, (levels, *X.shape[1:]): the posterior mean if there are draws."""
        return self.draws.estimate if self.draws else self._layout.as_given(self._functions)

    @property
    def contrasts(self) -> ByPredictor:
        """Each later level's function minus the reference's, (levels − 1, *X.shape[1:])."""
        functions = self._layout.by_name(self.coef_functions)
        return self._layout.as_given({name: f[1:] - f[:1] for name, f in functions.items()})

    def band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Return the credible band of each level's function.

        Parameters
        ----------
        prob : float
            The posterior probability of the band.
        kind : {"pointwise", "simultaneous"}
            Whether the band holds at each position separately, or at all positions at once.

        Returns
        -------
        Band
            The band, whose `lower` and `upper` are shaped like `coef_functions`.
        """
        return self._required_draws().band(prob, kind)

    def contrast_band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Return the credible band of each contrast.

        Parameters
        ----------
        prob, kind : optional
            As in `band`.

        Returns
        -------
        Band
            The band, whose `lower` and `upper` are shaped like `contrasts`.
        """
        return self._required_draws().contrast_band(prob, kind)

    def regions(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the regions where a level's function, or the difference of two, has a clear sign.

        Parameters
        ----------
        prob : float
            The posterior probability that all of one function's signs hold at once.

        Returns
        -------
        pandas.DataFrame
            A row for each region, as from `Draws.regions`. `component` holds a level, or a
            difference such as "drug minus placebo".
        """
        draws = self._required_draws()
        labels = self._known.labels
        pairs = [(later, earlier) for earlier, later in combinations(range(len(labels)), 2)]
        names: dict[int | str, str] = dict(enumerate(labels))
        names |= {difference_label(r, s): difference_label(labels[r], labels[s]) for r, s in pairs}
        table = joined_regions(draws.regions(prob, pair) for pair in (None, *pairs))
        return table.assign(component=table.component.map(names))

    @property
    def _known(self) -> KnownLevels:
        assert self._layout.known
        return self._layout.known

    def _required_draws(self) -> Draws:
        if not self.draws:
            raise InputError(
                "Bands and regions need a posterior that converged, which compare samples by "
                "default."
            )
        return self.draws

    def __repr__(self) -> str:
        return f"<KnownGroups: {len(self.levels)} levels of {self.name}, p = {self.p_value:.2g}>"


def rule_table(means: np.ndarray, sample: Sample, known: KnownLevels) -> pd.DataFrame:
    """Return `KnownGroups.rule`, from each row's held-out prediction at each level, (levels, n).

    The values are augmented inverse probability weighted means (Robins, Rotnitzky and Zhao, 1994).
    A row's prediction at a level stands in for its response there. The errors of the rows that did
    have the level correct that, so the values are unbiased even if the predictions are poor.
    """
    is_scored = ~np.isnan(means).any(axis=0)
    has_level = (sample.known_levels == np.arange(len(means))[:, None])[:, is_scored]
    if sample.censored.any() or not has_level.any(axis=1).all():
        return pd.DataFrame(columns=RULE_COLUMNS, dtype=float).rename_axis("rule")
    means = means[:, is_scored]
    weights = has_level / has_level.mean(axis=1, keepdims=True)
    under_level = means + weights * (sample.y[is_scored] - means)
    chosen = np.argmax(known.direction * means, axis=0)
    under_rule = under_level[chosen, np.arange(len(chosen))]
    units = sample.subjects.spread(independent_units(sample))[is_scored]

    def mean_and_error(values: np.ndarray) -> tuple[float, float]:
        totals = np.bincount(units, values - values.mean())
        count = len(np.unique(units))
        variance = count / max(count - 1, 1) * float(totals @ totals)
        return values.mean(), variance**0.5 / len(values)

    rows = [(*mean_and_error(under_rule), np.nan, np.nan, np.nan)]
    for k, own in enumerate(under_level):
        gains = known.direction * (under_rule - own)
        rows.append((*mean_and_error(own), *mean_and_error(gains), np.mean(chosen == k)))
    return pd.DataFrame(rows, pd.Index([FITTED_RULE, *known.levels], name="rule"), RULE_COLUMNS)
