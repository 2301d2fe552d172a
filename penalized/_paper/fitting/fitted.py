"""A fitted mixture: one frozen value, which holds no subject's curves."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from penalized._data import Layout, Sample
from penalized._errors import FatalNote, InputError, warn_of
from penalized._paper.fitting import fit_checks
from penalized._paper.fitting.estimation import SamplingVariance
from penalized._paper.fitting.settings import WaveletSettings
from penalized._paper.fitting.shifts import ShiftFit
from penalized._paper.model.design import Design
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.search.task import Task
from penalized._types import Arrays
from penalized._wording import counted


@dataclass(frozen=True, eq=False)
class FittedMixture:
    """The fit that a search selected, in any basis, with the table of all its candidates."""

    layout: Layout
    design: Design
    parameters: MixtureParameters  # on the design's scale, by falling weight
    responsibilities: np.ndarray  # (S, C) by subject
    selection: pd.DataFrame  # a row for each candidate
    baselines: pd.DataFrame
    notes: tuple[str, ...]  # if the fit did not converge, the last says so
    error: SamplingVariance | None = field(default=None, kw_only=True)  # format 1 kept none
    # These give the subject of each of the user's rows, and whether t errors mark it as an outlier.
    members: np.ndarray = field(default_factory=lambda: np.empty(0, int), kw_only=True)
    outliers: np.ndarray = field(default_factory=lambda: np.empty(0, bool), kw_only=True)

    def __post_init__(self) -> None:
        if not self.members.size:
            object.__setattr__(self, "members", np.arange(len(self.responsibilities)))
        if not self.outliers.size:
            object.__setattr__(self, "outliers", np.zeros(len(self.members), bool))

    @property
    def n_components(self) -> int:
        return len(self.parameters.weights)

    @property
    def labels(self) -> np.ndarray:
        return self.responsibilities.argmax(axis=1)

    @cached_property
    def functions(self) -> Arrays:
        """The coefficient functions of each predictor, (C, *shape), in the user's units."""
        return self.layout.unpack(self.design.functions(self.parameters.coef))

    @cached_property
    def gate_functions(self) -> Arrays:
        """The gate's functions of each predictor; empty unless the gate uses the curves."""
        return self.layout.unpack(self.design.gate_functions(self.parameters))

    @cached_property
    def scalars(self) -> Arrays:
        return self.design.scalars(self.parameters)

    @cached_property
    def selected(self) -> pd.Series:
        """The winner's row of `selection`."""
        return self.selection.iloc[int(self.selection["selected"].to_numpy().argmax())]

    @property
    def bic(self) -> float:
        return float(self.selected.bic)

    @property
    def converged(self) -> bool:
        return bool(self.selected.converged)

    @property
    def scored_parameters(self) -> MixtureParameters:
        """The parameters that the criterion scored, before any averaging over shifts."""
        return self.parameters

    def annotated(self, task: Task) -> Self:
        """Return this fit completed from the training data in `task`.

        That adds the notes on the data and on the fit, the sampling error, each row's subject, and
        the outliers.
        """
        sample = task.sample
        model = self.design.model
        resp = self.responsibilities
        rows = self.design.rows(sample)
        by_row = sample.subjects.spread(resp)
        held_out = task.validation.notes if task.validation else ()
        exact = sample.y[sample.censored == 0]
        notes = [*sample.notes, *self.layout.scale.describe_misfit(exact, self.layout.errors)]
        notes += [*(f"Validation set: {note}" for note in held_out), *self.notes]
        if count := int(np.count_nonzero(sample.censored)):
            notes.append(
                f"The EM and its posteriors take {counted(count, 'censored response')} as exact, "
                "which biases their functions. Only the flexible model takes them as censored."
            )
        notes += self.layout.coding.describe_rare(sample.covariates, by_row)
        if self.design.gate:
            notes += self.layout.gate_coding.describe_rare(sample.subjects.mean(sample.gate), resp)
        notes += fit_checks.describe_spare(self.parameters, rows.Z, self.labels)
        notes += fit_checks.describe_overfit(model, self.scored_parameters, by_row.sum(axis=0))
        if model.is_binary:
            several = bool(self.selection.n_components.max() > 1)
            notes += fit_checks.describe_binary(model, self.parameters, rows, several)
        if not self.converged:
            note = f"The selected fit did not converge in max_iter={task.max_iter} iterations."
            notes.append(FatalNote(note))
        far = np.zeros(len(sample), bool)
        if model.is_student:
            far = fit_checks.find_outliers(self.parameters, rows, resp)
        return replace(
            self,
            notes=tuple(notes),
            error=SamplingVariance.of(model, self.scored_parameters, rows),
            members=sample.members,
            outliers=far[sample.origin],
        )

    def average_scans(self, sample: Sample, ids: ArrayLike) -> Sample:
        """Return new data with each id's replicate scans averaged, if the fit averaged its own.

        The sample is returned unchanged if the fit had several visits for a subject, or no repeated
        ids. Otherwise the result's `origin` leads back to the rows, and a note says if new subjects
        have fewer scans than was usual in the fit.
        """
        usual = int(np.median(np.bincount(self.members)))
        if self.layout.repeated or len(self.members) == len(self.labels):
            return sample
        averaged = self.layout.gather(sample, ids, np.zeros(len(sample)))
        if fewer := int(np.sum(np.bincount(averaged.origin) < usual)):
            note = (
                f"The fit averaged {usual} scans for most subjects, and there are fewer for "
                f"{counted(fewer, 'new one')}. Intervals are too narrow if their curves are "
                "noisier."
            )
            averaged = replace(averaged, notes=(*averaged.notes, note))
        return averaged

    def warn(self) -> None:
        """Issue the notes as warnings, with a `ConvergenceWarning` if the fit did not converge."""
        warn_of(self.notes if self.converged else self.notes[:-1])
        if not self.converged:
            warnings.warn(self.notes[-1], ConvergenceWarning, stacklevel=3)

    def check_trained_on(self, sample: Sample) -> None:
        """Refuse any data but the fit's own: its λ and its labels mean nothing elsewhere."""
        if not self._was_trained_on(sample):
            raise InputError(
                "These are not the data that the EM was fitted on. Pass the same X, y, "
                "covariates, gate and subjects, with the rows in the same order."
            )

    def _was_trained_on(self, sample: Sample) -> bool:
        """Return whether `sample` gives the fit's subjects, means, likelihood and memberships.

        The fit keeps no curves, so the data cannot be compared directly.
        """
        design = self.design
        model = design.model
        means = [(sample.predictors[k].mean(0), b.mean, b.scale) for k, b in design.blocks.items()]
        centre = model.family.scaling(design.scale.forward(sample.y))[0]
        means.append((centre, np.array(design.y_mean), design.y_scale))
        if not np.array_equal(sample.members, self.members) or not all(
            np.allclose(new, old, 1e-6, 1e-4 * scale) for new, old, scale in means
        ):
            return False
        rows = design.rows(sample)
        recorded = (self.selected.log_likelihood - design.log_jacobian(sample).sum()) / len(rows.G)
        loglik = model.log_likelihood(self.scored_parameters, rows).mean()
        moved = np.abs(model.responsibilities(self.parameters, rows) - self.responsibilities)
        return bool(abs(loglik - recorded) < 1e-3 and moved.max() < 1e-2)


@dataclass(frozen=True, eq=False)
class WaveletFit(FittedMixture):
    """A fitted mixture in a wavelet basis, with the settings that are needed to repeat it."""

    settings: WaveletSettings
    shifts: tuple[ShiftFit, ...]  # the unshifted one first; `parameters` is their average

    @property
    def j0(self) -> int:
        return self.shifts[0].choice.j0

    @property
    def lam(self) -> float:
        return self.shifts[0].recipe.lam

    @property
    def scored_parameters(self) -> MixtureParameters:
        return self.shifts[0].parameters
