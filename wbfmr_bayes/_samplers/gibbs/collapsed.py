"""Updates of labels and of inclusion, with the coefficients and σ integrated out.

Given local variances D, a component's responses are N(0, σ² K) with K = I + X D X'. With σ² scaled
inverse χ², their density is proportional to |K|^(−1/2) (b₀ + y'K⁻¹y / 2)^(−a₀ − m / 2). No subject
is in two components, so one n × n matrix, and one factorisation, holds every component's K.

Both updates are systematic scans in which most items stay as they are. With the random numbers
drawn beforehand, the whole rest of a scan can be tried at once; only the first item that would
change is applied, by a rank-one update, and the scan goes on from there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from wbfmr_bayes._samplers.gibbs.matrix import RegressionMatrix
from wbfmr_bayes._samplers.gibbs.noise import Noise


class Regressions(NamedTuple):
    """All components' conjugate regressions."""

    columns: RegressionMatrix
    y: jax.Array  # (n,)
    labels: jax.Array  # (n,)
    D: jax.Array  # (C, m) prior variances over σ², 0 for an excluded column
    a0: jax.Array
    b0: jax.Array
    products: jax.Array | None = None  # (C, n, n): X D X' for each component, if it is at hand

    @property
    def X(self) -> jax.Array:
        return self.columns.X

    @property
    def members(self) -> jax.Array:
        """Whether each row is in each component, as (C, n)."""
        return self.labels == jnp.arange(len(self.D))[:, None]

    @property
    def together(self) -> jax.Array:
        """Whether each pair of rows is in the same component, as (n, n)."""
        return self.labels == self.labels[:, None]

    def with_products(self) -> "Regressions":
        """Return a copy with `products` computed."""
        each = [self.columns.cross_products(D[None]) for D in self.D]
        return self._replace(products=jnp.stack(each))

    def factorise(self) -> tuple[jax.Array, jax.Array]:
        """Return K and its Cholesky factor within components, both (n, n).

        Row i of K is computed under subject i's own component. For the factor, the entries between
        subjects in different components are set to zero.
        """
        if self.products is None:
            K = self.columns.cross_products(self.D[self.labels] if len(self.D) > 1 else self.D)
        else:
            K = self.products[self.labels, jnp.arange(len(self.y))]
        K += jnp.eye(len(self.y))
        return K, lax.linalg.cholesky(K * self.together, symmetrize_input=False)


class _LabelScan(NamedTuple):
    """The state of `scan_labels` part of the way through the subjects."""

    labels: jax.Array
    pivots: jax.Array  # (C, n)
    residuals: jax.Array  # (C, n)
    b: jax.Array  # (C, 1): b₀ + y'K⁻¹y / 2
    sizes: jax.Array  # (C, 1)
    updates: jax.Array  # (C, n, n): the columns swept so far, one a row
    scales: jax.Array  # (C, n): 1 / their pivots


def scan_labels(
    noise: Noise, now: Regressions, concentration: ArrayLike, log_odds: jax.Array | None
) -> jax.Array:
    """Draw each label in turn given the others, and return the labels (n,).

    `log_odds` (C, n) are a gate's. If they are None, the weights are constant, and are integrated
    out under a Dirichlet prior with this `concentration`.

    Take a component's K swept on its members, and y with it. For an outsider, the pivot and the
    residual are its predictive variance and error; for a member, the pivot is −1 / its
    leave-one-out variance. Either way residual² / |pivot| is its term in y'K⁻¹y, and joining or
    leaving is one more sweep. Only the columns that get swept are ever formed.
    """
    members = now.members
    products = now.products
    assert products is not None
    C, n = members.shape
    subjects = jnp.arange(n)
    components = jnp.arange(C)[:, None]
    outside = ~members
    gumbels = noise.gumbel(C, n)
    counts = jnp.arange(n + 1)
    a = now.a0 + counts / 2
    by_size = gammaln(a + 0.5) - gammaln(a)
    if log_odds is None:  # Constant weights are integrated out too.
        by_size += jnp.log(counts + concentration)
    else:
        gumbels += log_odds

    K, L = now.factorise()
    rows = jnp.column_stack([K * ~now.together - jnp.eye(n), now.y])
    whitened = solve_triangular(L, rows, lower=True)
    W = whitened[:, :n]
    w = members * whitened[:, n]

    def next_move(scan: _LabelScan, start: jax.Array) -> tuple[_LabelScan, jax.Array, jax.Array]:
        magnitude = jnp.abs(scan.pivots)
        own = scan.residuals**2 / magnitude / 2
        others = scan.sizes - members
        b = scan.b - members * own
        spread = jnp.where(members, b / magnitude, b * magnitude)
        score = by_size[others] - 0.5 * jnp.log(spread) - (a[others] + 0.5) * jnp.log(1 + own / b)
        choice = jnp.argmax(score + gumbels, axis=0)
        i = jnp.min(jnp.where((choice != now.labels) & (subjects >= start), subjects, n))
        return scan, i, choice[i]

    def move(state: tuple[_LabelScan, jax.Array, jax.Array]) -> tuple:
        scan, i, target = state
        column = outside * outside[:, i, None] * products[:, i] - (members * W[:, i]) @ W
        column -= jnp.einsum("ct,ctj->cj", scan.scales * scan.updates[:, :, i], scan.updates)
        change = (components == target).astype(int) - members[:, i, None]
        scale = jnp.abs(change) / scan.pivots[:, i, None]
        residual = scan.residuals[:, i, None]
        scan = _LabelScan(
            scan.labels.at[i].set(target),
            scan.pivots - scale * column**2,
            scan.residuals - scale * column * residual,
            scan.b + scale * residual**2 / 2,
            scan.sizes + change,
            scan.updates.at[:, i].set(column),
            scan.scales.at[:, i].set(scale[:, 0]),
        )
        return next_move(scan, i + 1)

    first = _LabelScan(
        now.labels,
        outside * (1 + jnp.diagonal(products, axis1=1, axis2=2)) - members @ (W * W),
        outside * now.y - w @ W,
        now.b0 + (w * w).sum(axis=1, keepdims=True) / 2,
        members.sum(axis=1, keepdims=True),
        jnp.zeros((C, n, n)),
        jnp.zeros((C, n)),
    )
    start = next_move(first, jnp.array(0))
    return lax.while_loop(lambda state: state[1] < n, move, start)[0].labels


class _InclusionScan(NamedTuple):
    """The state of `scan_inclusion` part of the way through the columns."""

    flipped: jax.Array  # (C, p)
    M: jax.Array  # (n, n): M T is [X, y] whitened by the current K
    squares: jax.Array  # (C, m + 1): x'K⁻¹x for each column of T
    products: jax.Array  # (C, m + 1): x'K⁻¹y likewise


def scan_inclusion(
    noise: Noise,
    now: Regressions,
    L: jax.Array,
    tau: jax.Array,
    included: jax.Array,
    log_odds: jax.Array,
    sizes: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Update the inclusion of each of the first p columns by Metropolis, in all components at once.

    `L` is the factor from `now.factorise`, and `sizes` (C,) counts each component's rows. The local
    variances `tau`, the indicators `included` and their prior `log_odds` are (C, p).

    Return the new indicators, and M such that M L⁻¹ whitens the new K. Updating that square root
    rather than K⁻¹ keeps its accuracy on spectra, where K's condition number reaches 1e10.
    """
    C, p = tau.shape
    n = len(now.y)
    members = now.members
    columns = jnp.arange(p)
    components = jnp.arange(C)
    sign = jnp.where(included, -1.0, 1.0)
    threshold = jnp.log(noise.uniform(C, p)) - sign * log_odds
    a = now.a0 + sizes[:, None] / 2
    T = solve_triangular(L, jnp.column_stack([now.X, now.y]), lower=True)

    def next_flip(scan: _InclusionScan, start: jax.Array) -> tuple[_InclusionScan, jax.Array]:
        growth = 1 + sign * tau * scan.squares[:, :p]
        total = 2 * now.b0 + scan.products[:, -1:]
        fall = sign * tau * scan.products[:, :p] ** 2 / growth / total
        accepted = -0.5 * jnp.log(growth) - a * jnp.log(1 - fall) > threshold
        return scan, jnp.where(accepted & (columns >= start[:, None]), columns, p).min(axis=1)

    def flip(state: tuple[_InclusionScan, jax.Array]) -> tuple[_InclusionScan, jax.Array]:
        scan, upcoming = state
        j = jnp.minimum(upcoming, p - 1)
        c = (upcoming < p) * (sign * tau)[components, j]  # 0 for a component that has finished
        growth = 1 + c * scan.squares[components, j]
        t = scan.M @ T[jnp.arange(n), j[now.labels]]
        back = t @ scan.M
        v = (members * back) @ T
        shrink = (c / (growth + jnp.sqrt(growth)))[now.labels]
        step = (c / growth)[:, None] * v
        scan = _InclusionScan(
            scan.flipped | (columns == upcoming[:, None]),
            scan.M - now.together * jnp.outer(shrink * t, back),
            scan.squares - step * v,
            scan.products - step * v[:, -1:],
        )
        return next_flip(scan, upcoming + 1)

    first = _InclusionScan(
        jnp.zeros((C, p), bool), jnp.eye(n), members @ (T * T), (members * T[:, -1]) @ T
    )
    start = next_flip(first, jnp.zeros(C, int))
    end = lax.while_loop(lambda state: state[1].min() < p, flip, start)[0]
    return included ^ end.flipped, end.M
