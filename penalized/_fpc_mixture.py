"""The paper's comparator: a mixture of regressions on functional principal components."""

from dataclasses import replace
from typing import Any

import numpy as np

from penalized._checks import check_count, check_number, one_or_several
from penalized._design.design import Design
from penalized._design.principal import PrincipalComponents
from penalized._errors import InputError
from penalized._estimator import MixtureRegression
from penalized._selection.search import search
from penalized._selection.task import Task

_BASIS_SIZES = (4, 6, 8, 10, 15, 20, 25, 30, 40, 50)


class FPCMixtureRegression(MixtureRegression):
    """Smooth curves by cubic B-splines, and fit an unpenalized mixture on their leading scores.

    Parameters
    ----------
    n_basis : int, several, or None for ten sizes from 4 to 50
        The number of B-splines.
    variance : float in (0, 1]
        Keep the fewest principal components that explain this share of the smoothed curves.
    n_starts : int
        Each candidate tries ten times this many random starts.
    n_components, criterion, cv, tol, max_iter, n_jobs, random_state
        As in `WaveletMixtureRegression`.

    Attributes
    ----------
    n_basis_ : int
    n_scores_ : int
        The principal components kept, over all predictors.

    The other attributes are those of `WaveletMixtureRegression`, less `j0_`, `lam_` and
    `n_shifts_`.
    """

    def __init__(
        self,
        n_components: Any = (1, 2, 3),
        *,
        n_basis: Any = None,
        variance: float = 0.9,
        criterion: str = "bic",
        cv: Any = 5,
        n_starts: int = 2,
        tol: float = 1e-6,
        max_iter: int = 1000,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.n_basis = n_basis
        self.variance = variance
        self.criterion = criterion
        self.cv = cv
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _search(self, task: Task, components: list[int]) -> list[str]:
        shapes = [domain.shape for domain in task.layout.domains.values()]
        if any(len(shape) > 1 for shape in shapes):
            raise InputError("FPCMixtureRegression takes curves, not images.")
        most = max(4, *(shape[0] for shape in shapes))
        sizes = [size for size in _BASIS_SIZES if size <= most]
        if self.n_basis is not None:
            given = one_or_several("n_basis", self.n_basis)
            sizes = sorted({check_count("n_basis", size, 4) for size in given})
            if sizes[-1] > most:
                raise InputError(f"n_basis={sizes[-1]} is more than the curves' {most} points.")
        variance = check_number("variance", self.variance, 1e-6, 1)

        task = replace(task, lams=np.zeros(1))
        choices = [PrincipalComponents(size, variance) for size in sizes]
        selection = search(task, choices, components, self.n_jobs, stage="Search")
        self.selection_ = selection.table.rename(columns={"size": "n_basis"}).drop(columns="lam")
        self.baselines_ = selection.baselines
        self._design = Design.learn(task.layout, task.sample, selection.choice)
        found = selection.fits[0].parameters
        self._parameters = found.reorder(np.argsort(-found.weights, kind="stable"))
        self.n_basis_, self.n_scores_ = selection.choice.size, self._design.covariate_span.start
        return []

    def _describe_choice(self) -> str:
        return f"{self.n_basis_} B-splines, {self.n_scores_} scores"
