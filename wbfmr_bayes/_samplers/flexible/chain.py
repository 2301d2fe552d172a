"""One chain of the flexible model: its state, its warm-up and its draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penalized._flexible.model import Evaluation, Prior, count_parts
from wbfmr_bayes._models.gate_data import NO_GATE
from wbfmr_bayes._models.structure import FlexibleModelData
from wbfmr_bayes._samplers.dictionary.active import new_work
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, AtomState, Regression
from wbfmr_bayes._samplers.flexible.kernel import iterate
from wbfmr_bayes._samplers.flexible.level import LevelInformation, LevelMoves, LevelState
from wbfmr_bayes._samplers.flexible.problem import Fisher, Scratch, Surrogate, Tuning

# The surrogate has no σ. An inverse gamma prior with this shape and rate holds it at 1.
_UNIT_SIGMA_PRIOR = 1e10
# The acceptance rates that warm-up aims at, for a block's atoms and for Hamiltonian moves.
_BLOCK_ACCEPTANCE = 0.6
_HMC_ACCEPTANCE = 0.75
_LOG_AUX_PRECISIONS = (-4.0, 8.0)
_LOG_STEP_SIZES = (-7.0, -0.5)
# A call of `tune` adapts `Tuning.log_steps` up to this many times, and the rest of the tuning once.
_STAGES = 20


class RawDraws(NamedTuple):
    """A chain's draws, as the kernel holds them. Each array has a first axis of draws."""

    theta: np.ndarray  # (T,)
    atoms: np.ndarray  # (B, slots), where −1 is none
    heights: np.ndarray  # (B, slots)
    log_scale: np.ndarray  # (P,)
    decay: np.ndarray  # (P,)
    parts: np.ndarray  # (experts, parts, n)
    responsibilities: np.ndarray  # (experts, n)
    log_likelihoods: np.ndarray  # (n,)
    level_parameters: np.ndarray  # as in `LevelPrior`; none without a shared level


@dataclass
class Chain:
    """The current state of one chain, which a `ChainRunner` changes in place."""

    theta: np.ndarray  # (T,) with the blocks' units first
    state: AtomState  # the dictionary's state, in which each block counts as a component
    tuning: Tuning
    labels: np.ndarray  # (n,) each row's expert
    rng: np.random.Generator
    level: LevelState | None = None


class ChainRunner:
    """The runner of one chain, which holds the arrays that the compiled kernel works in."""

    def __init__(
        self,
        data: FlexibleModelData,
        moves: AtomMoves,
        fisher: Fisher,
        chain: Chain,
        of_level: LevelInformation | None = None,
    ) -> None:
        self._data = data
        self._moves = moves
        self._fisher = fisher
        self._chain = chain
        state = chain.state
        T = len(chain.theta)
        C = data.n_experts
        n = len(chain.labels)
        B, slots = state.atoms.shape
        self._terms = data.terms._replace(columns=data.terms.columns.copy())
        for b, own in enumerate(state.in_use()):
            sums = state.heights[b, own] @ data.atoms.columns[state.atoms[b, own]]
            self._terms.columns[b] = data.codes[b] * sums
        self._prior = Prior(np.pad(data.prior.centre, (B, 0)), np.pad(data.prior.precision, (B, 0)))
        n_parts = count_parts(data.terms.roles[:, 1].tolist())
        parts, slopes = np.empty((2, C, n_parts, n))
        self._at = Evaluation(parts, slopes, np.empty((C, n)), np.empty(n))
        has_visits = data.observations.starts.size > 0
        self._work = new_work(np.zeros(n), data.atoms, state, True, has_visits)
        self._model = Regression(
            np.empty((0, n)), np.zeros(n), 1.0, _UNIT_SIGMA_PRIOR, _UNIT_SIGMA_PRIOR, 1.0, NO_GATE
        )
        self._workspace = Scratch(
            data.observations._replace(shares=1.0 * (chain.labels == np.arange(C)[:, None])),
            chain.labels,
            np.empty(n),
            np.empty((T, n)),
            np.empty(T),
            np.empty(n),
            np.empty(slots, np.int64),
            np.empty(slots),
            np.empty(len(data.atoms.size)),
        )
        self._surrogate = Surrogate(*np.zeros((len(Surrogate._fields), n)))
        self._level_moves = None
        if data.nodes and chain.level and of_level:
            self._terms = self._terms._replace(level=data.nodes.at_rows(chain.level.values[None]))
            self._level_moves = LevelMoves(
                data.nodes,
                of_level,
                chain.level,
                chain.rng,
                self._terms,
                chain.theta,
                data.observations,
                self._prior,
                self._at,
                data.atoms,
                state,
                self._work.variance,
            )

    def advance(self, sweeps: int, initialising: bool = False, tuning: bool = False) -> None:
        """Run the chain for `sweeps` sweeps. `initialising` is as in `kernel.iterate`.

        If `tuning`, the moves of any shared level adapt as they go.
        """
        if initialising or not self._level_moves:
            self._iterate(sweeps, initialising)
            return
        for _ in range(sweeps):
            self._iterate(1, False)
            self._level_moves.move(tuning)
        self._level_moves.log_likelihood(self._level_moves.level.values)

    def _iterate(self, sweeps: int, initialising: bool) -> None:
        """Run the compiled kernel, with any shared level held fixed."""
        chain = self._chain
        iterate(
            chain.rng,
            self._terms,
            chain.theta,
            self._data.observations,
            self._prior,
            self._at,
            self._data.atoms,
            self._moves,
            self._model,
            chain.state,
            self._work,
            self._fisher,
            chain.tuning,
            self._workspace,
            self._surrogate,
            sweeps * self._moves.iterations,
            initialising,
        )

    def draw(self, count: int, sweeps: int) -> RawDraws:
        """Return `count` draws that are `sweeps` apart."""
        state = self._chain.state
        parts, _, responsibilities, logs = self._at
        draws = []
        for _ in range(count):
            self.advance(sweeps)
            own = (self._chain.theta, *state.atoms_in_use(), state.log_scale, state.decay)
            level = self._chain.level.parameters if self._chain.level else np.empty(0)
            draws.append([values.copy() for values in (*own, parts, responsibilities, logs, level)])
        return RawDraws(*map(np.array, zip(*draws, strict=True)))

    def tune(self, sweeps: int) -> None:
        """Run `sweeps` sweeps of warm-up, and adapt the chain's `Tuning` to them."""
        tuning = self._chain.tuning
        B = len(self._data.units)
        values = []
        tuning.seen[:] = 0
        log_precisions = tuning.log_steps[:B]
        length = tuning.log_steps[B:]
        stages = np.diff(np.linspace(0, sweeps, _STAGES + 1).astype(int))
        for count in stages[stages > 0].tolist():
            tuning.accepted[:] = 0
            self.advance(count, tuning=True)
            rates = tuning.accepted / (count * self._moves.iterations)
            gain = min(count / 4, 1)
            moved = log_precisions + gain * (_BLOCK_ACCEPTANCE - rates[:B])
            log_precisions[:] = np.clip(moved, *_LOG_AUX_PRECISIONS)
            length[:] = np.clip(length + gain * (rates[B] - _HMC_ACCEPTANCE) / 2, *_LOG_STEP_SIZES)
            values.append(self._terms.columns[:B].copy())
        if len(values) == _STAGES:
            self._learn_misfit()
            tuning.reference[:] += (np.mean(values, axis=0) - tuning.reference) / 2
            tuning.reach[:] += (np.std(values, axis=0) - tuning.reach) / 2

    def _learn_misfit(self) -> None:
        """Move each row's misfit towards its observed mean, unless rows share an intercept."""
        tuning = self._chain.tuning
        if not self._data.observations.starts.size:
            counts, totals = tuning.seen
            share = counts / (counts + 2 * _STAGES)
            tuning.misfit[:] += share * (totals / np.maximum(counts, 1) + 0.01 - tuning.misfit)
