"""What a study could have shown: how often the verdict finds groups that are planted in its fit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binomtest, norm
from sklearn.utils.extmath import randomized_svd

from penalized._checks import check_choice, check_count, check_number, one_or_several
from penalized._data import UNKNOWN, Sample
from penalized._errors import InputError
from penalized._flexible.fitting.fitted import FlexibleFit
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.experts import ExpertMixture
from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import INDEX, MEAN
from penalized._flexible.model.spec import distribution_of
from penalized._flexible.model.terms import largest_experts, parts_of
from penalized._flexible.verdict.best import BestFit
from penalized._flexible.verdict.resampling import compare_simulated
from penalized._paper.fitting import WaveletFit
from penalized._parallel import run_tasks
from penalized._types import Counts

DIFFERENCES = (2.0, 3.0, 5.0)
N_STUDIES = 50
# This share of the studies is run first. If they all have one outcome, the rest are not run.
_FIRST_SHARE = 0.3
_FEWEST_FIRST = 15
_FEWEST_SUBJECTS = 20


class GroupKind(StrEnum):
    """How two planted groups differ. The values are those that users give and see."""

    LEVEL = "level"  # One group is higher for every subject.
    SLOPE = "slope"  # The curves' fitted effect is stronger in one.
    FUNCTION = "function"  # They depend in opposite ways on another aspect of the curves.


class Scenario(NamedTuple):
    """One row of the table."""

    kind: GroupKind
    difference: float
    n_subjects: int


class Outcome(NamedTuple):
    """What the analysis of one simulated study found."""

    has_groups: bool
    has_groups_or_varies: bool


@dataclass(frozen=True)
class PowerSettings:
    """The arguments of `power`, as the user gave them."""

    n_subjects: Counts | None = None
    kinds: str | Iterable[str] | None = None
    differences: float | Iterable[float] = DIFFERENCES
    share: float = 0.5
    n_studies: int = N_STUDIES

    def scenarios(self, own_size: int) -> list[Scenario]:
        """Check the settings, and return the table's rows for a study of `own_size` subjects."""
        check_number("share", self.share, 0, 1, closed=False)
        check_count("n_studies", self.n_studies)
        sizes = [own_size]
        if self.n_subjects is not None:
            given = one_or_several("n_subjects", self.n_subjects)
            sizes = sorted({check_count("n_subjects", n, _FEWEST_SUBJECTS) for n in given})
        names = [kind.value for kind in GroupKind]
        asked = names if self.kinds is None else one_or_several("kinds", self.kinds)
        for name in asked:
            check_choice("kinds", name, names)
        gaps = one_or_several("differences", self.differences)
        differences = sorted({check_number("differences", gap, 0, 100) for gap in gaps})
        kinds = [kind for kind in GroupKind if kind in asked]
        return [Scenario(kind, gap, n) for kind in kinds for n in sizes for gap in differences]


def power_table(
    best: BestFit, sample: Sample, settings: PowerSettings, n_jobs: int | None, seed: int
) -> pd.DataFrame:
    """Return a row for each scenario, with the share of its studies in which groups are supported.

    The studies have the predictors of `sample`, and responses that are drawn from the `best` fit.
    """
    scenarios = settings.scenarios(len(sample.subjects))
    sample = _checked(best.fit, sample)
    planter = Planter.of(best.fit, sample, settings.share)
    outcomes: dict[Scenario, list[Outcome]] = {scenario: [] for scenario in scenarios}

    def run(chosen: Sequence[Scenario], numbers: range, stage: str) -> None:
        cases = [(scenario, number) for number in numbers for scenario in chosen]
        tasks = [partial(_study, best.mixture, planter, *case, seed) for case in cases]
        # The search is mostly Python, so threads would wait for each other.
        found = run_tasks(tasks, n_jobs, stage, prefer="processes") if tasks else []
        for (scenario, _), outcome in zip(cases, found, strict=True):
            outcomes[scenario].append(outcome)

    first = min(max(int(_FIRST_SHARE * settings.n_studies), _FEWEST_FIRST), settings.n_studies)
    run(scenarios, range(first), "Power")
    unsure = [one for one in scenarios if len({own.has_groups for own in outcomes[one]}) > 1]
    run(unsure, range(first, settings.n_studies), "Power, where in doubt")
    sd = planter.sd * best.fit.response.unit
    return pd.DataFrame(_row(scenario, sd, own) for scenario, own in outcomes.items())


@dataclass(frozen=True, eq=False)
class Planter:
    """Draws studies in which the largest group of a fit has been split into two."""

    fit: FlexibleFit
    sample: Sample
    experts: np.ndarray  # (experts,) whether each is in the group that is split
    share: float  # of the subjects in the second group
    sd: float  # the errors' typical standard deviation, for the standardised response
    gaps: dict[GroupKind, np.ndarray]  # (n,) between the groups' means, with a mean square of 1

    @classmethod
    def of(cls, fit: FlexibleFit, sample: Sample, share: float) -> "Planter":
        inputs = Inputs(fit.design.blocks, sample)
        parts = parts_of(fit.terms, inputs)
        sizes = ExpertMixture(fit.response, parts).weights.mean(axis=1)
        main = largest_experts(sizes, fit.groups)[fit.weights.argmax()]
        experts = fit.groups == fit.groups[main]
        if not fit.features.has_one_effect:  # Drawn from, a continuum's experts would be groups.
            experts = np.arange(len(sizes)) == main
        own = parts[main]
        errors = fit.response.distribution(own)
        sds = np.exp(errors.log_noise)
        if errors.has_scale:  # Half the range of the middle 68% is not swayed by heavy tails.
            low, high = (errors.bracket(np.full(inputs.n, p))[0] for p in norm.cdf([-1, 1]))
            sds = (high - low) / 2
        slope, other = _two_directions(inputs.signals, own[INDEX])
        gaps = {
            GroupKind.LEVEL: np.ones(inputs.n),
            GroupKind.SLOPE: slope,
            GroupKind.FUNCTION: other,
        }
        return cls(fit, sample, experts, share, float(np.median(sds)), gaps)

    def draw(self, scenario: Scenario, rng: np.random.Generator) -> tuple[Sample, np.ndarray]:
        """Return the subjects of one study, and their responses before any censoring.

        A larger study has each subject's predictors several times, with responses of their own.
        """
        subjects = self.sample.subjects
        chosen = np.sort(np.resize(rng.permutation(len(subjects)), scenario.n_subjects))
        sample = self.sample.take(chosen)
        mixture = distribution_of(self.fit, sample, rng).within(self.experts[:, None])
        sides = sample.subjects.spread((rng.random(len(chosen)) < self.share) - self.share)
        gaps = scenario.difference * self.sd * self.gaps[scenario.kind][subjects.take(chosen)[0]]
        mixture.parts[:, MEAN] += sides * gaps
        return sample, mixture.simulate(sample.subjects, rng)


def _study(em: WaveletFit, planter: Planter, scenario: Scenario, number: int, seed: int) -> Outcome:
    """Draw one study, and return what the verdict finds. Without a sound fit, that is nothing."""
    stream = [seed, list(GroupKind).index(scenario.kind), round(1000 * scenario.difference)]
    rng = np.random.default_rng([*stream, scenario.n_subjects, number])
    if not (comparison := compare_simulated(em, *planter.draw(scenario, rng), rng)):
        return Outcome(False, False)
    # The rule on copies does not apply, since rows that repeat here are still independent.
    mixture = comparison.mixture
    has_groups = mixture is not None and comparison.is_clear(mixture)
    return Outcome(has_groups, has_groups or comparison.variation.is_found)


def _row(scenario: Scenario, sd: float, outcomes: Sequence[Outcome]) -> dict[str, object]:
    found = sum(one.has_groups for one in outcomes)
    interval = binomtest(found, len(outcomes)).proportion_ci(method="wilson")
    return {
        "kind": scenario.kind.value,
        "difference": scenario.difference,
        "gap": scenario.difference * sd,
        "n_subjects": scenario.n_subjects,
        "share_found": found / len(outcomes),
        "lower": interval.low,
        "upper": interval.high,
        "share_found_or_varies": np.mean([one.has_groups_or_varies for one in outcomes]),
        "n_studies": len(outcomes),
    }


def _checked(fit: FlexibleFit, sample: Sample) -> Sample:
    """Return `sample` with the fit's levels, or raise `InputError` if it cannot be used."""
    if fit.response.family == BINARY and not sample.subjects.repeated:
        raise InputError(
            "One yes-or-no response for each subject cannot show groups, with any number of "
            "subjects."
        )
    if sample.subjects.repeated != (Feature.SUBJECT_SPREAD in fit.features):
        had = "had no" if sample.subjects.repeated else "had"
        raise InputError(f"The fit {had} repeated visits, so give subjects= as it was given there.")
    if fit.response.has_censored and not sample.censored.any():
        raise InputError("The fit had censored responses, so give y= and censored= as they were.")
    if not fit.level:
        return sample
    sample = fit.level.matched(sample)
    levels = sample.levels
    lacks_time = levels.time is not None and np.isnan(levels.time).any()
    if lacks_time or any((labels == UNKNOWN).any() for labels in levels.clusters.values()):
        raise InputError(
            "The fit had clusters= or time=, and power depends on them. Give them too."
        )
    return sample


def _two_directions(signals: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `index`, and the main direction of the `signals` that is uncorrelated with it.

    Both have mean 0 and variance 1. The first principal component replaces a missing index.
    """

    def main_direction(matrix: np.ndarray) -> np.ndarray:
        return np.sqrt(len(matrix)) * randomized_svd(matrix, 1, random_state=0)[0][:, 0]

    centred = signals - signals.mean(axis=0)
    first = (index - index.mean()) / index.std() if index.std() > 1e-9 else main_direction(centred)
    return first, main_direction(centred - np.outer(first, first @ centred) / len(first))
