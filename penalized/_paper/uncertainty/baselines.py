"""Forecasts by two simple rivals to a mixture: the mean, and partial least squares (PLS)."""

import numpy as np
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold

from penalized._data import Sample, Scale
from penalized._inference import COVERAGE, Forecast, tails
from penalized._paper.model.design import Design

_MOST_FACTORS = 20
_INNER_FOLDS = 3


def mean_forecast(scale: Scale, train: np.ndarray, test: np.ndarray) -> Forecast:
    """Return the forecast of the responses `test` by the mean of the responses `train`."""
    if scale.labels:
        return _binary_forecast(np.full(len(test), (train.sum() + 0.5) / (len(train) + 1)), test)
    spread = train.std(ddof=1) * np.sqrt(1 + 1 / len(train))
    return _t_forecast(scale, np.full(len(test), train.mean()), test, spread, len(train) - 1)


def pls_forecast(
    design: Design, train: Sample, test: Sample, groups: np.ndarray, seed: int
) -> Forecast | None:
    """Return the forecast of `test` by PLS on the curves and all covariates, or None if it fails.

    An inner cross-validation on `train`, which keeps rows with the same label in `groups` together,
    chooses the number of factors and estimates the spread of the errors. For a binary response, it
    gives the logistic curve that turns predictions into probabilities.
    """
    X, new = (_columns(design, one, train) for one in (train, test))
    y = train.y
    splitter = GroupKFold(_INNER_FOLDS, shuffle=True, random_state=seed)
    inner = list(splitter.split(X, y, groups))
    most = min(_MOST_FACTORS, X.shape[1], *(len(rows) - 2 for rows, _ in inner))
    if most < 1:
        return None
    errors = np.vstack([_by_factors(X[a], y[a], X[b], most) - y[b, None] for a, b in inner])
    losses = np.nan_to_num(np.mean(errors**2, axis=0), nan=np.inf)
    best = int(losses.argmin())
    predicted = _by_factors(X, y, new, best + 1)[:, -1]
    if not np.isfinite([*predicted, losses[best]]).all():
        return None
    if not design.scale.labels:
        return _t_forecast(design.scale, predicted, test.y, np.sqrt(losses[best]), len(y))
    if np.ptp(known := np.hstack([y[b] for _, b in inner])) == 0:
        return None
    stretch = np.sqrt(10)  # This makes the slope's ridge penalty a tenth of the default.
    curve = LogisticRegression().fit(stretch * (errors[:, best] + known)[:, None], known)
    return _binary_forecast(curve.predict_proba(stretch * predicted[:, None])[:, 1], test.y)


def _columns(design: Design, sample: Sample, train: Sample) -> np.ndarray:
    """Return the matrix for PLS: the design's columns, and the gate's scaled covariates.

    The wavelet transform is a rotation, so PLS without scaling predicts the same from wavelet
    coefficients as from the curves.
    """
    spread = train.gate.std(axis=0)
    return np.hstack([design.matrix(sample), sample.gate / np.where(spread > 0, spread, 1)])


def _by_factors(X: np.ndarray, y: np.ndarray, new: np.ndarray, most: int) -> np.ndarray:
    """Return the PLS predictions (m, most) for the m rows of `new`, with 1 to `most` factors.

    The models are nested, so one fit gives them all. Columns that could not be fitted are NaN.
    """
    with np.errstate(all="ignore"):
        try:
            pls = PLSRegression(most, scale=False).fit(X, y)
        except ValueError:  # The curves have fewer dimensions than that.
            fewer = _by_factors(X, y, new, most // 2) if most > 1 else np.empty((len(new), 0))
            return np.pad(fewer, [(0, 0), (0, most - fewer.shape[1])], constant_values=np.nan)
    return y.mean() + np.cumsum(pls.transform(new) * pls.y_loadings_, axis=1)


def _t_forecast(
    scale: Scale, predicted: np.ndarray, y: np.ndarray, spread: float, freedom: int
) -> Forecast:
    """Return the forecast of `y` by t distributions that are centred on `predicted`.

    They have the scale `spread`, and `freedom` degrees of freedom. A response at a limit is scored
    by the probability of reaching that limit, as it is for the mixture.
    """
    shape = stats.t(freedom, predicted, max(spread, 1e-300))
    low, high = scale.limits
    logs = np.select([y == low, y == high], [shape.logcdf(y), shape.logsf(y)], shape.logpdf(y))
    lower, upper = (np.clip(shape.ppf(p), low, high) for p in tails(COVERAGE))
    return Forecast(np.clip(predicted, low, high), lower, upper, logs)


def _binary_forecast(chances: np.ndarray, y: np.ndarray) -> Forecast:
    """Return the forecast of binary responses, given their predicted probabilities of being 1."""
    logs = np.log(np.maximum(np.where(y == 1, chances, 1 - chances), 1e-16))
    return Forecast(chances, np.zeros(len(y)), np.ones(len(y)), logs)
