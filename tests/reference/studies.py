# Copied from the generated cases that are kept beside the real data sets.
"""Studies as users bring them: rows that depend on each other, weak signals, and known groups.

Each function returns a dict with X, y, the true function `omega` on the scale of X.mean(axis=1),
and whatever else the study has.
"""

import numpy as np

POINTS = 64
GRID = np.linspace(0, 1, POINTS)
COVARIANCE = np.exp(-np.abs(GRID[:, None] - GRID) / 0.15)
ROOT = np.linalg.cholesky(COVARIANCE)


def unit(function):
    """The function, scaled so that its index has variance 1."""
    return function * POINTS / np.sqrt(function @ COVARIANCE @ function)


EARLY = unit(1.0 * (np.abs(GRID - 0.25) < 0.1))
LATE = unit(1.0 * (np.abs(GRID - 0.75) < 0.1))


def index(X, function):
    return (X * function).mean(axis=1)


def carried(noise, rho):
    """Independent rows of variance 1, made into an AR(1) series of the same variance."""
    series = noise.copy()
    for row in range(1, len(series)):
        series[row] = rho * series[row - 1] + np.sqrt(1 - rho**2) * noise[row]
    return series


DEPENDENT = (
    "independent",
    "days, 0.9",
    "days, 0.5",
    "trend",
    "8 sites, 0.5",
    "30 sites, 0.2",
    "shared curves",
)


def dependent(kind, seed, n=300, effect=0.0, gap=0.0):
    """Errors of variance 1 that nearby rows share in part, as they share their curves.

    `effect` is the standard deviation of the curves' true part. A third of the rows, drawn
    independently of day and site, lie `gap` higher.
    """
    rng = np.random.default_rng(seed)
    Z, e, extra = rng.normal(size=(n, POINTS)), rng.normal(size=n), {}
    if kind.startswith("days"):
        Z, e, extra = carried(Z, 0.8), carried(e, float(kind[-3:])), {"time": np.arange(n)}
    elif kind == "trend":
        drift = np.linspace(-1.2, 1.2, n)
        Z, e, extra = (
            0.7 * Z + np.outer(drift, rng.normal(size=POINTS)),
            0.7 * e + drift,
            {"time": np.arange(n)},
        )
    elif kind != "independent":
        count, in_errors, in_curves = {
            "8 sites, 0.5": (8, 0.5, 0.4),
            "30 sites, 0.2": (30, 0.2, 0.6),
            "shared curves": (40, 0.5, 1),
        }[kind]
        site = rng.integers(count, size=n)
        Z = np.sqrt(1 - in_curves) * Z + np.sqrt(in_curves) * rng.normal(size=(count, POINTS))[site]
        e, extra = (
            np.sqrt(1 - in_errors) * e + np.sqrt(in_errors) * rng.normal(size=count)[site],
            {"clusters": site},
        )
    X, group = Z @ ROOT.T, (rng.random(n) < 1 / 3).astype(int)
    return {
        "X": X,
        "y": effect * index(X, EARLY) + gap * group + e,
        "omega": effect * EARLY,
        "group": group,
        **extra,
    }


WEAK_GROUPS = ("two functions", "opposite effects", "half respond")
CONTINUA = ("slopes vary", "functions vary")
ONE_EFFECT = ("normal errors", "skewed errors", "heavy tails", "errors fan")


def weak(kind, seed, n=300, r2=0.5):
    """Subjects whose own effects explain the share `r2` of the variance."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, POINTS)) @ ROOT.T
    s, u, b, e, group = (
        index(X, EARLY),
        index(X, LATE),
        rng.normal(size=n),
        rng.normal(size=n),
        rng.integers(2, size=n),
    )
    signal = {
        "two functions": np.where(group, s, u),
        "opposite effects": np.where(group, s, -s),
        "half respond": np.sqrt(2) * group * s,
        "slopes vary": (1 + b) * s / np.sqrt(2),
        "functions vary": ((1 + b) * s + (1 - b) * u) / 2,
    }.get(kind, s)
    error = {
        "skewed errors": rng.exponential(size=n) - 1,
        "heavy tails": rng.standard_t(3, n) / np.sqrt(3),
        "errors fan": e * np.exp(0.3 * s - 0.09),
    }.get(kind, e)
    return {
        "X": X,
        "y": np.sqrt(r2) * signal + np.sqrt(1 - r2) * error,
        "group": group * (kind in WEAK_GROUPS),
    }


TRIALS = ("no difference", "equal benefit", "benefit varies", "benefit varies, bent")


def trial(kind, seed, n=200):
    """A randomised trial. The early curve is prognostic, and the late may decide who gains."""
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(size=(n, POINTS)) @ ROOT.T, rng.integers(2, size=n)
    s, u = index(X, EARLY), index(X, LATE)
    benefit = {"no difference": 0 * u, "equal benefit": 0.5 + 0 * u}.get(kind, 0.2 + 0.8 * u)
    prognosis = s + 0.4 * s**2 if kind.endswith("bent") else s
    y = prognosis + (arm - 0.5) * benefit + 0.8 * rng.normal(size=n)
    return {"X": X, "y": y, "by": np.array(["placebo", "drug"])[arm], "benefit": benefit}


def outside(seed, n=400):
    """Two groups that overlap, and columns kept out of the fit.

    Group 1 is 5 years older, and relapses in 60% against 30%.
    """
    rng = np.random.default_rng(seed)
    X, group = rng.normal(size=(n, POINTS)) @ ROOT.T, (rng.random(n) < 0.4).astype(int)
    y = np.where(group, index(X, EARLY), index(X, LATE)) + 0.35 * rng.normal(size=n)
    columns = {
        "age": rng.normal(50 + 5 * group, 8),
        "relapse": rng.random(n) < 0.3 + 0.3 * group,
        "height": rng.normal(170, 9, n),
    }
    return {"X": X, "y": y, "group": group, "columns": columns}
