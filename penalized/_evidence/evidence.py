"""The verdict on hidden groups, as a value."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from penalized._wording import Summary, counted

SUPPORTED = "supported"
UNDECIDED = "undecided"
NOT_SUPPORTED = "not supported"
# The lead in BIC that two straight lines need. It is over the best of many rivals, which
# gains by that choice, so less is asked than the usual 6. Against ignoring the curves it is the
# mixture that has had the choice, of its coefficients, so there the 6 stands.
CLEAR_LEAD, CURVES_LEAD = 4.0, 6.0
LEVEL = 0.05
STEP_COLUMNS = ["n_groups", "description", "bic", "margin", "needed"]


def rounded_down(lead: float) -> str:
    """Return a lead to one decimal, so that one that falls short is never shown as enough."""
    return f"{np.floor(10 * lead) / 10:.1f}"


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """What `assess_groups` returns: how far the data support hidden groups.

    Attributes
    ----------
    verdict : "supported", "undecided" or "not supported"
        From the margin that is `needed`, and 6 over ignoring the curves, groups are supported,
        unless a test that was run says otherwise. With no margin above 0, or one that is 10 or
        more short, they are not, which does not show that there are none.
    n_groups : int
        1 unless groups are supported. Then it is the most that clearly lead any fewer; and
        `is_lower_bound` says whether still more lead, but not clearly.
    difference : str
        How supported groups differ, in the response's units; else empty.
    margin : float
        The mixture's lead in BIC over its best rival; −inf if none had distinct groups.
    needed : float
        The lead over one group that this mixture needs: 4 for two straight lines, and else more.
    steps : DataFrame
        The best fit with each `n_groups`: its `description`, its `bic`, its `margin` over any fewer
        groups, and the margin `needed`. Empty for a verdict that was saved by release 0.2.0.
    table : DataFrame
        The best explanation of each `model`: "mixture", "one group" and "no curves". Columns are
        `description`, `n_components`, the response's `scale`, `n_parameters`, `log_likelihood`,
        `bic` and the mixture's `margin` over it. All are refitted without a penalty, and their BICs
        are corrected for small samples, so they are not the estimator's.
    p_value : float or None
        Of the parametric bootstrap test of the best single group against the mixture.
    curves_p_value : float or None
        Of the permutation test that the curves do not matter.
    n_resamples : int
        For each test; with 0, both p-values are None.
    n_copies : int
        The rows that repeat another's predictors and response, if they are a tenth or more of all
        and no ids join them; else 0. Groups are then never supported.
    entropy : float or None
        The relative entropy of the estimator's responsibilities: 1 if every subject's component is
        certain, 0 if nothing is known; None with one component. It can be high without groups.
    fitted : DataFrame
        By row, under one group and under the mixture (in the likeliest `component`): the
        `index`, and the response's `median` and 90% range, `lower` to `upper`.
    """

    verdict: str
    margin: float
    table: pd.DataFrame
    p_value: float | None
    curves_p_value: float | None
    n_resamples: int
    entropy: float | None
    fitted: pd.DataFrame
    n_groups: int = 0  # 0 stands for the table's number if groups are supported, and else for 1
    needed: float = CLEAR_LEAD
    steps: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STEP_COLUMNS))
    difference: str = ""
    n_copies: int = 0

    def __post_init__(self) -> None:
        if not self.n_groups:
            count = self.table.n_components.iloc[0] if self.verdict == SUPPORTED else 1
            object.__setattr__(self, "n_groups", int(count))

    @property
    def is_lower_bound(self) -> bool:
        """Whether more than the supported `n_groups` fit better, though not clearly."""
        more = self.steps[self.steps.n_groups > self.n_groups]
        return self.verdict == SUPPORTED and bool((more.margin > 0).any())

    @property
    def how_many(self) -> str:
        """The number of supported groups, with the margin at each step; else empty."""
        if self.verdict != SUPPORTED or self.steps.empty:
            return ""
        leads = [
            f"{step.n_groups} groups {'lead' if step.margin > 0 else 'trail'} "
            f"{'one' if step.n_groups == 2 else 'fewer'} by {rounded_down(abs(step.margin))}"
            + f", where {step.needed:g} is needed"
            * (0 < step.margin < step.needed)
            for step in self.steps.iloc[1:].itertuples()
        ]
        if self.steps.n_groups.max() == self.n_groups == 2:
            leads.append("no fit had 3 distinct groups")
        number = f"{'at least ' * self.is_lower_bound}{self.n_groups}"
        return f"There are {number} groups: {'; '.join(leads)}."

    @property
    def rival(self) -> str:
        """The best explanation other than the mixture, in words."""
        rivals = self.table[self.table.model != "mixture"]
        return str(rivals.description[rivals.bic.idxmin()])

    @property
    def without_curves(self) -> bool:
        """Whether the response clearly has groups, but the curves add too little to them."""
        bics = self.table.set_index("model").bic
        return bool(
            self.margin < CURVES_LEAD and bics["one group"] - bics["no curves"] >= CLEAR_LEAD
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
        """How well the rival fits where groups are not supported, in words that follow 'fits'."""
        if self.margin > 0.05:
            return (
                f"nearly as well, {rounded_down(self.margin)} behind in BIC where so flexible a "
                f"mixture needs a lead of {self.needed:g}"
            )
        return f"better, by {-self.margin:.1f} in BIC" if self.margin < -0.05 else "as well"

    @property
    def doubt(self) -> str:
        """Why an undecided verdict is so, in words that follow its margin; else empty."""
        if self.verdict != UNDECIDED:
            return ""
        if self.table.margin.iloc[1] < self.needed:
            return f"short of the {self.needed:g} needed"
        if self.table.margin.iloc[-1] < CURVES_LEAD:
            return f"but the lead over ignoring the curves is short of the {CURVES_LEAD:g} needed"
        if self.n_copies:
            return f"but {self.n_copies:,} rows are copies of others, which can pass for groups"
        if max(self.p_value or 0, self.curves_p_value or 0) <= LEVEL:
            # Only a verdict that was saved by release 0.2.0 gets here.
            return "but one yes-or-no response for each subject cannot show groups"
        return "but a resampling test does not confirm it"

    def summary(self) -> str:
        """The verdict, and the tests if they were run, as text."""
        sentences = [self.headline]
        if self.how_many:
            sentences += [self.how_many, f"They have {self.difference}."]
        if self.verdict == NOT_SUPPORTED:
            sentences.append("That does not rule groups out.")
        if self.n_resamples:
            sentences.append(
                f"From {counted(self.n_resamples, 'resample')} each, p = {self.p_value:.2g} for "
                f"the hypothesis of one group, and p = {self.curves_p_value:.2g} for the "
                "hypothesis that the curves do not matter."
            )
            if (least := 1 / (1 + self.n_resamples)) > LEVEL:
                sentences.append(f"So few resamples cannot give a p-value under {least:.2g}.")
        return Summary(" ".join(sentences))

    def __repr__(self) -> str:
        return f"<Evidence: hidden groups {self.verdict}, margin {self.margin:.1f}>"
