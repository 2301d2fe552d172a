"""The paper's estimator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penalized._checks import check_choice, check_count, check_number, one_or_several
from penalized._design.design import Design
from penalized._design.sample import Sample
from penalized._design.wavelets import BOUNDARIES, Wavelets, orthogonal_wavelet
from penalized._errors import InputError
from penalized._estimator import MixtureRegression
from penalized._memory import require_memory
from penalized._parallel import count_workers
from penalized._selection.search import search
from penalized._selection.task import Task
from penalized._shifts import average_shifts, conclude, fit_shifts
from penalized._solver.fit import SOLVERS


class WaveletMixtureRegression(MixtureRegression):
    """A mixture of scalar-on-function regressions, by Ciarleglio and Ogden's penalized EM.

    In component r, y = αᵣ + ∫ X(t) ωᵣ(t) dt + covariates·δᵣ + N(0, σᵣ²). Components are numbered
    from 0 by falling weight.

    Parameters
    ----------
    n_components : int or several
        One value fixes it and several are searched; so also for `j0` and `lam`.
    j0 : int, several, or None for every level
        The coarsest level of the basis, which has 2^j0 scaling functions along an axis.
    lam : float, several, or None for a path from the data
        The paper's λ, for a response of variance 1 and curves of total variance 1.
    criterion : "bic", "icl", "cv" or "validation"
    cv : int or scikit-learn splitter
        The folds of `criterion="cv"`.
    adaptive : bool
        Refit with the penalty weights 1 / (|φ̃| + 0.001) from the selected fit, choosing λ anew.
    gamma : float in [0, 1]
        A component's penalty is scaled by its weight to this power.
    wavelet : str
        Any orthogonal PyWavelets family. "sym8" is exactly the paper's basis.
    boundary : "periodic" or "symmetric"
        "symmetric" suits coefficient functions whose ends do not meet.
    n_shifts : int
        Average the fit over this many shifts of the basis, or over all if fewer are distinct. C
        and j0 are chosen under the unshifted basis, and λ under each.
    solver : "fast" or "paper"
        "paper" is Section 3 step by step, with one random start per λ.
    n_starts : int
        Fresh starts at every eighth λ of the fast solver's path, beside the warm one.
    tol, max_iter
        As in `fit_mixture`.
    n_jobs : int or None
        joblib workers. Results do not depend on it.
    random_state : int, Generator or None

    Attributes
    ----------
    coef_functions_ : (C, *X.shape[1:]) array, or a dict of them if X was one
        On `grid_`, in units of y per unit of X per unit of the grid; 0 outside a mask.
    intercepts_, sigmas_, weights_ : (C,) arrays
    covariate_coefs_ : (C, q) array
        In units of y per unit of the columns `covariate_names_`.
    responsibilities_ : (n, C) array
    labels_ : (n,) array
    n_components_, j0_, lam_, bic_, converged_, n_iter_
        Of the selected candidate under the unshifted basis. The BIC is in the response's units.
    n_shifts_ : int
        The number of shifts averaged.
    selection_ : DataFrame
        A row per candidate; `rejected` gives the reason, or is empty. An adaptive fit lists both
        stages, told apart by `adaptive`.
    baselines_ : DataFrame
        The criterion of the best single component, and of mixtures that ignore the curves.
    notes_ : list of str
        Every warning of the fit.
    """

    def __init__(
        self,
        n_components: Any = (1, 2, 3),
        *,
        j0: Any = None,
        lam: Any = None,
        criterion: str = "bic",
        cv: Any = 5,
        adaptive: bool = False,
        gamma: float = 1.0,
        wavelet: str = "sym8",
        boundary: str = "periodic",
        n_shifts: int = 1,
        solver: str = "fast",
        n_starts: int = 2,
        tol: float = 1e-6,
        max_iter: int = 1000,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.j0 = j0
        self.lam = lam
        self.criterion = criterion
        self.cv = cv
        self.adaptive = adaptive
        self.gamma = gamma
        self.wavelet = wavelet
        self.boundary = boundary
        self.n_shifts = n_shifts
        self.solver = solver
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _search(self, task: Task, components: list[int]) -> list[str]:
        task, choices = self._configure(task)
        first = search(task, choices, components, self.n_jobs, stage="Search")
        last, base = conclude(task, first, self.adaptive)
        table = first.table.assign(adaptive=False)
        if self.adaptive:
            stages = [table.assign(selected=False), last.table.assign(adaptive=True)]
            table = pd.concat(stages, ignore_index=True)
        self.selection_, self.baselines_ = table.rename(columns={"size": "j0"}), first.baselines

        design = Design.learn(task.layout, task.sample, base.choice)
        shifts = base.choice.shifts(self.n_shifts, task.layout.n_levels)
        fits = [base, *fit_shifts(task, shifts[1:], last, self.adaptive, self.n_jobs)]
        average = average_shifts(task, design, fits)
        order = np.argsort(-average.weights.round(7), kind="stable")
        self._design, self._parameters = design, average.reorder(order)
        self._shift_fits = [fit.reorder(order) for fit in fits]
        if len(fits) == len(shifts):
            return []
        return [
            f"The fit was degenerate under {len(shifts) - len(fits)} of "
            f"{len(shifts)} shifts of the basis; the average leaves those out."
        ]

    def _configure(self, task: Task) -> tuple[Task, list[Wavelets]]:
        """Check the settings against the data."""
        check_choice("solver", self.solver, SOLVERS)
        check_choice("boundary", self.boundary, BOUNDARIES)
        check_count("n_shifts", self.n_shifts)
        orthogonal_wavelet(str(self.wavelet))
        lams = None
        if self.lam is not None:
            given = {check_number("lam", lam, 0, np.inf) for lam in one_or_several("lam", self.lam)}
            lams = np.array(sorted(given, reverse=True))
        levels = list(range(task.layout.n_levels))
        if self.j0 is not None:
            wanted = sorted({check_count("j0", j0, 0) for j0 in one_or_several("j0", self.j0)})
            if wanted[-1] > levels[-1]:
                raise InputError(
                    f"j0 must be from 0 to {levels[-1]} on this grid, not {wanted[-1]}."
                )
            levels = wanted

        mirror = 2 if self.boundary == "symmetric" else 1
        columns = sum(
            np.prod(mirror * np.array(d.working_shape)) for d in task.layout.domains.values()
        )
        copies = (1 + 2 * len(task.folds)) * count_workers(self.n_jobs) + 1
        require_memory(
            8.0 * len(task.sample) * columns * copies,
            f"Fitting {len(task.sample):,} subjects on {columns:,} wavelet coefficients",
            "Use a coarser grid, a tighter mask or fewer jobs.",
        )
        gamma = check_number("gamma", self.gamma, 0, 1)
        choices = [Wavelets(self.wavelet, j0, self.boundary) for j0 in levels]
        return replace(task, lams=lams, gamma=gamma, solver=self.solver), choices

    def _publish(self, sample: Sample | None) -> None:
        super()._publish(sample)
        self.j0_, self.lam_ = self._shift_fits[0].choice.j0, self._shift_fits[0].recipe.lam
        self.n_shifts_ = len(self._shift_fits)

    def _describe_choice(self) -> str:
        return f"j0 = {self.j0_}, lam = {self.lam_:.3g}"

    def _read_training_again(self, X: Any, y: Any, covariates: Any) -> Sample:
        """Check that these are the data of the fit, whose λ and labels mean nothing elsewhere."""
        sample = self._read(X, y, covariates)
        design = self._design
        pairs: list[tuple[Any, Any, float]] = [(sample.y.mean(), design.y_mean, design.y_scale)]
        pairs += [(sample.predictors[k].mean(0), b.mean, b.scale) for k, b in design.blocks.items()]
        same = len(sample) == len(self.labels_)
        same = same and all(np.allclose(new, old, 1e-6, 1e-4 * scale) for new, old, scale in pairs)
        if same:
            Z, response = design.matrix(sample), design.response(sample)
            loglik = self._shift_fits[0].parameters.log_likelihood(Z, response).mean()
            recorded = self._selected.log_likelihood / len(sample) + np.log(design.y_scale)
            moved = np.abs(self._parameters.responsibilities(Z, response) - self.responsibilities_)
            same = abs(loglik - recorded) < 1e-3 and moved.max() < 1e-2
        if not same:
            raise InputError(
                "These are not the data that the EM was fitted on. Pass the same X, y and "
                "covariates, with the subjects in the same order."
            )
        return sample
