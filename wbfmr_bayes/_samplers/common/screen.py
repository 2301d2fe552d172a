"""The points of a function at which its chains are worst.

ArviZ checks one series at a time, which is slow for a thousand. The same statistics (Vehtari and
others, 2021) are found here for all points at once, only to choose those that ArviZ then checks.
For 1,024 points that takes 0.8 s, against 4.2 s for ArviZ alone (benchmarks/own_code.py).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

_KEPT = 2
_CHUNK_VALUES = 2**17


def worst_points(draws: np.ndarray) -> np.ndarray:
    """Return the indices of the few points that are worst by each statistic.

    `draws` is (point, chain, draw), and no point may be constant.
    """
    step = max(1, _CHUNK_VALUES // draws[0].size)
    badness = np.hstack([_badness(draws[at : at + step]) for at in range(0, len(draws), step)])
    return np.unique(np.argsort(np.nan_to_num(-badness), kind="stable")[:, :_KEPT])


def _badness(draws: np.ndarray) -> np.ndarray:
    """Return five scores for each point, as (5, point), that are higher where chains are worse.

    They rise with R-hat, 1 / bulk ESS, 1 / tail ESS, the MCSE, and the MCSE over the sd.
    """
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk, ordered = _normal_scores(split)
    low, middle, high = _quantiles(ordered, [0.05, 0.5, 0.95])
    folded = _normal_scores(np.abs(split - middle))[0]
    r_hat = np.fmax(_variance_ratio(bulk), _variance_ratio(folded))
    tail = np.fmax(*(_correlation_time(1.0 * (split <= edge)) for edge in (low, high)))
    plain = _correlation_time(split)
    return np.array([r_hat, _correlation_time(bulk), tail, plain * split.var(axis=(1, 2)), plain])


def _quantiles(ordered: np.ndarray, shares: list[float]) -> list[np.ndarray]:
    """Return quantiles of each row of the sorted draws `ordered`, each as (point, 1, 1)."""
    places = [divmod(share * (ordered.shape[1] - 1), 1) for share in shares]
    ranked = ordered.T[..., None, None]
    return [ranked[int(k)] + f * (ranked[int(k) + 1] - ranked[int(k)]) for k, f in places]


def _normal_scores(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal scores of each point's ranks, with ties averaged, and its sorted draws."""
    flat = draws.reshape(len(draws), -1)
    order = np.argsort(flat)
    n = flat.shape[1]
    order += n * np.arange(len(flat))[:, None]
    ordered = flat.ravel()[order]
    first = np.ones(flat.shape, bool)
    first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(first)
    counts = np.diff(starts, append=first.size)
    table = ndtri((np.arange(2 * n) / 2 + 5 / 8) / (n + 1 / 4))  # by twice the rank from 0
    scores = np.empty(flat.size)
    scores[order.ravel()] = np.repeat(table[2 * (starts % n) + counts - 1], counts)
    return scores.reshape(draws.shape), ordered


def _variance_ratio(draws: np.ndarray) -> np.ndarray:
    """Return for each point the variance between chains over the variance within them."""
    return draws.mean(axis=2).var(axis=1) / draws.var(axis=2).mean(axis=1)


def _correlation_time(draws: np.ndarray) -> np.ndarray:
    """Return each point's integrated autocorrelation time, or 1 for a constant.

    It is estimated by Geyer's initial monotone sequence.
    """
    n = draws.shape[2]
    means = draws.mean(axis=2)
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(draws - means[..., None], size)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :n] / n
    total = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / total
    rho[:, 0] = 1
    even = rho[:, : n - 2 : 2]
    pairs = even + rho[:, 1 : n - 1 : 2]
    pairs[:, -1] = 0
    pairs = np.minimum.accumulate(pairs, axis=1).clip(0)
    last = even[np.arange(len(rho)), (pairs > 0).sum(axis=1)]
    return np.nan_to_num(2 * pairs.sum(axis=1) - 1 + last.clip(0), nan=1.0)
