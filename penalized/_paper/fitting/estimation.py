"""The sampling error of the EM's estimates, for use in its predictions and their intervals.

Each component is taken as a weighted least squares fit on the columns that the lasso kept, which
gives a Student t for a new response. Other families weigh each row by its information.
Only small matrices are kept, and no subject's curves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.parameters import MixtureParameters


@dataclass(frozen=True, eq=False)
class SamplingVariance:
    """The approximate sampling error of a fit's estimates."""

    columns: np.ndarray  # (k,) the columns that the lasso kept in any component
    covariance: np.ndarray  # (C, 1 + k, 1 + k) of the intercept and their coefficients, over σ²
    freedom: np.ndarray  # (C,) the residual degrees of freedom: subjects minus parameters
    inflation: np.ndarray  # (C,) the factor that corrects σ² for the fitted parameters
    gate_covariance: np.ndarray  # (C, g, g) of each component's log odds against the rest
    centre: np.ndarray  # (C,) the mean of each component's fitted values, over its own subjects
    spread: np.ndarray  # (C,) their variance, over σ²

    @classmethod
    def of(cls, model: Model, parameters: MixtureParameters, rows: Rows) -> SamplingVariance:
        """Return the sampling error of `parameters`, from the `rows` that they were fitted to."""
        resp = model.responsibilities(parameters, rows)
        kept = parameters.coef != 0
        columns = np.flatnonzero(kept.any(axis=0))
        C = len(kept)
        X = _with_ones(rows.Z[:, columns])
        covariance = np.zeros((C, X.shape[1], X.shape[1]))
        means = parameters.means(rows.Z)
        subjects = rows.subjects
        variances = model.intercept_variances(parameters)
        for r in range(C):
            own = np.flatnonzero(np.r_[True, kept[r, columns]])
            precisions = model.family.information(
                rows.y, means[:, r], parameters.sigmas[r], parameters.shapes[r]
            )
            loadings = np.full((len(X), 1), variances[r] ** 0.5)
            white = subjects.whiten(X[:, own], precisions, loadings)
            inverse = np.linalg.pinv(white * np.sqrt(subjects.spread(resp[:, [r]])), 1e-10)
            covariance[r][np.ix_(own, own)] = inverse @ inverse.T

        ridge = model.gate.ridge
        used = np.flatnonzero(np.isfinite(ridge))
        gate = np.zeros((C, len(ridge), len(ridge)))
        for r, weights in enumerate(model.weights(parameters, rows).T if len(used) else ()):
            information = rows.G[:, used].T * weights * (1 - weights) @ rows.G[:, used]
            gate[r][np.ix_(used, used)] = np.linalg.inv(information + np.diag(ridge[used] / 2))
        # The more of their variance a subject's rows share, the smaller is their effective number.
        # The shared part loses only the degrees of freedom that the fit spent on subjects' means.
        sizes = subjects.sizes[:, None]
        shared = variances / (1 + variances)
        effective_sizes = (resp * sizes / (1 + (sizes - 1) * shared)).sum(axis=0)
        between = resp * _quadratic(subjects.mean(X), covariance) * sizes / (1 + sizes * variances)
        within = (1 + kept.sum(axis=1)) * effective_sizes / (resp * sizes).sum(axis=0)
        used = shared * between.sum(axis=0) + (1 - shared) * within
        shares = subjects.spread(resp) + np.finfo(float).tiny
        centre = np.average(means, axis=0, weights=shares)
        spread = np.average((means - centre) ** 2, axis=0, weights=shares) / parameters.sigmas**2
        freedom, inflation = _residual_df_and_inflation(effective_sizes, used)
        return cls(columns, covariance, freedom, inflation, gate, centre, spread)

    @classmethod
    def typical(cls, parameters: MixtureParameters, resp: np.ndarray) -> SamplingVariance:
        """Return an approximation for a saved fit that has neither its error nor its rows.

        Every new subject is given the mean leverage of the training subjects.
        """
        sizes = resp.sum(axis=0)
        used = 1 + np.count_nonzero(parameters.coef, axis=1)
        covariance = (used / sizes)[:, None, None]
        gate = np.zeros((len(sizes), 0, 0))
        unknown = np.zeros(len(sizes))  # Such a fit has no gate, so no mean is shrunk.
        freedom, inflation = _residual_df_and_inflation(sizes, used)
        return cls(np.empty(0, int), covariance, freedom, inflation, gate, unknown, unknown)

    def leverage(self, rows: Rows) -> np.ndarray:
        """Return the variance of each component's estimated mean at each row, over σ², (n, C)."""
        return _quadratic(_with_ones(rows.Z[:, self.columns]), self.covariance)

    def shrink_extrapolations(self, means: np.ndarray, leverage: np.ndarray) -> np.ndarray:
        """Return `means` (..., n, C), shrunk to each component's centre where they extrapolate.

        None of a component's own rows has a leverage over 1. The variance beyond that is weighed
        against the spread of its fitted values, as a normal prior would do.
        """
        doubt = self.inflation * np.maximum(leverage - 1, 0)
        lost = doubt / (doubt + self.spread + np.finfo(float).tiny)
        return means - lost * (means - self.centre)

    def average_weights(self, log_weights: np.ndarray, rows: Rows) -> np.ndarray:
        """Return the weights averaged over the gate's sampling error, by MacKay's approximation."""
        variance = _quadratic(rows.G, self.gate_covariance).mean(axis=1, keepdims=True)
        # The variance is capped because a larger one means that the components are separated. The
        # true gate could then only be sharper than the estimate, and not flatter.
        return softmax(log_weights / np.sqrt(1 + np.pi * np.minimum(variance, 1.5) / 8), axis=-1)


def _residual_df_and_inflation(
    sizes: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residual degrees of freedom, and the factor that corrects σ² for them.

    `sizes` and `used` hold each component's effective numbers of subjects and of parameters.
    """
    freedom = np.maximum(sizes - used, 1)
    return freedom, np.maximum(sizes / freedom, 1)


def _with_ones(Z: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(Z)), Z])


def _quadratic(X: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return x'Mx for each row x of `X` and each of the C `matrices` M, (n, C)."""
    return np.maximum(((X @ matrices) * X).sum(axis=-1).T, 0)
