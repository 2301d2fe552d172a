"""The chains of the flexible model. They run through joblib, and need no JAX."""

import copy
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from penalized._data import Sample
from penalized._flexible.model import Feature, count_nodes
from penalized._flexible.verdict import BestFit
from penalized._inference import BEST
from penalized._parallel import run_tasks
from wbfmr_bayes._models.atoms import density_for
from wbfmr_bayes._models.structure import Structure
from wbfmr_bayes._samplers.common.compiled_chains import CompiledChains
from wbfmr_bayes._samplers.common.inference_data import Values
from wbfmr_bayes._samplers.common.lengthening import run_until_converged
from wbfmr_bayes._samplers.common.plan import Plan, require_memory_for_draws
from wbfmr_bayes._samplers.common.posterior import Posterior
from wbfmr_bayes._samplers.dictionary.active import count_moving_visits
from wbfmr_bayes._samplers.dictionary.setup import count_visits, moves_for
from wbfmr_bayes._samplers.flexible.chain import Chain, ChainRunner
from wbfmr_bayes._samplers.flexible.draws import build_tree, process_draws, thinned
from wbfmr_bayes._samplers.flexible.hamiltonian import plan_trajectories
from wbfmr_bayes._samplers.flexible.kernel import TRIES
from wbfmr_bayes._samplers.flexible.level import LevelInformation
from wbfmr_bayes._samplers.flexible.start import fisher_at, new_chain

T = TypeVar("T")

# A visit to an atom is one attempt to move, add or remove it. Visits are cheap, since they use a
# quadratic surrogate for the likelihood (see `surrogate.py`). Accepting their result needs the
# exact likelihood, which is costly. So one proposal is made of many visits: `_MORE_VISITS` times as
# many as a sweep of the sparse posterior makes, and no fewer than `_FEWEST_VISITS`.
_MORE_VISITS = 16
_FEWEST_VISITS = 150
# A chain's starting atoms come from this many sweeps under the surrogate alone.
_INITIAL_SWEEPS = 30


def sample_best(best: BestFit, sample: Sample, plan: Plan) -> Posterior:
    """Sample the posterior of `best`, the fit to `sample`. Warn if the chains fail their checks."""

    def make_posterior(idata: xr.DataTree) -> Posterior:
        probabilities = idata["memberships"].dataset["probability"].values
        return Posterior(best.mixture, plan.given, idata, probabilities)

    budget = plan.purpose.budget(best.mixture.design, len(sample))
    chains = FlexibleChains(best, sample, plan)
    return run_until_converged(chains, plan, budget, BEST, make_posterior)


class FlexibleChains(CompiledChains):
    """The chains of the best posterior, with the draws that they have made so far."""

    carries_over = True
    least_warmup = 300  # Costly sweeps make many visits each, so these are enough to tune a chain.

    def __init__(self, best: BestFit, sample: Sample, plan: Plan) -> None:
        super().__init__(plan, plan.num_chains)
        design = best.mixture.design
        n_draws = plan.num_chains * plan.num_samples
        require_memory_for_draws(len(sample), design.n_columns, best.fit.n_groups, n_draws)
        self._layout = best.mixture.layout
        self._structure = structure = Structure.of(best, sample, plan.priors.expected_atoms)
        n_wavelets = sum(term.feature is Feature.FUNCTION for term in best.fit.terms)
        visits = _MORE_VISITS * count_visits(structure.data.atoms, n_wavelets)
        self._visits = visits = max(_FEWEST_VISITS, visits)
        moves = moves_for(structure.dictionary, visits)._replace(iterations=1, reversible=True)
        self._rng = np.random.default_rng([plan.seed, plan.num_chains])
        fisher = fisher_at(structure.start, structure.data, self._rng)
        of_level = LevelInformation.of(structure.start, structure.data)
        self._runner_of = partial(ChainRunner, structure.data, moves, fisher, of_level=of_level)
        rngs = [np.random.default_rng([plan.seed, c]) for c in range(plan.num_chains)]
        self._chains = [new_chain(structure.start, structure.data, fisher, rng) for rng in rngs]
        self._thinning = 0
        self._kept: list[list[Values]] = [[] for _ in self._chains]
        self._on_each_chain(partial(ChainRunner.advance, sweeps=_INITIAL_SWEEPS, initialising=True))

    def _carried_over(self, thinning: int) -> tuple[list[list[Values]], int]:
        stride = thinning // (self._thinning or thinning)
        self._thinning = thinning
        if not self._kept[0]:
            return self._kept, 0
        kept = [[thinned(chunks, stride)] for chunks in self._kept]
        return kept, self._plan.num_samples // stride

    def _on_each_chain(self, job: Callable[[ChainRunner], T]) -> list[T]:
        """Run `job` on every chain in parallel, and return its results."""
        tasks = [partial(_run_on_copy, self._runner_of, job, chain) for chain in self._chains]
        results = run_tasks(tasks, self._plan.n_jobs)
        self._chains = [chain for chain, _ in results]
        return [result for _, result in results]

    def _warm_up(self, sweeps: int) -> None:
        self._on_each_chain(partial(ChainRunner.tune, sweeps=sweeps))

    def _draw(self, count: int, sweeps: int) -> list[Values]:
        each = self._on_each_chain(partial(ChainRunner.draw, count=count, sweeps=sweeps))
        return [process_draws(self._structure, draws, self._rng) for draws in each]

    def _build(self, kept: list[list[Values]]) -> xr.DataTree:
        self._kept = kept
        tree = build_tree(self._structure, self._layout, kept)
        n = self._structure.start.data.inputs.n
        tree.attrs["atom_density"] = density_for(self._structure.dictionary.design, n)
        tree.attrs["simplified"] = self._structure.simplified
        tree.attrs["n_departures"] = self._structure.n_departures
        return tree

    def _sweep_cost(self) -> float:
        """Return the nominal seconds of one chain's sweep, from a count of its operations.

        A sweep makes several passes over the likelihood, and proposes atoms for each of B blocks,
        which have k columns on average. The constants are rough nanoseconds for each operation.
        """
        start = self._structure.start
        B = len(self._structure.data.units)
        C, _, n = start.at.parts.shape
        per_row = 80 if start.data.response.kind.has_scale else 120
        evaluation = n * C * per_row * count_nodes(start.data.observations, start.at.parts[0])
        evaluation += 5 * n * len(start.terms)
        k = np.mean([chain.state.n_active for chain in self._chains]) + 1
        projections = k / 2 + self._visits / 2 + 3 * count_moving_visits(self._visits)
        proposals = TRIES * projections * (400 + 0.15 * k * n + 0.5 * k * k + 3 * n)
        size = int(len(start.terms) + B * (k - 2))
        plans = [plan_trajectories(chain.tuning.log_steps[-1], size) for chain in self._chains]
        passes = np.prod(plans, axis=1).mean() + 2 + B * (3 + TRIES)
        cost = passes * evaluation + B * proposals
        if level := self._chains[0].level:  # Its moves are in Python.
            steps = plan_trajectories(level.log_step, 0)[1] + 4 * len(level.mean) + 4
            cost += steps * (evaluation + 120_000 + 5 * size * n)
        return float(1e-9 * cost)


def _run_on_copy(
    runner_of: Callable[[Chain], ChainRunner], job: Callable[[ChainRunner], T], chain: Chain
) -> tuple[Chain, T]:
    """Run `job` on a copy of `chain`, and return that copy and the job's result.

    The arguments are left as they were, so that the task can be run again if a worker dies.
    """
    chain = copy.deepcopy(chain)
    return chain, job(runner_of(chain))
