"""The search with a gate, which chooses the gate's columns and compares it with no gate."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from penalized._data import BasisChoice
from penalized._errors import DegenerateFitError
from penalized._paper.model.design import Design
from penalized._paper.model.gate_design import GateDesign
from penalized._paper.model.logit import Gate, solve_gate
from penalized._paper.search.search import Selection, search
from penalized._paper.search.task import Task

# The first gate takes this many principal components beside the index, and no gate takes more than
# the second number.
_FIRST_PCS = 3
_MOST_PCS = 10
_ROUNDS = 3
# These values of λ are too large for a small component to overfit.
_HEAVY_LAMS = np.array([0.1, 0.05, 0.025])
_GATE_STEPS = 25


def search_with_gate(
    task: Task,
    choices: Sequence[BasisChoice],
    components: Sequence[int],
    on_curves: bool,
    n_jobs: int | None,
    stage: str | None,
) -> Selection:
    """Run `search` with constant weights, and again with a gate if one was asked for.

    A gate is asked for if the sample has gate covariates, or if `on_curves` is true. The selection
    with the lower criterion is returned, with the candidates of all the searches in its table.
    """
    if not (on_curves or task.sample.gate.size):
        return search(task, choices, components, n_jobs, stage=stage)
    constant = search(replace(task, with_baselines=True), choices, components, n_jobs, stage=stage)
    fitted = set(constant.table.n_components[constant.table.lam.notna()])
    several = [C for C in components if C > 1 and C in fitted]
    if not several:
        return _with_note(constant, "A gate needs two components or more, so none was fitted.")

    task = replace(task, gates=_learn_gates(task, constant, on_curves), with_baselines=False)
    tried: list[Selection] = []

    def attempt(task: Task, bases: Sequence[BasisChoice], name: str | None) -> Selection | None:
        """Search with several components, and return None if every fit is degenerate."""
        with suppress(DegenerateFitError):
            return search(task, bases, several, n_jobs, stage=name)
        return None

    if first := attempt(task, choices, stage and "Gate"):
        tried.append(first)
    if on_curves:
        # A small component that overfits can lead the first search, and says nothing of the gate.
        # So the columns are also sought from a fit too heavily penalized for that.
        gate = task.gates[0]
        lams = _HEAVY_LAMS if task.lams is None else task.lams
        wide = gate.available & (np.arange(len(gate.used)) <= gate.index + 2 * _FIRST_PCS)
        wide[gate.index] = False
        crude = attempt(replace(_using(task, wide), lams=lams), [(first or constant).choice], None)
        for last in (first, crude):
            for _ in range(_ROUNDS):
                if not last or not (used := _better_columns(task, last))[1:].any():
                    break
                if any(np.array_equal(used, one.gates[0].used) for one in tried):
                    break
                if last := attempt(_using(task, used), [last.choice], None):
                    tried.append(last)
    return _decide(constant, tried)


def _using(task: Task, used: np.ndarray) -> Task:
    """Return `task` with every gate restricted to the columns that `used` marks."""
    return replace(task, gates=tuple(replace(gate, used=used) for gate in task.gates))


def _learn_gates(task: Task, constant: Selection, on_curves: bool) -> tuple[GateDesign, ...]:
    """Return the first gate to try for each training set, learned from that set's subjects alone.

    `constant` is the search without a gate. Its best fit with one component supplies the index.
    """
    gates = []
    single = constant.single
    penalized = task.lams is None or bool(task.lams.any())
    for k, (sample, _) in enumerate(task.training_sets()):
        design = Design.learn(task.layout, sample, single.choice if single else constant.choice)
        coef = single.fits[k].parameters.coef[0] if single else np.zeros(design.n_columns)
        gates.append(design.learn_gate(sample, coef if on_curves else None, penalized))
    first = gates[0]
    used = first.available & (np.arange(len(first.used)) <= first.index + _FIRST_PCS)
    return tuple(replace(gate, used=used) for gate in gates)


def _better_columns(task: Task, found: Selection) -> np.ndarray:
    """Return a mask of the gate's columns, chosen stepwise by the BIC.

    The columns that come from the curves are added or dropped one at a time, while the components'
    regressions stay fixed at those of `found`.
    """
    gate = found.gates[0]
    parameters = found.fits[0].parameters
    design = Design.learn(task.layout, task.sample, found.choice, gate)
    rows = design.rows(task.sample)
    densities = np.array(design.model.log_densities(parameters, rows).T, order="C")
    Gt = np.array(rows.G.T, order="C")
    C, n = densities.shape
    rank = np.maximum(np.arange(len(Gt)) - gate.index, 1)

    def score(used: np.ndarray) -> float:
        """Return the BIC, up to a constant, after refitting the gate on the columns `used`."""
        logit = replace(gate, used=used).logit
        theta = np.zeros((C, len(Gt)))
        log_pi = np.full((C, n), -np.log(C))
        resp = np.array(found.fits[0].responsibilities.T, order="C")
        for _ in range(_GATE_STEPS):
            solve_gate(Gate(Gt, logit.ridge), theta, log_pi, resp, np.zeros(C))
            resp = softmax(log_pi + densities, axis=0)
        # The k-th principal component is one of k tried, and gains about 2 log k by chance.
        price = np.log(n) * logit.n_parameters(C) + 2 * np.log(rank[used]).sum()
        return price - 2 * logsumexp(log_pi + densities, axis=0).sum()

    free = [j for j in range(gate.index, len(Gt)) if gate.available[j] and rank[j] <= _MOST_PCS]
    used = gate.used
    lowest = score(gate.used)
    while True:
        trials = [used ^ (np.arange(len(Gt)) == j) for j in free]
        scores = [score(trial) for trial in trials]
        if min(scores) >= lowest:
            return used
        used = trials[int(np.argmin(scores))]
        lowest = min(scores)


def _decide(constant: Selection, tried: list[Selection]) -> Selection:
    """Return the best of `constant` and the gated searches, with all their tables joined.

    A note explains the result if the gate is not kept.
    """
    if not tried:
        return _with_note(constant, "Every fit with the gate was degenerate, so none is used.")
    best = min(tried, key=lambda one: one.criterion)
    winner = best if best.criterion < constant.criterion else constant
    tables = [
        one.table.assign(selected=one.table.selected & (one is winner))
        for one in (constant, *tried)
    ]
    winner = replace(
        winner,
        table=pd.concat(tables, ignore_index=True),
        baselines=constant.baselines,
        single=constant.single,
    )
    if winner.gates:
        return winner
    kept = "constant weights" if len(winner.fits[0].parameters.weights) > 1 else "one component"
    return _with_note(
        winner,
        f"The gate did not earn its parameters: its best fit is behind by "
        f"{best.criterion - constant.criterion:.1f} in the criterion, so the fit has {kept}. That "
        "does not show that nothing predicts membership.",
    )


def _with_note(selection: Selection, note: str) -> Selection:
    """Return `selection` with a note added, which says why it has no gate."""
    return replace(selection, notes=(*selection.notes, note))
