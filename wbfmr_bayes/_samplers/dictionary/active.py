"""The update of one component's atoms, with its coefficients and σ integrated out.

Given its members and local variances D, the component's evidence is

    |D|^(−1/2) |A|^(−1/2) (b₀ + (y'y − z'z) / 2)^(−a₀ − m/2),    A = X'X + D⁻¹ = R'R,  R'z = X'y.

Only R's last column depends on the last atom. So a visit rotates one atom into the last place, and
there proposes other positions, groups and variances for it, and then either its death or the birth
of an atom behind it. Each proposal costs one product of a column with the active ones, whatever the
size of the dictionary.
"""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled import inlined, kernel
from wbfmr_bayes._models.atom_prior import AtomData
from wbfmr_bayes._samplers.dictionary.factor import gather, place, project, rotate_to_last
from wbfmr_bayes._samplers.dictionary.problem import AtomMoves, AtomState, Regression

_PROPOSALS = 3
# Of reversible visits, half only move an atom, but no more than about this many. Further visits are
# for functions of many atoms, and those mix faster by births and deaths, which cost less.
_MOST_MOVING_VISITS = 75


class Work(NamedTuple):
    """Scratch arrays for updating one component at a time.

    A place is a position in the component's regression. The fixed columns (the intercept and the
    covariates) take the first places, and the atoms in use take the next.
    """

    members: np.ndarray  # (n,) the first m are the component's rows
    rows: np.ndarray  # (places + 2, n) columns on the members; the last row is y
    row_of: np.ndarray  # (places + 1,) which row each place's column is in
    R: np.ndarray  # (places + 1, places + 1) upper triangular
    z: np.ndarray
    atom: np.ndarray  # each place's atom
    spread: np.ndarray  # its local variance over the prior mean of that; Exponential(1)
    overlap: np.ndarray  # R⁻ᵀ X'x for the proposed column
    variance: np.ndarray  # (G,) the prior mean of a group's local variances
    used: np.ndarray  # (G,) the atoms that all components have in each group
    y: np.ndarray  # (1, n) the response, with any latent values filled in
    # (n, 0) for independent rows of equal precision; (n, 1) with each row's root precision; or with
    # visits (n, 3), which adds a row's share in what is taken off its subject's rows, and whether
    # it is the last of them.
    metric: np.ndarray


def new_work(
    y: np.ndarray, data: AtomData, state: AtomState, is_weighted: bool, has_visits: bool
) -> Work:
    """Return a `Work` for the responses `y`, with the atoms of `state` counted as used."""
    n = y.size
    G = len(data.size)
    size = state.fixed.shape[1] + state.atoms.shape[1] + 1
    return Work(
        np.empty(n, np.int64),
        np.zeros((size + 1, n)),
        np.arange(size),
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros(size, np.int64),
        np.zeros(size),
        np.zeros(size),
        np.zeros(G),
        np.bincount(data.group[state.atoms[state.in_use()]], minlength=G).astype(float),
        y.copy().reshape(1, n),
        np.zeros((n, 3 if has_visits else int(is_weighted))),
    )


@kernel()
def update_component(
    rng: np.random.Generator,
    data: AtomData,
    moves: AtomMoves,
    model: Regression,
    state: AtomState,
    work: Work,
    r: int,
    m: int,
) -> None:
    """Draw component r's local variances, atoms, σ and coefficients into `state`.

    The component's rows are the first m of `work.members`. `work.used` is kept up to date.
    """
    members, rows, row_of, R, z, atom, spread, overlap, variance, used, y, metric = work
    columns = data.columns
    group = data.group
    q = model.fixed.shape[0]
    C = state.sigmas.size
    k = q + state.n_active[r]
    shape = model.a0 + m / 2
    rate = model.b0
    gather(y, len(y) - 1, members, m, metric, rows, rows.shape[0] - 1)
    for i in range(m):
        rate += rows[-1, i] ** 2 / 2
    for j in range(k):
        precision = model.fixed_precision
        if j < q:
            gather(model.fixed, j, members, m, metric, rows, row_of[j])
        else:
            atom[j] = state.atoms[r, j - q]
            mean = variance[group[atom[j]]]
            spread[j] = draw_spread(rng, abs(state.heights[r, j - q]) / math.sqrt(mean / 2))
            precision = 1 / (spread[j] * mean)
            gather(columns, atom[j], members, m, metric, rows, row_of[j])
        square, product = project(rows, row_of, R, z, overlap, j, row_of[j], m)
        place(R, z, overlap, j, square + precision, product)
        rate -= z[j] ** 2 / 2

    moving = count_moving_visits(moves.visits)
    for _ in range(moves.visits):
        gain = 0.0  # the log evidence with the last atom, over that without
        only_moves = moves.reversible and rng.random() * moves.visits < moving
        # A reversible visit knows its kind at once, and so a birth is spared the rotation.
        only_births = moves.reversible and not only_moves and rng.random() < 0.5
        if k > q and not only_births:
            last = k - 1
            spare = row_of[k]
            rotate_to_last(R, z, row_of, atom, spread, q + int(rng.random() * (k - q)), k)
            rate += z[last] ** 2 / 2
            g = group[atom[last]]
            used[g] -= 1
            gain = _gain(
                R[last, last] ** 2, z[last] * R[last, last], spread[last] * variance[g], shape, rate
            )
            for _ in range(_PROPOSALS if only_moves or not moves.reversible else 0):
                new, odds = _propose(rng, moves, atom[last], g)
                if new < 0 or _contains(atom, q, last, new):
                    continue
                h = group[new]
                if h != g:
                    odds *= _prior_odds(data, used, h, C) / _prior_odds(data, used, g, C)
                trial = spread[last] if rng.random() < 0.7 else rng.standard_exponential()
                gather(columns, new, members, m, metric, rows, spare)
                square, product = project(rows, row_of, R, z, overlap, last, spare, m)
                square += 1 / (trial * variance[h])
                proposed = _gain(square, product, trial * variance[h], shape, rate)
                if rng.random() < odds * math.exp(proposed - gain):
                    place(R, z, overlap, last, square, product)
                    row_of[k], row_of[last], spare = row_of[last], spare, row_of[last]
                    atom[last] = new
                    spread[last] = trial
                    gain = proposed
                    g = h
            dies = not only_moves if moves.reversible else rng.random() < 0.5
            if dies and rng.random() * _birth_odds(data, used, g, C) * math.exp(gain) < k - q:
                k = last
                continue
            used[g] += 1
            rate -= z[last] ** 2 / 2
            if dies or only_moves:
                continue
        elif not only_births if moves.reversible else rng.random() < 0.5:
            continue

        g = _draw_group(rng, data, used)
        new = moves.offset[g] + int(rng.random() * data.size[g])
        if k - q == state.atoms.shape[1] or _contains(atom, q, k, new):
            continue
        trial = rng.standard_exponential()
        gather(columns, new, members, m, metric, rows, row_of[k])
        square, product = project(rows, row_of, R, z, overlap, k, row_of[k], m)
        square += 1 / (trial * variance[g])
        gain = _gain(square, product, trial * variance[g], shape, rate)
        if rng.random() * (k - q + 1) < _birth_odds(data, used, g, C) * math.exp(gain):
            place(R, z, overlap, k, square, product)
            atom[k] = new
            spread[k] = trial
            used[g] += 1
            rate -= z[k] ** 2 / 2
            k += 1

    sigma = math.sqrt(max(rate, model.b0) / rng.standard_gamma(shape))
    state.sigmas[r] = sigma
    state.n_active[r] = k - q
    for j in range(k - 1, -1, -1):
        value = z[j] / sigma + rng.standard_normal()
        for later in range(j + 1, k):
            value -= R[j, later] * overlap[later]
        overlap[j] = value / R[j, j]
        if j < q:
            state.fixed[r, j] = overlap[j]
        else:
            state.atoms[r, j - q] = atom[j]
            state.heights[r, j - q] = overlap[j]


@inlined
def count_moving_visits(visits: int) -> float:
    """Return how many of so many reversible visits only move an atom, on average."""
    return min(visits / 2, _MOST_MOVING_VISITS)


@inlined
def _gain(square: float, product: float, variance: float, shape: float, rate: float) -> float:
    """Return the rise in log evidence from adding a last column.

    `square` is the square of the column's diagonal entry in R, `product` is that entry times its
    entry in z, and `variance` is its local variance. `shape` and `rate` are those of σ²'s inverse
    gamma posterior without the column.
    """
    explained = product * product / (2 * square * rate)
    if not explained < 1:  # This can happen only through rounding error.
        return -np.inf
    return -0.5 * math.log(square * variance) - shape * math.log(1 - explained)


@inlined
def _prior_odds(data: AtomData, used: np.ndarray, g: int, C: int) -> float:
    """Return the prior odds of one more atom of group g, with the group's share integrated out."""
    return (data.concentration[g] + used[g]) / (data.emptiness[g] + C * data.size[g] - used[g] - 1)


@kernel()
def _birth_odds(data: AtomData, used: np.ndarray, g: int, C: int) -> float:
    """Return the prior odds of an atom of group g, over the probability of proposing its birth."""
    total = 0.0
    for h in range(used.size):
        total += data.concentration[h] + used[h]
    return total * data.size[g] / (data.emptiness[g] + C * data.size[g] - used[g] - 1)


@kernel()
def _draw_group(rng: np.random.Generator, data: AtomData, used: np.ndarray) -> int:
    """Draw a new atom's group, in proportion to its prior concentration plus its atoms in use."""
    total = 0.0
    for g in range(used.size):
        total += data.concentration[g] + used[g]
    left = rng.random() * total
    for g in range(used.size - 1):
        left -= data.concentration[g] + used[g]
        if left < 0:
            return g
    return used.size - 1


@kernel()
def _propose(rng: np.random.Generator, moves: AtomMoves, atom: int, g: int) -> tuple[int, float]:
    """Propose an atom near `atom`, which is in group g.

    Return the new atom and the Hastings ratio, which is the probability of the reverse proposal
    over that of this one. The atom is −1 if it is off the grid or the move cannot be reversed.
    """
    h = g
    left = rng.random() - moves.jump[g, g]
    for other in range(moves.offset.size):
        if left < 0:
            break
        if other != g and moves.jump[g, other] > 0:
            h = other
            left -= moves.jump[g, other]
    # The move and its reverse share one range. That is random, since the data may fix an atom's
    # position tightly or loosely.
    reach = math.sqrt(moves.width[g] * moves.width[h]) * rng.random() ** 2
    here = moves.stride[g]
    there = moves.stride[h]
    out = 1 + int(reach / there)
    back = 1 + int(reach / here)
    spot = atom - moves.offset[g]
    new = 0
    unit = 1
    odds = moves.jump[h, g] / moves.jump[g, h]
    for axis in range(2, -1, -1):
        if moves.counts[g, axis] == 1 and moves.counts[h, axis] == 1:
            continue
        spot, old = divmod(spot, moves.counts[g, axis])
        step = (old * here + here // 2) // there + int(rng.random() * (2 * out + 1)) - out
        if (
            not 0 <= step < moves.counts[h, axis]
            or abs((step * there + there // 2) // here - old) > back
        ):
            return -1, 0.0
        new += step * unit
        unit *= moves.counts[h, axis]
        odds *= (2 * out + 1) / (2 * back + 1)
    return moves.offset[h] + new, odds


@inlined
def _contains(atom: np.ndarray, start: int, stop: int, wanted: int) -> bool:
    """Return whether `wanted` is in `atom[start:stop]`."""
    found = False
    for j in range(start, stop):
        found |= atom[j] == wanted
    return found


@inlined
def draw_spread(rng: np.random.Generator, size: float) -> float:
    """Draw half the local variance of a Laplace variable of scale 1, given its absolute value.

    The variance's reciprocal is inverse Gaussian. It is drawn by Michael, Schucany and Haas's
    method, in a form that is stable when `size` is zero.
    """
    square = rng.standard_normal() ** 2
    root = size + (square + math.sqrt(square * (square + 4 * size))) / 2
    return (root if rng.random() * (root + size) <= root else size * size / root) / 2
