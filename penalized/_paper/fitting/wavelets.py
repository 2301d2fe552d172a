"""The paper's fit: the search over wavelet bases, any adaptive stage, and any shifts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penalized._checks import check_choice, check_count, check_number, one_or_several
from penalized._data import BOUNDARIES, NO_LIMITS, Sample, Wavelets, orthogonal_wavelet
from penalized._errors import InputError
from penalized._memory import require_memory
from penalized._paper.fitting.fit_checks import describe_unseen
from penalized._paper.fitting.fitted import WaveletFit
from penalized._paper.fitting.settings import AUTO_WAVELET, WaveletSettings
from penalized._paper.fitting.shifts import average_shifts, finish_search, fit_shifts
from penalized._paper.model.design import Design
from penalized._paper.search.gating import search_with_gate
from penalized._paper.search.task import Task
from penalized._paper.solver.fit import SOLVERS
from penalized._parallel import count_workers

# On long curves, "auto" tries no basis with more than 1,024 scaling functions. Those are the
# slowest to fit, and the fine wavelets of the other bases can still make a narrow peak.
_MOST_LEVELS = 11


def fit_wavelets(settings: WaveletSettings, task: Task, stage: str | None = "Search") -> WaveletFit:
    """Search over the numbers of components, j0 and λ, and return the best fit.

    No warning is issued: the fit's `notes` hold them. `stage` labels the search's progress bar.
    """
    settings = _resolved(settings, task)
    task, choices = _configure(settings, task)
    first = search_with_gate(
        task, choices, settings.components, settings.gate_curves, settings.n_jobs, stage
    )
    task = replace(task, gates=first.gates)
    last, base = finish_search(task, first, settings.adaptive)
    table = first.table.assign(adaptive=False)
    if settings.adaptive:
        stages = [table.assign(selected=False), last.table.assign(adaptive=True)]
        table = pd.concat(stages, ignore_index=True)

    # This column goes last, so that the others keep their places.
    table["gated"] = table.pop("gated")
    design = Design.learn(task.layout, task.sample, base.choice, task.gate)
    shifts = base.choice.shifts(settings.n_shifts, task.layout.n_levels)
    fits = [base, *fit_shifts(task, shifts[1:], last, settings.adaptive, settings.n_jobs)]
    average = average_shifts(task.sample, design, fits)
    order = np.argsort(-average.weights.round(7), kind="stable")
    parameters = average.reorder(order)
    notes = list(first.notes or last.notes)
    if task.solver != settings.solver:
        notes.append(
            "The paper's solver is for normal, uncensored and independent rows, so the fast one "
            "was used."
        )
    if len(fits) < len(shifts):
        notes.append(
            f"The fit was degenerate under {len(shifts) - len(fits)} of "
            f"{len(shifts)} shifts of the basis; the average leaves those out."
        )
    notes += describe_unseen(design, base.parameters.weights, base.recipe.lam, task.gamma)
    return WaveletFit(
        task.layout,
        design,
        parameters,
        design.model.responsibilities(parameters, design.rows(task.sample)),
        table.rename(columns={"size": "j0"}),
        first.baselines,
        tuple(notes),
        settings,
        tuple(fit.reorder(order) for fit in fits),
    ).annotated(task)


def _resolved(settings: WaveletSettings, task: Task) -> WaveletSettings:
    """Return the settings with what the wavelet "auto" means for these data, short of tiles."""
    is_free = settings.wavelet == AUTO_WAVELET and settings.j0 is None
    if is_free and task.layout.n_levels > _MOST_LEVELS:
        settings = replace(settings, j0=tuple(range(_MOST_LEVELS)))
    return settings if task.layout.tiled else replace(settings, wavelet=settings.named_wavelet)


def _configure(settings: WaveletSettings, task: Task) -> tuple[Task, list[Wavelets]]:
    """Check the settings against the data and the memory; return the task and the bases to try."""
    check_choice("solver", settings.solver, SOLVERS)
    check_choice("boundary", settings.boundary, BOUNDARIES)
    check_count("n_shifts", settings.n_shifts)
    orthogonal_wavelet(str(settings.named_wavelet))
    lams = None
    if settings.lam is not None:
        given = {check_number("lam", lam, 0, np.inf) for lam in one_or_several("lam", settings.lam)}
        lams = np.array(sorted(given, reverse=True))
    levels = list(range(task.layout.n_levels))
    if settings.j0 is not None:
        wanted = sorted({check_count("j0", j0, 0) for j0 in one_or_several("j0", settings.j0)})
        if wanted[-1] > levels[-1]:
            raise InputError(f"j0 must be from 0 to {levels[-1]} on this grid, not {wanted[-1]}.")
        levels = wanted

    mirror = 2 if settings.boundary == "symmetric" else 1
    columns = sum(np.prod(mirror * np.array(d.working_shape)) for d in task.layout.domains.values())
    copies = (1 + 2 * len(task.folds)) * count_workers(settings.n_jobs) + 1
    require_memory(
        8.0 * len(task.sample) * columns * copies,
        f"Fitting {len(task.sample):,} subjects on {columns:,} wavelet coefficients",
        "Use a coarser grid, a tighter mask or fewer jobs, or for images wavelet='auto'.",
    )
    gamma = check_number("gamma", settings.gamma, 0, 1)
    choices = [Wavelets(settings.named_wavelet, j0, settings.boundary) for j0 in levels]
    is_plain = task.layout.is_plain and task.layout.scale.limits == NO_LIMITS
    solver = settings.solver if is_plain else "fast"
    return replace(task, lams=lams, gamma=gamma, solver=solver), choices


def search_again(
    fit: WaveletFit, sample: Sample, n_jobs: int | None, seed: int, **changes: Any
) -> WaveletFit:
    """Repeat the EM's search on `sample`, and return the fit that the BIC selects.

    The search tries the values of C and j0 that `fit` tried, and also C = 2. It has no adaptive
    stage, and does not average over shifts of the basis. `changes` override any of its settings.
    """
    table = fit.selection[~fit.selection.adaptive]
    settings = replace(
        fit.settings,
        n_components={2, *table.n_components.tolist()},
        j0=table.j0.unique().tolist(),
        lam=None,
        criterion="bic",
        adaptive=False,
        n_shifts=1,
        n_jobs=n_jobs,
        random_state=seed,
    )
    settings = replace(settings, **changes)
    task = replace(settings.task(fit.layout, sample, None, None), with_baselines=False)
    return fit_wavelets(settings, task, stage=None)
