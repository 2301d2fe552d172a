"""How far an EM's estimates may be off, for its predictions and their intervals.

Each component is taken as a weighted least squares fit on the columns that the lasso kept, which
gives a Student t for a new response. Other families weigh each row by its information.
Only small matrices are kept, and no subject's curves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from penalized._model.mixture import Model, Rows
from penalized._model.parameters import MixtureParameters


@dataclass(frozen=True, eq=False)
class EstimationError:
    columns: np.ndarray  # (k,) those that any component kept
    covariance: np.ndarray  # (C, 1 + k, 1 + k) of the intercept and their coefficients, over σ²
    freedom: np.ndarray  # (C,) subjects less parameters
    inflation: np.ndarray  # (C,) of σ², for what fitting those parameters took out of it
    gate_covariance: np.ndarray  # (C, g, g) of each component's log odds against the rest
    centre: np.ndarray  # (C,) the mean of each component's fitted values, over its own subjects
    spread: np.ndarray  # (C,) their variance, over σ²

    @classmethod
    def of(cls, model: Model, parameters: MixtureParameters, rows: Rows) -> EstimationError:
        resp, kept = model.responsibilities(parameters, rows), parameters.coef != 0
        columns, C = np.flatnonzero(kept.any(axis=0)), len(kept)
        X = _with_ones(rows.Z[:, columns])
        covariance = np.zeros((C, X.shape[1], X.shape[1]))
        means, subjects = parameters.means(rows.Z), rows.subjects
        variances = model.intercept_variances(parameters)
        for r in range(C):
            own = np.flatnonzero(np.r_[True, kept[r, columns]])
            sigma, shape = parameters.sigmas[r], parameters.shapes[r]
            precisions = model.family.information(rows.y, means[:, r], sigma, shape)
            white = subjects.whiten(
                X[:, own], precisions, np.full((len(X), 1), variances[r] ** 0.5)
            )
            inverse = np.linalg.pinv(white * np.sqrt(subjects.spread(resp[:, [r]])), 1e-10)
            covariance[r][np.ix_(own, own)] = inverse @ inverse.T

        ridge = model.gate.ridge
        used, gate = np.flatnonzero(np.isfinite(ridge)), np.zeros((C, len(ridge), len(ridge)))
        for r, weights in enumerate(model.weights(parameters, rows).T if len(used) else ()):
            information = rows.G[:, used].T * weights * (1 - weights) @ rows.G[:, used]
            gate[r][np.ix_(used, used)] = np.linalg.inv(information + np.diag(ridge[used] / 2))
        # A subject's rows count for less the more of their variance they share; and that shared
        # part is lessened only by what the fit took from the subjects' means.
        sizes, shared = subjects.sizes[:, None], variances / (1 + variances)
        worth = (resp * sizes / (1 + (sizes - 1) * shared)).sum(axis=0)
        between = resp * _quadratic(subjects.mean(X), covariance) * sizes / (1 + sizes * variances)
        within = (1 + kept.sum(axis=1)) * worth / (resp * sizes).sum(axis=0)
        used = shared * between.sum(axis=0) + (1 - shared) * within
        shares = subjects.spread(resp) + np.finfo(float).tiny
        centre = np.average(means, axis=0, weights=shares)
        spread = np.average((means - centre) ** 2, axis=0, weights=shares) / parameters.sigmas**2
        return cls(columns, covariance, *_freedom(worth, used), gate, centre, spread)

    @classmethod
    def typical(cls, parameters: MixtureParameters, resp: np.ndarray) -> EstimationError:
        """Where the subjects are not known: each new one gets the mean leverage."""
        sizes, used = resp.sum(axis=0), 1 + np.count_nonzero(parameters.coef, axis=1)
        covariance, gate = (used / sizes)[:, None, None], np.zeros((len(sizes), 0, 0))
        unknown = np.zeros(len(sizes))  # Such a fit has no gate, so nothing is held back.
        return cls(np.empty(0, int), covariance, *_freedom(sizes, used), gate, unknown, unknown)

    def leverage(self, rows: Rows) -> np.ndarray:
        """(n, C): the variance of each component's estimated mean, over σ²."""
        return _quadratic(_with_ones(rows.Z[:, self.columns]), self.covariance)

    def hold_back(self, means: np.ndarray, rows: Rows) -> np.ndarray:
        """`means` (..., n, C), drawn to each component's centre where they are extrapolated.

        None of a component's own rows has a leverage over 1. The variance beyond that is weighed
        against the spread of its fitted values, as a normal prior would do.
        """
        doubt = self.inflation * np.maximum(self.leverage(rows) - 1, 0)
        lost = doubt / (doubt + self.spread + np.finfo(float).tiny)
        return means - lost * (means - self.centre)

    def soften(self, log_weights: np.ndarray, rows: Rows) -> np.ndarray:
        """Weights averaged over the gate's error, by MacKay's approximation."""
        variance = _quadratic(rows.G, self.gate_covariance).mean(axis=1, keepdims=True)
        # Past this the groups are separated, and the doubt is all towards a sharper gate.
        return softmax(log_weights / np.sqrt(1 + np.pi * np.minimum(variance, 1.5) / 8), axis=-1)


def _freedom(sizes: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    freedom = np.maximum(sizes - used, 1)
    return freedom, np.maximum(sizes / freedom, 1)


def _with_ones(Z: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(Z)), Z])


def _quadratic(X: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """x'Mx for each row and matrix, (n, C)."""
    return np.maximum(((X @ matrices) * X).sum(axis=-1).T, 0)
