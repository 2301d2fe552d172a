"""The `Evidence` class, which holds the verdict on hidden groups and puts it into words."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from penalized._flexible import rules
from penalized._types import Arrays
from penalized._wording import Summary, counted

SUPPORTED = "supported"
UNDECIDED = "undecided"
NOT_SUPPORTED = "not supported"
CONTINUUM = "continuum"
STEP_COLUMNS = ["n_groups", "description", "bic", "margin", "needed"]


def rounded_down(lead: float) -> str:
    """Format a lead rounded down to one decimal, so that too small a lead never looks enough."""
    return f"{np.floor(10 * lead) / 10:.1f}"


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """How far the data support hidden groups, as returned by `assess_groups`.

    Attributes
    ----------
    verdict : "supported", "undecided" or "not supported"
        Groups are supported if the mixture leads one group by `needed`, a continuum by 8 and the
        best model that ignores the curves by 6, unless a test that was run says otherwise. They are
        not supported if `margin` is not above 0, or if the lead over one group is 10 or more short
        of `needed`. That does not show that there are no groups.
    effect_varies : bool or None
        Whether the curves' effect is found to differ between subjects, in groups or not. It is true
        if `varies_p_value` is at most 0.015, or if supported groups clearly differ in effect.
        It is None if the data allow no test, and in a verdict saved by release 0.3.0 or earlier.
    varies_p_value : float or None
        The p-value of the permutation test of one effect for all subjects. There is no test for a
        yes-or-no response, or with under 30 rows.
    variation : dict
        If that test rejects, an array on each predictor's grid: the correlation of the predictor's
        values with the direction in which the effect varies. Its overall sign has no meaning.
    n_groups : int
        The largest number of groups that clearly leads every smaller number, or 1 unless groups are
        supported. `is_lower_bound` says whether still more groups lead, though not clearly.
    difference : str
        How the groups differ, in the response's units. It is empty unless they are supported.
    margin : float
        The mixture's lead in BIC over its best rival, or −inf if no mixture had distinct groups.
    needed : float
        The lead over one group that this mixture needs. It is 4 for two parallel lines, and more
        for any other mixture.
    steps : DataFrame
        The best fit for each `n_groups`, with its `description`, its `bic`, its `margin` over the
        best fit with fewer groups, and the margin `needed`. It is empty for a verdict that was
        saved by release 0.2.0.
    table : DataFrame
        The best fit of each `model`: "mixture", "one group", "continuum" and "no curves". There is
        a continuum only if a mixture leads the fits with fewer groups. The other columns are
        `description`, `n_components`, the response's `scale`, `n_parameters`, `log_likelihood`,
        `bic` and the mixture's `margin` over that model. All are refitted without a penalty, and
        their BICs are corrected for small samples, so they differ from the EM's.
    p_value : float or None
        The p-value of the parametric bootstrap test of the best single group against the mixture.
    curves_p_value : float or None
        The p-value of the permutation test of the hypothesis that the curves do not matter.
    n_resamples : int
        The number of resamples in each test. If it is 0, both p-values are None.
    n_copies : int
        The number of rows that repeat another row's predictors and response, if they are a tenth or
        more of all rows and no ids join them, and otherwise 0. With such copies, groups are never
        supported.
    codes : tuple of float
        Any responses that look like codes for a missing value. With such, groups are never
        supported.
    may_be_regimes : bool
        Whether the mixture's weights depend on the curves. Its groups may then be only regimes of
        one relation, and not kinds of subject.
    entropy : float or None
        The relative entropy of the EM's responsibilities. It is 1 if every subject's component is
        certain, 0 if nothing is known, and None with one component. It can be high without groups.
    fitted : DataFrame
        The fitted values of each row under each `model`, "one group" and "mixture". The columns
        give the row's likeliest group (`component`) and, in that group, its `index` and the
        response's `median` and 90% range, from `lower` to `upper`.
    """

    verdict: str
    margin: float
    table: pd.DataFrame
    p_value: float | None
    curves_p_value: float | None
    n_resamples: int
    entropy: float | None
    fitted: pd.DataFrame
    # The default of 0 is replaced by the table's number if groups are supported, and else by 1.
    n_groups: int = 0
    needed: float = rules.CLEAR_LEAD
    steps: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STEP_COLUMNS))
    difference: str = ""
    n_copies: int = 0
    may_be_regimes: bool = False
    effect_varies: bool | None = None
    varies_p_value: float | None = None
    variation: Arrays = field(default_factory=dict)
    codes: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not self.n_groups:
            count = self.table.n_components.iloc[0] if self.verdict == SUPPORTED else 1
            object.__setattr__(self, "n_groups", int(count))

    @property
    def is_lower_bound(self) -> bool:
        """Whether groups are supported and more than `n_groups` fit better, though not clearly."""
        more = self.steps[self.steps.n_groups > self.n_groups]
        return self.verdict == SUPPORTED and bool((more.margin > 0).any())

    @property
    def how_many(self) -> str:
        """A sentence with the number of groups and each step's margin, if groups are supported."""
        if self.verdict != SUPPORTED or self.steps.empty:
            return ""
        leads = []
        for step in self.steps.iloc[1:].itertuples():
            verb = "lead" if step.margin > 0 else "trail"
            other = "one" if step.n_groups == 2 else "the best fit with fewer"
            leads.append(
                f"{step.n_groups} groups {verb} {other} by {rounded_down(abs(step.margin))}"
            )
            if 0 < step.margin < step.needed:
                leads[-1] += f", where {step.needed:g} is needed"
        if self.steps.n_groups.max() == self.n_groups == 2:
            leads.append("no fit had 3 distinct groups")
        number = f"at least {self.n_groups}" if self.is_lower_bound else self.n_groups
        return f"There are {number} groups: {'; '.join(leads)}."

    @property
    def lead_over_continuum(self) -> float:
        """The mixture's lead in BIC over a continuum, or NaN if none was fitted."""
        return float(self.table.set_index("model").margin.get(CONTINUUM, np.nan))

    @property
    def how_it_varies(self) -> str:
        """Sentences on whether the effect varies between subjects, and whether in groups."""
        p_value = self.varies_p_value
        if self.effect_varies is False:
            return f"A test finds no unexplained variation in the effect (p = {p_value:.2g})."
        if p_value is None or p_value > rules.VARIATION_LEVEL:
            return ""  # If the effect varies, the description of the fit says how.
        said = f"The effect varies between subjects (p = {p_value:.2g})"
        if self.verdict == SUPPORTED:
            return f"{said}."
        if self.lead_over_continuum <= -rules.CONTINUUM_LEAD:
            return f"{said}, and more like a continuum than like groups."
        return f"{said}, but these data cannot tell groups from a continuum."

    @property
    def rival(self) -> str:
        """The description of the best model other than the mixture."""
        return str(self._rival_row.description)

    @property
    def rival_n_groups(self) -> int:
        """The number of groups in that model, which can be above 1 unless it is "one group"."""
        return int(self._rival_row.n_components)

    @property
    def _rival_row(self) -> pd.Series:
        rivals = self.table[self.table.model != "mixture"]
        return rivals.loc[rivals.bic.idxmin()]

    @property
    def without_curves(self) -> bool:
        """Whether the response clearly has groups, but the curves add too little to them."""
        bics = self.table.set_index("model").bic
        return bool(
            bics["no curves"] - bics.get("mixture", np.inf) < rules.CURVES_LEAD
            and bics["no curves"] <= bics.get(CONTINUUM, np.inf)
            and bics["one group"] - bics["no curves"] >= rules.CLEAR_LEAD
        )

    @property
    def headline(self) -> str:
        """The verdict in one sentence."""
        if self.margin == -np.inf:
            return (
                "Hidden groups are not supported by these data: no sound mixture had distinct "
                f"groups, which leaves {self.rival}."
            )
        if self.without_curves:
            bics = self.table.set_index("model").bic
            how = f"nearly as well, {self.margin:.1f} behind" if self.margin > 0.05 else "as well"
            return (
                f"Hidden groups that involve the curves are {self.verdict}: against the best "
                f"mixture, {self.rival} fits {how}. The response itself does look grouped, by "
                f"{bics['one group'] - bics['no curves']:.1f} in BIC over any single group."
            )
        if self.verdict == NOT_SUPPORTED:
            return (
                "Hidden groups are not supported by these data: against the best mixture, "
                f"{self.rival} fits {self.how_well}."
            )
        lead = (
            f"{self.table.description.iloc[0]} leads its best rival, {self.rival}, by "
            f"{rounded_down(self.margin)} in BIC"
        )
        if self.verdict == SUPPORTED:
            return f"Hidden groups are supported: {lead}."
        return f"Whether there are hidden groups is undecided: {lead}, {self.doubt}."

    @property
    def how_well(self) -> str:
        """A phrase to follow "fits", which says how well the rival of unsupported groups does."""
        if self.margin > 0.05:
            return (
                f"nearly as well, {rounded_down(self.margin)} behind in BIC where so flexible a "
                f"mixture needs a lead of {self.needed:g}"
            )
        return f"better, by {-self.margin:.1f} in BIC" if self.margin < -0.05 else "as well"

    @property
    def doubt(self) -> str:
        """A phrase that says why the verdict is undecided. It is empty for any other verdict."""
        if self.verdict != UNDECIDED:
            return ""
        if self.codes:
            return f"but {self.codes[0]:g} looks like a code, which can pass for a group"
        if self.table.margin.iloc[1] < self.needed:
            return f"short of the {self.needed:g} needed"
        if self.table.margin.iloc[-1] < rules.CURVES_LEAD:
            needed = rules.CURVES_LEAD
            return f"but the lead over ignoring the curves is short of the {needed:g} needed"
        if self.lead_over_continuum < rules.CONTINUUM_LEAD:
            needed = rules.CONTINUUM_LEAD
            return f"but the lead over a continuum is short of the {needed:g} needed"
        if self.n_copies:
            return f"but {self.n_copies:,} rows are copies of others, which can pass for groups"
        if max(self.p_value or 0, self.curves_p_value or 0) <= rules.LEVEL:
            if len(self.steps):
                return "but its groups overlap, and no effect was found to vary between subjects"
            # Only a verdict that was saved by release 0.2.0 gets here.
            return "but one yes-or-no response for each subject cannot show groups"
        return "but a resampling test does not confirm it"

    def summary(self) -> str:
        """Describe the verdict, and the tests if they were run.

        Returns
        -------
        text : str
            A short paragraph.
        """
        sentences = [self.headline]
        if self.how_many:
            sentences += [self.how_many, f"They have {self.difference}."]
        if self.verdict == NOT_SUPPORTED:
            sentences.append("That does not rule groups out.")
        if self.how_it_varies:
            sentences.append(self.how_it_varies)
        if self.n_resamples:
            sentences.append(
                f"From {counted(self.n_resamples, 'resample')} each, p = {self.p_value:.2g} for "
                f"the hypothesis of one group, and p = {self.curves_p_value:.2g} for the "
                "hypothesis that the curves do not matter."
            )
            if (least := 1 / (1 + self.n_resamples)) > rules.LEVEL:
                sentences.append(f"So few resamples cannot give a p-value under {least:.2g}.")
        return Summary(" ".join(sentences))

    def __repr__(self) -> str:
        return f"<Evidence: hidden groups {self.verdict}, margin {self.margin:.1f}>"
