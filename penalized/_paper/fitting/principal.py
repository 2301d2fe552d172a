"""The fit on principal components: a search over numbers of B-splines, with no penalty."""

from dataclasses import replace

import numpy as np

from penalized._checks import check_count, check_number, one_or_several
from penalized._data import PrincipalComponents
from penalized._errors import InputError
from penalized._paper.fitting.fitted import FittedMixture
from penalized._paper.fitting.settings import PrincipalSettings
from penalized._paper.model.design import Design
from penalized._paper.search.gating import search_with_gate
from penalized._paper.search.task import Task

_BASIS_SIZES = (4, 6, 8, 10, 15, 20, 25, 30, 40, 50)


def fit_principal(settings: PrincipalSettings, task: Task) -> FittedMixture:
    """Search over the numbers of components and of B-splines, and return the best fit."""
    shapes = [domain.shape for domain in task.layout.domains.values()]
    if any(len(shape) > 1 for shape in shapes):
        raise InputError("FPCMixtureRegression takes curves, not images.")
    most = max(4, *(shape[0] for shape in shapes))
    sizes = [size for size in _BASIS_SIZES if size <= most]
    if settings.n_basis is not None:
        given = one_or_several("n_basis", settings.n_basis)
        sizes = sorted({check_count("n_basis", size, 4) for size in given})
        if sizes[-1] > most:
            raise InputError(f"n_basis={sizes[-1]} is more than the curves' {most} points.")
    variance = check_number("variance", settings.variance, 1e-6, 1)

    task = replace(task, lams=np.zeros(1))
    choices = [PrincipalComponents(size, variance) for size in sizes]
    selection = search_with_gate(
        task, choices, settings.components, settings.gate_curves, settings.n_jobs, "Search"
    )
    task = replace(task, gates=selection.gates)
    design = Design.learn(task.layout, task.sample, selection.choice, task.gate)
    found = selection.fits[0].parameters
    parameters = found.reorder(np.argsort(-found.weights, kind="stable"))
    return FittedMixture(
        task.layout,
        design,
        parameters,
        design.model.responsibilities(parameters, design.rows(task.sample)),
        selection.table.rename(columns={"size": "n_basis"}).drop(columns="lam"),
        selection.baselines,
        selection.notes,
    ).annotated(task)
