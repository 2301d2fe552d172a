"""The Markov moves of a shared level, which alternate with the kernel's moves given that level.

The level can make up for a change in the mean's terms or in the atoms' heights, so neither could
move far alone. Hamiltonian Monte Carlo therefore moves them all together. Its mass matrix is the
information at the best fit, in which the level's block is cheap to solve.

The level's standard deviations and range, and the errors' scale, then take random-walk steps. They
could hardly move with the level fixed. So the level moves with them: it keeps its standardised
place in a normal approximation to its posterior. For normal errors that approximation is exact, and
the level is in effect integrated out. Otherwise the exact posterior still decides on each step.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penalized._flexible import LEAST_RANGE
from penalized._flexible.model import (
    CONSTANT,
    MEAN,
    SCALE,
    SHARED,
    Candidate,
    ColumnKind,
    Evaluation,
    LevelPrecision,
    LevelPrior,
    Nodes,
    Observations,
    Prior,
    Term,
    TermArrays,
    evaluate,
    fill_scores,
    log_prior,
    values_of,
)
from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._models.structure import FlexibleModelData
from wbfmr_bayes._samplers.dictionary.problem import AtomState
from wbfmr_bayes._samplers.flexible.hamiltonian import acceptance_probability, plan_trajectories

_ACCEPTANCE = 0.75
_LOG_STEP_SIZES = (-5.0, -0.3)
# A random walk steps along each of its axes this many times, by about this many standard deviations
# of the posterior. Warm-up learns the axes, and forgets its earlier draws at this rate.
_WALKS = 2
_WALK_LENGTH = 2.2
_FORGETTING = 0.01


class LevelInformation(NamedTuple):
    """The information on the level at the best fit. It affects only how fast a chain mixes."""

    weights: np.ndarray  # (n,) on each row's level
    # (T, n) between that and each term's value, or for a block, that row's sum of its atoms
    crossings: np.ndarray
    values: np.ndarray  # (q,) of the nodes, round which the likelihood is expanded
    is_scale: np.ndarray  # (T,) marks the term for all errors' log scale, if there is one
    log_scale: float  # that term's value, or 0

    @classmethod
    def of(cls, start: Candidate, model: FlexibleModelData) -> LevelInformation | None:
        """Return the information at `start`, whose first terms are the blocks; or None."""
        if not start.level:
            return None
        blocks = start.terms[: len(model.units)]
        by_row = [Term.of(block.feature, expert=block.expert) for block in blocks]
        between = start.crossings([*by_row, *start.terms[len(blocks) :]])
        between[: len(blocks)] *= model.units[:, None] * model.codes
        return cls(start.level.precision.weights, between, start.level.by_node, *_scale_of(start))


def block_slopes(terms: TermArrays, units: np.ndarray, at: Evaluation) -> np.ndarray:
    """Return the log-likelihood's derivatives (B, n) by each row's sum of each block's atoms."""
    experts, parts = terms.roles[: len(units), :2].T
    is_in = (experts < 0) | (experts == np.arange(len(at.slopes))[:, None])
    return (
        np.einsum("rb,rbi->bi", is_in * units, at.slopes[:, parts]) * terms.columns[-len(units) :]
    )


def _scale_of(start: Candidate) -> tuple[np.ndarray, float]:
    """Return the fields `is_scale` and `log_scale` of `LevelInformation`."""
    wanted = (SCALE, SHARED, CONSTANT, ColumnKind.ONES)
    is_scale = np.array([(t.part, t.expert, t.form, t.column.kind) == wanted for t in start.terms])
    return is_scale, float(values_of(start.terms) @ is_scale)


class LevelState:
    """A chain's level, and the tuning of its moves."""

    def __init__(self, start: Candidate) -> None:
        assert start.level
        self.values = start.level.by_node  # (q,) of the nodes
        self.parameters = start.level.prior.parameters  # as in `LevelPrior`
        self.log_step = -1.0  # of the Hamiltonian moves
        # These are running estimates for the parameters, followed by the errors' log scale.
        self.mean = np.r_[self.parameters, _scale_of(start)[1]]
        self.covariance = np.diag(np.r_[np.full(len(self.parameters), 0.3), 0.05] ** 2)

    def learn(self, chance: float, position: np.ndarray) -> None:
        """Adapt to the Hamiltonian move's `chance` of acceptance, and the walk's `position`."""
        log_step = self.log_step + (chance - _ACCEPTANCE) / 10
        self.log_step = float(np.clip(log_step, *_LOG_STEP_SIZES))
        gap = position - self.mean
        self.mean += _FORGETTING * gap
        self.covariance += _FORGETTING * (np.outer(gap, gap) - self.covariance)


@dataclass(frozen=True)
class LevelMoves:
    """The moves of one chain's level. They change its arrays in place, and overwrite `at`."""

    nodes: Nodes
    information: LevelInformation
    level: LevelState
    rng: np.random.Generator
    terms: TermArrays
    theta: np.ndarray
    observations: Observations
    prior: Prior  # of all the terms' values
    at: Evaluation
    atoms: AtomData
    state: AtomState
    variance: np.ndarray  # (G,) of the heights in each group of atoms

    def move(self, tuning: bool) -> None:
        """Make each move once. If `tuning`, also adapt them."""
        chance = self._hamiltonian()
        position = self._walk_parameters()
        if tuning:
            self.level.learn(chance, position)

    def log_likelihood(self, values: np.ndarray) -> float:
        """Set the level to the nodes' `values`, and return the log-likelihood."""
        self.terms.level[0] = self.nodes.at_rows(values)
        return evaluate(self.terms, self.theta, self.observations, self.at)

    def _hamiltonian(self) -> float:
        """Move the mean's terms, the heights and the nodes; return the chance of acceptance."""
        target = _Target(self)
        mass = _Mass(target.precision, target.crossings, target.prior_precision)
        step = np.exp(self.level.log_step + 0.3 * self.rng.standard_normal())
        start = position = target.position
        momentum = mass.draw(self.rng)
        value, gradient = target.at(position)
        before = value - momentum @ mass.solve(momentum) / 2
        with np.errstate(all="ignore"):  # A trajectory that diverges is rejected.
            for _ in range(plan_trajectories(self.level.log_step, 0)[1]):
                momentum = momentum + step / 2 * gradient
                position = position + step * mass.solve(momentum)
                value, gradient = target.at(position)
                momentum = momentum + step / 2 * gradient
            chance = acceptance_probability(value - momentum @ mass.solve(momentum) / 2 - before)
        if not self.rng.random() < chance:
            target.at(start)
        return chance

    def _walk_parameters(self) -> np.ndarray:
        """Move the level's parameters and the errors' log scale, and return where they end."""
        level = self.level
        has_range = len(level.parameters) > len(self.nodes.labels)
        is_scale = self.information.is_scale
        position = np.r_[level.parameters, self.theta @ is_scale]
        axes = np.linalg.cholesky(level.covariance + 1e-8 * np.eye(len(position))).T
        if not is_scale.any():
            axes = axes[:-1]
        totals = self._working_totals()
        precision, means = self._approximation(position, totals)
        place = precision.standardise(level.values - means)
        value = self._log_density(position, precision, level.values)
        for axis in np.tile(axes, (_WALKS, 1)):
            proposal = position + _WALK_LENGTH * self.rng.standard_normal() * axis
            if has_range and proposal[-2] < np.log(LEAST_RANGE):
                continue
            precision, means = self._approximation(proposal, totals)
            values = means + precision.from_standard(place)
            reached = self._log_density(proposal, precision, values)
            if self.rng.random() < acceptance_probability(reached - value):
                position = proposal
                level.values = values
                value = reached
        level.parameters = position[:-1]
        self.theta[is_scale] = position[-1]
        self.terms.level[0] = self.nodes.at_rows(level.values)
        return position

    def _working_totals(self) -> np.ndarray:
        """Return Z′W r (q,), for the residuals r of a normal model that has the present scores.

        The scores are taken at the best fit's level and scale, so the walk leaves them as they are.
        """
        fitted = self.information
        self.theta[fitted.is_scale] = fitted.log_scale
        self.log_likelihood(fitted.values)
        scores = np.nan_to_num(self.at.slopes[:, MEAN].sum(axis=0))
        return self.nodes.total(scores + fitted.weights * self.terms.level[0])

    def _approximation(
        self, position: np.ndarray, totals: np.ndarray
    ) -> tuple[LevelPrecision, np.ndarray]:
        """Return the nodes' precision and mean at `position`: the parameters, and the log scale."""
        factor = np.exp(2 * (self.information.log_scale - position[-1]))
        prior = LevelPrior(self.nodes, position[:-1])
        precision = LevelPrecision(prior, factor * self.information.weights)
        return precision, precision.solve(factor * totals)

    def _log_density(
        self, position: np.ndarray, precision: LevelPrecision, values: np.ndarray
    ) -> float:
        """Return the log posterior of `position`, and of the standardised place of the `values`."""
        self.theta[self.information.is_scale] = position[-1]
        innovations = precision.prior.innovations(values)
        of_priors = precision.prior.log_hyperprior + log_prior(self.prior, self.theta)
        of_nodes = -(innovations @ innovations + precision.log_ratio) / 2
        return float(self.log_likelihood(values) + of_priors + of_nodes)


class _Target:
    """The log posterior as a function of one vector: the mean's terms, the heights, the nodes."""

    def __init__(self, moves: LevelMoves) -> None:
        self._moves = moves
        state = moves.state
        self._in_use = state.in_use()
        B = len(state.atoms)
        self._of_mean = B + np.flatnonzero(moves.terms.roles[B:, 1] == MEAN)
        blocks = np.nonzero(self._in_use)[0]
        atoms = state.atoms[self._in_use]
        self._columns = moves.atoms.columns[atoms]
        self._blocks = blocks
        self._in_block = 1.0 * (blocks == np.arange(B)[:, None])
        variances = moves.variance[moves.atoms.group[atoms]]
        self._rates = np.sqrt(2 / variances)  # of the heights' Laplace prior
        self._scores = np.empty((len(moves.theta), self._columns.shape[1]))
        weights = moves.information.weights
        between = moves.information.crossings
        self.precision = LevelPrecision(LevelPrior(moves.nodes, moves.level.parameters), weights)
        self.crossings = np.vstack([between[self._of_mean], between[blocks] * self._columns])
        k = len(self._of_mean)
        self.prior_precision = np.diag(np.r_[np.zeros(k), 1 / variances])
        self.prior_precision[:k, :k] = moves.prior.precision[np.ix_(self._of_mean, self._of_mean)]
        own = (moves.theta[self._of_mean], state.heights[self._in_use], moves.level.values)
        self.position = np.concatenate(own)

    def at(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Put the chain at `position`, and return the log posterior and its gradient there."""
        moves = self._moves
        k = len(self._of_mean)
        heights = position[k : len(self.crossings)]
        values = position[len(self.crossings) :]
        moves.theta[self._of_mean] = position[:k]
        moves.state.heights[self._in_use] = heights
        B = len(self._in_block)
        sums = (self._in_block * heights) @ self._columns
        moves.terms.columns[:B] = moves.terms.columns[-B:] * sums
        moves.level.values = values
        value = moves.log_likelihood(values)
        fill_scores(moves.terms, moves.at, self._scores)
        gaps = moves.theta - moves.prior.centre
        pull = moves.prior.precision @ gaps
        innovations = self.precision.prior.innovations(values)
        value -= (gaps @ pull + innovations @ innovations) / 2 + self._rates @ np.abs(heights)
        by_block = block_slopes(moves.terms, moves.theta[:B], moves.at)[self._blocks]
        by_level = moves.nodes.total(moves.at.slopes[:, MEAN].sum(axis=0))
        gradients = (
            (self._scores.sum(axis=1) - pull)[self._of_mean],
            np.einsum("ki,ki->k", by_block, self._columns) - self._rates * np.sign(heights),
            by_level - self.precision.prior.pull(innovations),
        )
        return value, np.concatenate(gradients)


class _Mass:
    """The information among k parameters and then the nodes, factored by eliminating the nodes.

    `between` (k, n) is the information between the parameters and each row's level.
    """

    def __init__(self, precision: LevelPrecision, between: np.ndarray, prior: np.ndarray) -> None:
        self._precision = precision
        totals = precision.nodes.total(between)
        self._follows = precision.solve(totals)  # how the nodes make up for each parameter
        own = between / precision.weights @ between.T
        left = own - self._follows @ totals.T + prior + np.diag(1e-9 * own.diagonal())
        self._root = np.linalg.cholesky(left)
        self._inverse_root = np.linalg.inv(self._root)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a momentum, whose covariance is this matrix."""
        precision = self._precision
        of_rows = np.sqrt(precision.weights) * rng.standard_normal(len(precision.weights))
        of_nodes = precision.nodes.total(of_rows)
        of_nodes += precision.prior.pull(rng.standard_normal(len(of_nodes)))
        own = self._root @ rng.standard_normal(len(self._root))
        return np.concatenate([own + self._follows @ of_nodes, of_nodes])

    def solve(self, momentum: np.ndarray) -> np.ndarray:
        """Return the velocity, which is this matrix's inverse times `momentum`."""
        k = len(self._root)
        left = momentum[:k] - self._follows @ momentum[k:]
        own = self._inverse_root @ left @ self._inverse_root
        return np.concatenate([own, self._precision.solve(momentum[k:]) - own @ self._follows])
