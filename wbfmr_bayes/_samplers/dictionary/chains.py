"""The chains of the dictionary prior. They run through joblib, and need no JAX."""

import copy
from functools import partial

import numpy as np
import xarray as xr

from penalized._data import Sample, Subjects
from penalized._paper.fitting import WaveletFit
from penalized._paper.model import FAMILIES, MixtureParameters, Responses
from penalized._parallel import run_tasks
from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._models.atoms import density_for
from wbfmr_bayes._models.gate_data import NO_GATE
from wbfmr_bayes._models.priors import ModelData, with_atoms
from wbfmr_bayes._samplers.common.compiled_chains import CompiledChains
from wbfmr_bayes._samplers.common.derived import from_atoms
from wbfmr_bayes._samplers.common.inference_data import (
    FUNCTION,
    DrawProcessor,
    Values,
    build_tree,
    require_finite,
)
from wbfmr_bayes._samplers.common.plan import Plan, require_memory_for_draws
from wbfmr_bayes._samplers.common.starts import starting_points
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, AtomState, Latent, Regression
from wbfmr_bayes._samplers.dictionary.setup import count_visits, moves_for, state_at
from wbfmr_bayes._samplers.dictionary.sweep import advance

AtomProblem = tuple[AtomData, AtomMoves, Regression, Latent | None]
AtomChain = tuple[AtomState, np.random.Generator]


def regression_of(data: ModelData) -> tuple[Regression, Latent | None]:
    """Return the model apart from its atoms, in the form that the compiled kernel takes.

    The `Latent` is None for the paper's model.
    """
    limits = (-np.inf, np.inf) if data.limits is None else tuple(data.limits.tolist())
    name = "normal" if data.df_prior is None else "student_t"
    if data.threshold is not None:
        name = "binary"
    subjects = Subjects(np.array(data.subjects.sizes if data.subjects else [1] * len(data.U)))
    family = FAMILIES[name](limits)
    y, side = family.cuts(np.array(data.y, float))
    a0, b0 = map(float, data.variance_prior)
    regression = Regression(
        np.array(data.U.T, order="C"),
        y,
        1 / float(data.fixed_scale) ** 2,
        a0,
        b0,
        float(data.weight_concentration),
        data.gate or NO_GATE,
    )
    latent = Latent(
        Responses(family.kind, side, subjects.starts, data.subjects is not None),
        np.zeros(2) if data.df_prior is None else np.array(data.df_prior),
        float(data.subjects.ratio_sd) if data.subjects else 1.0,
    )
    return regression, None if data.is_plain else latent


class DictionaryChains(CompiledChains):
    """The chains of the sparse posterior on the dictionary, started at and round the EM's fit."""

    def __init__(self, mixture: WaveletFit, sample: Sample, plan: Plan) -> None:
        # Shifts mean nothing to the dictionary, but set the number of chains under every prior.
        n_chains = plan.num_chains * len(mixture.shifts)
        super().__init__(plan, n_chains)
        self._mixture = mixture
        self._sample = sample
        fit = mixture.shifts[0]
        design = mixture.design
        reference = mixture.responsibilities
        n_draws = n_chains * plan.num_samples
        dtype = require_memory_for_draws(
            len(sample), design.n_columns, mixture.n_components, n_draws
        )
        self._dictionary, data = with_atoms(mixture, sample, plan.priors)
        assert data.atoms is not None
        self._atoms = data.atoms
        self._regression, self._latent = regression_of(data)
        n_wavelets = int(np.count_nonzero(fit.parameters.coef, axis=1).max())
        self._moves = moves_for(self._dictionary, count_visits(data.atoms, n_wavelets))
        rows = design.rows(sample)
        self._processor = DrawProcessor(design, design, rows, data.gate, reference, dtype)
        # Each coefficient's standard error in each component, over σ, were it the only one.
        squares = np.square(rows.Z[:, : design.covariate_span.start])
        self._errors = 1 / np.sqrt(sample.subjects.spread(reference).T @ squares + 1e-300)

        points = starting_points(fit, design, sample, reference, n_chains, plan.seed)
        self._chains = [
            (state_at(point, data), np.random.default_rng([plan.seed, c]))
            for c, point in enumerate(points)
        ]

    def _warm_up(self, sweeps: int) -> None:
        self._advance(sweeps, 1)

    def _draw(self, count: int, sweeps: int) -> list[Values]:
        return [self._keep(draws) for draws in self._advance(count, sweeps)]

    def _build(self, kept: list[list[Values]]) -> xr.DataTree:
        tree = build_tree(kept, [0] * len(kept), self._mixture, self._sample, self._plan.seed)
        tree.attrs["atom_density"] = density_for(self._mixture.design, len(self._sample))
        return tree

    def _advance(self, count: int, sweeps: int) -> list[AtomState]:
        """Advance the chains in parallel, and return each one's `count` draws, `sweeps` apart."""
        problem = (self._atoms, self._moves, self._regression, self._latent)
        tasks = [partial(_advance_copy, problem, chain, count, sweeps) for chain in self._chains]
        results = run_tasks(tasks, self._plan.n_jobs)
        self._chains = [chain for chain, _ in results]
        return [draws for _, draws in results]

    def _sweep_cost(self) -> float:
        C = self._mixture.n_components
        n = len(self._sample)
        k = np.mean([state.n_active for state, _ in self._chains]) + len(self._regression.fixed)
        k = max(k, 1.5 * self._moves.visits)
        projections = k / 2 + 3.5 * self._moves.visits
        proposals = projections * (300 + 0.15 * k * n / C + 0.5 * k * k)
        gate = n * (40 + 5 * g) if (g := len(self._regression.gate.scale)) else 0
        if self._latent:
            proposals += projections * 4 * n / C
            gate += 120 * n
        return float(1e-9 * self._moves.iterations * C * (proposals + gate + n * (10 + 0.2 * k)))

    def _keep(self, draws: AtomState) -> Values:
        """Return the arrays that are kept from a chunk of one chain's draws, relabelled."""
        require_finite(draws.sigmas, draws.fixed)
        if self._mixture.design.model.is_binary:
            draws = draws._replace(sigmas=np.ones_like(draws.sigmas))
        count, _, slots = draws.atoms.shape
        heights, fixed = (v * draws.sigmas[..., None] for v in (draws.heights, draws.fixed))
        coef, functions = from_atoms(self._dictionary, draws.atoms, heights, self._processor.dtype)
        coef = np.dstack([coef, fixed[..., 1:]])
        parameters = MixtureParameters(
            draws.weights, fixed[..., 0], coef, draws.sigmas, shapes=draws.shapes
        )
        kept, order = self._processor(parameters, draws.gate)

        relabelled = (np.arange(count)[:, None], order)
        kept |= {FUNCTION + name: values[relabelled] for name, values in functions.items()}
        sizes = np.abs(kept["coef"][..., : self._errors.shape[1]]) / kept["sigmas"][..., None]
        return kept | {
            "included": sizes > self._errors,
            "n_atoms": draws.n_active[relabelled],
            "atoms": draws.atoms[relabelled],
            "heights": heights[relabelled],
            "full": (draws.n_active == slots).any(axis=1),
            "base_rate": np.exp(-draws.log_scale),
            "decay": draws.decay,
            "sparsity_growth": self._sparsity_growth(draws.atoms.reshape(count, -1)),
        }

    def _sparsity_growth(self, atoms: np.ndarray) -> np.ndarray:
        """Return for each draw the fixed basis's g that its `atoms` (draws, C × slots) imply.

        Under that prior, a level of k coefficients has about k^(1 − g) in use. The value returned
        is the one that gives the same mean level as the atoms have.
        """
        data = self._atoms
        places = np.array([group.level * len(group.sides) for group in self._dictionary.groups])
        used = np.where(atoms >= 0, places[data.group[atoms]], 0).sum(axis=1)
        count = (atoms >= 0).sum(axis=1)
        mean = (used + data.concentration @ places) / (count + data.concentration.sum())
        candidates = np.linspace(-2, 4, 121)
        weights = data.concentration * np.exp2(np.outer(1 - candidates, places))
        return np.interp(-mean, -(weights @ places) / weights.sum(axis=1), candidates)


def _advance_copy(
    problem: AtomProblem, chain: AtomChain, count: int, sweeps: int
) -> tuple[AtomChain, AtomState]:
    """Return an advanced copy of `chain`, and `count` draws that are `sweeps` apart.

    The task leaves its arguments as they were, so that it can be run again if a worker dies.
    """
    state, rng = copy.deepcopy(chain)
    return (state, rng), advance(rng, *problem, state, count, sweeps)
