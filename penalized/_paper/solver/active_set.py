"""One component's M-step, solved exactly on its active set.

With responsibilities w, their sum m and thresholds t, the component minimises

    −m log ρ + ½ Σᵢ wᵢ (ρ yᵢ − φ₀ − zᵢ·φ)² + Σⱼ tⱼ |φⱼ|.

Centring with w removes φ₀. For fixed signs s the minimum is φ = ρ a − b, where G a = Z'Wy and
G b = t s, and ρ is the root of a quadratic. If a sign flips on the way there, the step stops at
that point and the column leaves. Collinear columns cost this method nothing, while coordinate
descent crawls on them.

Every other model comes here as a `Working` regression, which has its own weights and response.
"""

import numpy as np

from penalized._compiled.arrays import dot, fill, total
from penalized._compiled.kernels import kernel
from penalized._paper.solver.core import Problem, State
from penalized._paper.solver.working import Working, whiten

# A proximal term of this relative size keeps G invertible when columns repeat. It pulls towards
# the current φ, so it does not move the solution.
_DAMPING = 1e-13
# Columns whose gradient is within this share of their threshold stay in the working set.
_WATCH = 0.75
# Cross-products are summed over this many subjects at a time, which the processor's cache holds.
_CACHED_SUBJECTS = 256


@kernel(allocates=True)
def step_coefficients(
    problem: Problem,
    state: State,
    stand_in: Working | None,
    lam: float,
    full: bool,
    settled: bool,
    signs: np.ndarray,
) -> bool:
    """Admit columns and solve each component; unless all is `settled` and none wants to enter."""
    C, n = state.resid.shape
    thresholds = np.empty(C)
    weighted = np.empty((C, n))
    for r in range(C):
        share = state.pi[r] if problem.gamma == 1 else state.pi[r] ** problem.gamma
        thresholds[r] = state.resp.shape[1] * lam * share
        if stand_in is None:
            _weigh_residuals(state.resp[r], state.resid[r], weighted[r])
        else:
            whiten(stand_in, r, stand_in.resid[r], weighted[r], 1.0)
    if _find_entering(problem, state, weighted, thresholds, full, signs) == 0 and settled:
        return False
    listed = np.empty(len(problem.Zt), np.int64)
    for r in range(C):
        k = _list_columns(signs[r], thresholds[r], problem.penalty[r], problem.norms, listed)
        columns = listed[:k]
        # Zero rows pad the cross-products to a multiple of four, for the tiles.
        rows = (k + 4) // 4 * 4
        gram = np.empty((rows, rows))
        means = np.empty(k + 1)
        if stand_in is None:
            size = _weighted_gram(problem.Zt, problem.y, state.resp[r], columns, gram, means)
        else:
            size = _working_gram(problem.Zt, stand_in, r, columns, gram, means)
        _solve_component(problem, state, r, thresholds[r], signs[r], columns, gram, means, size)
    return True


@kernel()
def _weigh_residuals(w: np.ndarray, resid: np.ndarray, weighted: np.ndarray) -> None:
    """Set `weighted` to w times the residuals less their weighted mean."""
    size = offset = 0.0
    for i in range(w.size):
        size += w[i]
        offset += w[i] * resid[i]
    for i in range(w.size):
        weighted[i] = w[i] * (resid[i] - offset / size)


@kernel(allocates=True)
def _find_entering(
    problem: Problem,
    state: State,
    weighted: np.ndarray,
    thresholds: np.ndarray,
    full: bool,
    signs: np.ndarray,
) -> int:
    """Count the zero coefficients that break their optimality condition, and admit the worst.

    A column's gradient is its product with the `weighted` residuals (C, n). `signs` (C, p) is set
    to the sign of each penalized column to be solved for, and 0 elsewhere. A `full` scan looks at
    every column and renews the working set.
    """
    Zt = problem.Zt
    phi = state.phi
    working = state.working
    C, p = phi.shape
    n = problem.y.size
    lengths = np.empty(C)
    for r in range(C):
        lengths[r] = np.sqrt(dot(weighted[r], weighted[r]))

    columns = np.empty(C * p, np.int64)
    excess = np.empty((C, p))
    broken = np.empty(C, np.int64)
    active = np.empty(C, np.int64)
    for r in range(C):
        broken[r] = active[r] = 0
    for j in range(p):  # Outermost, so that a large matrix is read from memory once.
        for r in range(C):
            signs[r, j] = 0.0
            if phi[r, j] != 0.0:
                signs[r, j] = 1.0 if phi[r, j] > 0 else -1.0
                working[r, j] = True
                active[r] += 1
            elif full or working[r, j]:
                gradient = 0.0
                limit = thresholds[r] * problem.penalty[r, j]
                # By Cauchy and Schwarz a short column cannot enter, and most fine ones are short.
                if problem.norms[j] * lengths[r] > limit:
                    for i in range(n):
                        gradient += Zt[j, i] * weighted[r, i]
                if full:
                    working[r, j] = abs(gradient) > _WATCH * limit
                if limit > 0.0 and abs(gradient) > limit * (1 + 1e-7):
                    columns[r * p + broken[r]] = j
                    excess[r, broken[r]] = (gradient - np.sign(gradient) * limit) / problem.norms[j]
                    broken[r] += 1

    count = 0
    for r in range(C):
        count += broken[r]
        for _ in range(min(broken[r], 4 + active[r] // 2)):
            worst = 0
            for a in range(1, broken[r]):
                if abs(excess[r, a]) > abs(excess[r, worst]):
                    worst = a
            signs[r, columns[r * p + worst]] = np.sign(excess[r, worst])
            excess[r, worst] = 0.0
    return count


@kernel()
def _list_columns(
    signs: np.ndarray, threshold: float, penalty: np.ndarray, norms: np.ndarray, listed: np.ndarray
) -> int:
    """Put the columns that have a sign or no penalty in `listed`, and return their number."""
    k = 0
    for j in range(signs.size):
        if signs[j] != 0.0 or (threshold * penalty[j] == 0.0 and norms[j] > 0):
            listed[k] = j
            k += 1
    return k


@kernel(allocates=True)
def _solve_component(
    problem: Problem,
    state: State,
    r: int,
    threshold: float,
    signs: np.ndarray,
    columns: np.ndarray,
    gram: np.ndarray,
    means: np.ndarray,
    size: float,
) -> None:
    """Minimise over ρ, φ₀ and the coefficients of `columns`, given their cross-products."""
    Zt = problem.Zt
    y = problem.y
    phi = state.phi[r]
    resid = state.resid[r]
    k = columns.size
    scratch = np.empty((3, k))  # Allocation is a good part of the cost of a small step.
    x = scratch[0]
    pull = scratch[1]
    damping = scratch[2]
    for a in range(k):
        j = columns[a]
        x[a] = phi[j]
        pull[a] = threshold * problem.penalty[r, j] * signs[j]
        damping[a] = _DAMPING * problem.norms[j] ** 2
    rho = _descend(gram, size, pull, damping, x, state.rho[r])

    phi0 = rho * means[k]
    for a in range(k):
        phi[columns[a]] = x[a]
        phi0 -= means[a] * x[a]
    state.rho[r] = rho
    state.phi0[r] = phi0
    for i in range(y.size):
        resid[i] = rho * y[i] - phi0
    for a in range(0, k, 2):  # Two columns at a time halves the passes over the residuals.
        b = min(a + 1, k - 1)
        first = Zt[columns[a]]
        second = Zt[columns[b]]
        value = x[a]
        other = x[b] * (b > a)
        for i in range(y.size):
            resid[i] -= value * first[i] + other * second[i]


@kernel(allocates=True)
def _weighted_gram(
    Zt: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    columns: np.ndarray,
    gram: np.ndarray,
    means: np.ndarray,
) -> float:
    """Set the `means` of the columns and then y, and return Σ w.

    The lower triangle of `gram` is set to their centred cross-products.
    """
    k = columns.size
    n = y.size
    size = total(w)
    for a in range(k + 1):
        means[a] = dot(w, Zt[columns[a]] if a < k else y) / size

    block = np.empty((len(gram), min(n, _CACHED_SUBJECTS)))
    root = np.empty(_CACHED_SUBJECTS)
    fill(block[k + 1 :], 0.0)
    fill(gram, 0.0)
    for start in range(0, n, _CACHED_SUBJECTS):
        count = min(n - start, _CACHED_SUBJECTS)
        weights = w[start:]
        for i in range(count):
            root[i] = np.sqrt(weights[i])
        for a in range(k + 1):
            source = Zt[columns[a], start:] if a < k else y[start:]
            mean = means[a]
            for i in range(count):
                block[a, i] = root[i] * (source[i] - mean)
        _add_products(gram, block, k + 1, count)
    return size


@kernel(allocates=True)
def _working_gram(
    Zt: np.ndarray,
    working: Working,
    r: int,
    columns: np.ndarray,
    gram: np.ndarray,
    means: np.ndarray,
) -> float:
    """Do as `_weighted_gram` does, for component r of a working regression."""
    k = columns.size
    n = Zt.shape[1]
    block = np.empty((len(gram), n))
    fill(block[k + 1 :], 0.0)
    fill(gram, 0.0)
    for a in range(k + 1):
        means[a] = whiten(working, r, Zt[columns[a]] if a < k else working.y[r], block[a], 0.5)
    _add_products(gram, block, k + 1, n)
    gram[k, k] += working.extra[r]
    return working.size[r]


@kernel()
def _add_products(gram: np.ndarray, block: np.ndarray, count: int, n: int) -> None:
    """Add the products of the first `count` rows of `block`, over its first n columns."""
    for a in range(0, count, 2):
        for b in range(0, a + 1, 4):
            # A tile of 2 × 4 sums loads each value once for several products.
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            for i in range(n):
                u0 = block[a, i]
                u1 = block[a + 1, i]
                v0 = block[b, i]
                v1 = block[b + 1, i]
                v2 = block[b + 2, i]
                v3 = block[b + 3, i]
                s00 = s00 + u0 * v0
                s01 = s01 + u0 * v1
                s02 = s02 + u0 * v2
                s03 = s03 + u0 * v3
                s10 = s10 + u1 * v0
                s11 = s11 + u1 * v1
                s12 = s12 + u1 * v2
                s13 = s13 + u1 * v3
            for t, value in enumerate((s00, s01, s02, s03)):
                gram[a, b + t] += value
            for t, value in enumerate((s10, s11, s12, s13)):
                gram[a + 1, b + t] += value


@kernel(allocates=True)
def _descend(
    gram: np.ndarray, size: float, pull: np.ndarray, damping: np.ndarray, x: np.ndarray, rho: float
) -> float:
    """Move x (in place) and ρ (returned) to the minimum among points that keep x's signs.

    With a `size` of 0, ρ is held.
    """
    k = x.size
    kept = np.empty(k, np.int64)
    m = k
    factored = 0
    for u in range(k):
        kept[u] = u
    factor = np.empty((k + 4, k))
    inverse = factor[k]
    a = factor[k + 1]
    b = factor[k + 2]
    target = factor[k + 3]
    while True:
        # Cholesky by rows: those before a column that has left are still good.
        for u in range(factored, m):
            for v in range(u + 1):
                value = gram[kept[u], kept[v]]
                for t in range(v):
                    value -= factor[u, t] * factor[v, t]
                if v < u:
                    factor[u, v] = value * inverse[v]
                else:
                    inverse[u] = 1.0 / np.sqrt(max(value, 0.0) + damping[kept[u]])
        unexplained = gram[k, k]
        linear = 0.0
        for u in range(m):
            j = kept[u]
            first = gram[k, j]
            second = pull[j] - damping[j] * x[j]
            for t in range(u):
                first -= factor[u, t] * a[t]
                second -= factor[u, t] * b[t]
            a[u] = first * inverse[u]
            b[u] = second * inverse[u]
            unexplained -= a[u] * a[u]
            linear += a[u] * b[u]
        unexplained = max(unexplained, 1e-16 * gram[k, k])
        root = np.sqrt(linear * linear + 4 * unexplained * size)
        best_rho = 2 * size / (root + linear) if linear > 0 else (root - linear) / (2 * unexplained)
        best_rho = best_rho if size else rho
        for u in range(m):
            target[u] = best_rho * a[u] - b[u]
        for u in range(m - 1, -1, -1):
            target[u] = value = target[u] * inverse[u]
            for t in range(u):
                target[t] -= factor[u, t] * value

        step = 1.0
        leaving = -1
        for u in range(m):
            j = kept[u]
            if target[u] * pull[j] < 0.0 and x[j] / (x[j] - target[u]) <= step:
                step = x[j] / (x[j] - target[u])
                leaving = u
        rho += step * (best_rho - rho)
        for u in range(m):
            x[kept[u]] += step * (target[u] - x[kept[u]])
        if leaving < 0:
            return rho
        x[kept[leaving]] = 0.0
        m = m - 1
        factored = leaving
        for u in range(leaving, m):
            kept[u] = kept[u + 1]
