"""The normal prior of the shared level, and the linear algebra of its posterior.

The level has a value, called a node, for each cluster and each distinct time. A row's level is the
sum of its nodes, one from each source: u = Z b. Clusters' nodes are independent. Those of times t
and t' have the correlation exp(−|t − t'| / range), which for even steps is an AR(1) series. So each
node depends at most on the one before it, and the prior's precision Q is tridiagonal.

The prior's `parameters` are the log standard deviation of each source, and with a time, the log of
the range in typical steps between times.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from penalized._data import SharedLevels

# Each standard deviation has a half-normal prior of this scale; the response has variance 1.
SD_PRIOR = 2.0
# The log of the range has a normal prior of this standard deviation.
RANGE_PRIOR = 1.5


class Nodes:
    """The q nodes of some rows' level. The source with the most nodes comes first.

    `step` is the unit of the range, which by default is the median gap between the times.
    """

    def __init__(self, levels: SharedLevels, step: float | None = None) -> None:
        self.levels = levels
        found = [np.unique(column, return_inverse=True) for column in levels.columns]
        self.labels = [labels for labels, _ in found]  # by source
        gaps = [np.full(len(labels), np.inf) for labels in self.labels]
        self.step = 1.0
        if levels.time is not None:
            between = np.diff(self.labels[-1])
            self.step = step or (float(np.median(between)) if between.size else 1.0)
            # An unknown time is NaN. It comes last, and is far from all the others.
            gaps[-1][1:] = np.nan_to_num(between / self.step, nan=np.inf)
        order = sorted(range(len(found)), key=lambda k: -len(gaps[k]))
        sizes = [len(gaps[k]) for k in order]
        starts = np.cumsum([0, *sizes[:-1]])
        self.n_first = sizes[0]
        self.source = np.repeat(order, sizes)  # (q,)
        self.gaps = np.concatenate([gaps[k] for k in order])  # (q,) from the node before, in steps
        self.of_row = np.array([found[k][1] + at for k, at in zip(order, starts, strict=True)])
        K, n = self.of_row.shape
        entries = (np.ones(K * n), (self.of_row.ravel(), np.tile(np.arange(n), K)))
        self._totals = csr_array(entries, (len(self.gaps), n))

    def total(self, by_row: np.ndarray) -> np.ndarray:
        """Return Z′x, (..., q), for values x (n,) or (m, n) of the rows."""
        return (self._totals @ by_row.T).T

    def at_rows(self, by_node: np.ndarray) -> np.ndarray:
        """Return Z b, (..., n), for values b (..., q) of the nodes."""
        first, *others = (by_node.take(nodes, axis=-1) for nodes in self.of_row)
        return sum(others, first)

    @cached_property
    def typical_log_range(self) -> float:
        """The centre of the log range's prior, which is halfway from one step to the whole span."""
        return float(np.log(max(self.gaps[np.isfinite(self.gaps)].sum(), 1.0)) / 2)

    @property
    def start(self) -> np.ndarray:
        """The parameters from which a fit starts."""
        ranges = [] if self.levels.time is None else [self.typical_log_range]
        return np.r_[np.full(len(self.labels), np.log(0.4)), ranges]


class LevelPrior:
    """The prior under some `parameters`: node j is N(links[j] × node j − 1, scales[j]²)."""

    def __init__(self, nodes: Nodes, parameters: np.ndarray) -> None:
        self.nodes = nodes
        self.parameters = parameters
        self.sds = np.exp(parameters[: len(nodes.labels)])
        distances = nodes.gaps * np.exp(-parameters[-1])  # Without a time, all are infinite.
        self.links = np.exp(-distances)
        self.scales = self.sds[nodes.source] * np.sqrt(1e-12 - np.expm1(-2 * distances))

    @property
    def range(self) -> float:
        """The time over which the level's correlation falls to 1 / e, in the user's units."""
        return float(self.nodes.step * np.exp(self.parameters[-1]))

    @property
    def log_hyperprior(self) -> float:
        """The log density of the parameters, up to a constant."""
        logs = np.sum(np.log(self.sds) - (self.sds / SD_PRIOR) ** 2 / 2)
        gaps = self.parameters[len(self.sds) :] - self.nodes.typical_log_range
        return float(logs - gaps @ gaps / (2 * RANGE_PRIOR**2))

    def innovations(self, values: np.ndarray) -> np.ndarray:
        """Return the independent standard normal values (..., q) behind the nodes' `values`."""
        left = values.copy()
        left[..., 1:] -= self.links[1:] * values[..., :-1]
        return left / self.scales

    def from_innovations(self, innovations: np.ndarray) -> np.ndarray:
        """Return the nodes' values (q,) for these `innovations`, which inverts that method."""
        bands = np.ones((2, len(self.links)))
        bands[1, :-1] = -self.links[1:]
        return lapack.dtbtrs(bands, innovations * self.scales, uplo="L")[0]

    def pull(self, innovations: np.ndarray) -> np.ndarray:
        """Return L′ε, (q,), where L maps values to innovations. It is Q b for those of b."""
        scaled = innovations / self.scales
        scaled[:-1] -= self.links[1:] * scaled[1:]
        return scaled

    def correlations(self) -> np.ndarray:
        """Return the correlation (n − 1,) between each row's level and the next row's."""
        levels = self.nodes.levels
        each = [1.0 * (labels[1:] == labels[:-1]) for labels in levels.clusters.values()]
        if levels.time is not None:
            each.append(np.exp(-np.abs(np.diff(levels.time)) / self.range))
        return np.average(each, 0, self.sds**2)


class LevelPrecision:
    """The factors of P = Q + Z′WZ, the nodes' precision if the rows have the precisions `weights`.

    The block of the first source is tridiagonal, so the cost is linear in its number of nodes. Any
    other sources are a dense border, which is eliminated through its Schur complement.
    """

    def __init__(self, prior: LevelPrior, weights: np.ndarray) -> None:
        self.prior = prior
        self.weights = weights
        self.nodes = nodes = prior.nodes
        h = nodes.n_first
        q = len(nodes.gaps)
        diagonal = prior.scales**-2
        beside = -(prior.links * diagonal)[1:]
        diagonal[:-1] -= beside * prior.links[1:]
        self._diagonal = diagonal[:h] + np.bincount(nodes.of_row[0], weights, h)
        self._beside = beside[: h - 1] if h > 1 else np.zeros(1)  # LAPACK wants one even then.
        self._pivots, self._multipliers, _ = lapack.dpttrf(self._diagonal, self._beside)
        # This is log |P| − log |Q|.
        self.log_ratio = float(np.log(self._pivots).sum() + 2 * np.log(prior.scales).sum())
        self._border = np.empty((0, h))
        self._inverse_root = np.empty((0, 0))
        if q > h:
            cells = (nodes.of_row[1:, None] - h) * q + nodes.of_row
            tiled = np.broadcast_to(weights, cells.shape)
            lower = np.bincount(cells.ravel(), tiled.ravel(), (q - h) * q).reshape(q - h, q)
            self._border = self._solve_first(lower[:, :h])
            corner = lower[:, h:] + np.diag(diagonal[h:]) + np.diag(beside[h:], -1)
            root = np.linalg.cholesky(corner - self._border @ lower[:, :h].T)
            self._inverse_root = lapack.dtrtri(root, lower=True)[0]
            self.log_ratio += 2 * np.log(root.diagonal()).sum()

    def solve(self, totals: np.ndarray) -> np.ndarray:
        """Return P⁻¹ r for `totals` r of shape (q,) or (m, q)."""
        h = self.nodes.n_first
        first = self._solve_first(totals[..., :h])
        if not self._border.size:
            return first
        left = totals[..., h:] - totals[..., :h] @ self._border.T
        rest = left @ self._inverse_root.T @ self._inverse_root
        return np.concatenate([first - rest @ self._border, rest], axis=-1)

    def standardise(self, gaps: np.ndarray) -> np.ndarray:
        """Return R x for `gaps` x (q,), where R′R = P. If x is N(0, P⁻¹), that is N(0, I)."""
        h = self.nodes.n_first
        first = gaps[:h] + gaps[h:] @ self._border
        first[:-1] += self._multipliers[: h - 1] * first[1:]
        rest = np.linalg.solve(self._inverse_root.T, gaps[h:])
        return np.concatenate([np.sqrt(self._pivots) * first, rest])

    def from_standard(self, normals: np.ndarray) -> np.ndarray:
        """Return the gaps (q,) that `standardise` takes to `normals`."""
        h = self.nodes.n_first
        scaled = np.sqrt(self._pivots) * normals[:h]
        scaled[1:] += self._multipliers[: h - 1] * scaled[:-1]
        rest = normals[h:] @ self._inverse_root
        return np.concatenate([self._solve_first(scaled) - rest @ self._border, rest])

    def smooth(self, pulls: np.ndarray) -> np.ndarray:
        """Return Z P⁻¹ Z′p for `pulls` p. For p = W y, it is the level that responses y show."""
        return self.nodes.at_rows(self.solve(self.nodes.total(pulls)))

    @cached_property
    def variances(self) -> np.ndarray:
        """The variance (n,) of each row's level, which is the diagonal of Z P⁻¹ Z′."""
        of_row = self.nodes.of_row
        variances = self._first_variances[of_row[0]]
        if not self._border.size:
            return variances
        return variances + np.sum(self._loadings[:, of_row].sum(axis=1) ** 2, axis=0)

    @property
    def node_variances(self) -> np.ndarray:
        """The variance (q,) of each node, which is the diagonal of P⁻¹."""
        variances = np.pad(self._first_variances, (0, len(self._border)))
        return variances + np.sum(self._loadings**2, axis=0)

    @property
    def _first_variances(self) -> np.ndarray:
        """The first source's variances given the others, from eliminating from both ends."""
        backwards = lapack.dpttrf(self._diagonal[::-1], self._beside[::-1])[0][::-1]
        return 1 / (self._pivots + backwards - self._diagonal)

    @property
    def _loadings(self) -> np.ndarray:
        """How all q nodes depend on the independent normal values behind the border's nodes."""
        return np.hstack([-self._inverse_root @ self._border, self._inverse_root])

    @property
    def leverage(self) -> float:
        """The share of a row's own residual that the level takes up, averaged over the rows."""
        return float(np.mean(self.weights * self.variances))

    def _solve_first(self, totals: np.ndarray) -> np.ndarray:
        return lapack.dpttrs(self._pivots, self._multipliers, totals.T)[0].T
