"""Simulated data with one group, or with several, on which the verdict on hidden groups is judged.

Generated input: curves are Ornstein-Uhlenbeck, and responses follow the formulas below.
"""

import numpy as np

ONE_GROUP = (
    "normal",
    "t3",
    "skewed",
    "lognormal",
    "curved",
    "fanning",
    "outliers",
    "counts",
    "ceiling",
)
MORE_ONE_GROUP = (
    *("left-skewed", "uniform", "t1.5", "high outliers", "saturating", "V-shaped", "bow tie"),
    *("ratings", "floor", "gamma", "proportion", "interaction", "two bends", "no signal, skewed"),
    *("larger of two", "overdispersed counts"),
)
TWO_GROUPS = (
    "crossing",
    "one flat",
    "opposite",
    "two levels",
    "crossing, t3",
    "crossing, lognormal",
)
# Groups whose members are no more linear or normal than real ones are.
BENT_GROUPS = (
    *("levels, bent", "levels, U-shaped", "ratio, saturating", "crossing, bent"),
    *("crossing, skewed", "levels, skewed", "one part differs", "opposite, counts"),
    "three levels, bent",
)


def covariance(points=64):
    t = np.linspace(0, 1, points)
    return np.exp(-np.abs(t[:, None] - t) / 0.15)


def index_functions(points=64):
    """The three vectors (3, points) whose products with a curve have variance 1."""
    t = np.linspace(0, 1, points)
    cov = covariance(points)
    functions = np.sin(2 * np.pi * t), np.sin(np.pi * t), 1.0 * (np.abs(t - 0.75) < 0.08)
    return np.array([f / np.sqrt(f @ cov @ f) for f in functions])


def draw(kind, seed, n=100, points=64):
    """Curves and responses."""
    return draw_labelled(kind, seed, n, points)[:2]


def draw_labelled(kind, seed, n=100, points=64):
    """Curves, responses and true groups. `s`, `u` and `w` are linear indices of variance 1."""
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal(np.zeros(points), covariance(points), n, method="eigh")
    s, u, w = index_functions(points) @ X.T
    e = rng.normal(size=n)
    chance = rng.random(n)
    first = chance < 0.45
    g = (chance < 0.35).astype(int)
    if kind.startswith("three"):
        g = rng.integers(3, size=n)
    responses = {
        "normal": lambda: s + 0.5 * e,
        "t3": lambda: s + 0.5 * rng.standard_t(3, n) / 1.3,
        "skewed": lambda: s + 0.5 * (rng.exponential(size=n) - 1),
        "lognormal": lambda: np.exp(0.6 * (s + 0.5 * e)),
        "curved": lambda: s + 0.3 * s**2 + 0.3 * e,
        "fanning": lambda: s + 0.5 * e * np.exp(0.5 * s),
        "outliers": lambda: s + 0.5 * e + (rng.random(n) < 0.04) * rng.choice([-4, 4], n),
        "counts": lambda: rng.poisson(np.exp(1 + 0.6 * s)).astype(float),
        "ceiling": lambda: np.minimum(s + 0.5 * e, 0.9),
        "left-skewed": lambda: s - 0.4 * rng.lognormal(0, 0.8, n),
        "uniform": lambda: s + rng.uniform(-1, 1, n),
        "t1.5": lambda: s + 0.25 * rng.standard_t(1.5, n),
        "high outliers": lambda: s + 0.5 * e + (rng.random(n) < 0.03) * rng.uniform(3, 7, n),
        "saturating": lambda: np.tanh(1.5 * s) + 0.15 * e,
        "V-shaped": lambda: np.abs(s) + 0.25 * e,
        "bow tie": lambda: s + e * (0.2 + 0.4 * np.abs(s)),
        "ratings": lambda: np.clip(np.round(3.5 + s + 0.5 * e), 1, 5),
        "floor": lambda: np.maximum(s + 0.5 * e, 0),
        "gamma": lambda: rng.gamma(2, np.exp(0.7 * s)),
        "proportion": lambda: 1 / (1 + np.exp(-1 - 1.5 * s - 0.7 * e)),
        "interaction": lambda: s * (1 + 0.5 * u) + 0.3 * e,
        "two bends": lambda: s + 0.4 * u**2 + 0.3 * e,
        "no signal, skewed": lambda: rng.lognormal(0, 0.7, n),
        "larger of two": lambda: np.maximum(s, w) + 0.2 * e,
        "overdispersed counts": lambda: (
            1.0 * rng.poisson(np.exp(1.5 + 0.6 * s) * rng.gamma(3, 1 / 3, n))
        ),
        "crossing": lambda: np.where(first, s, u) + 0.33 * e,
        "one flat": lambda: np.where(first, 0, s) + 0.33 * e,
        "opposite": lambda: np.where(first, -s, s) + 0.5 * e,
        "two levels": lambda: s + 2 * first + 0.5 * e,
        "crossing, t3": lambda: np.where(first, s, u) + 0.25 * rng.standard_t(3, n),
        "crossing, lognormal": lambda: np.exp(0.6 * (np.where(first, s, u) + 0.33 * e)),
        "levels, bent": lambda: s + 0.4 * s**2 + 1.2 * g + 0.3 * e,
        "levels, U-shaped": lambda: 0.7 * (s + 0.3) ** 2 + 1.2 * g + 0.3 * e,
        "ratio, saturating": lambda: (1.3 + np.tanh(s)) * (1 + 1.2 * g) * np.exp(0.18 * e),
        "crossing, bent": lambda: np.where(g, s + 0.35 * s**2, u + 0.35 * u**2) + 0.3 * e,
        "crossing, skewed": lambda: np.where(g, s, u) + 0.33 * (rng.exponential(size=n) - 1),
        "levels, skewed": lambda: s + 1.5 * g + 0.15 * rng.gamma(4, 1, n),
        "one part differs": lambda: 2 * s + u + 0.9 * g * w + 0.25 * e,
        "opposite, counts": lambda: 1.0 * rng.poisson(np.exp(2 + 0.6 * np.where(g, s, -s))),
        "three levels, bent": lambda: 1.5 * np.tanh(s) + 1.2 * g + 0.25 * e,
    }
    return X, responses[kind](), g if kind in BENT_GROUPS else first * (kind in TWO_GROUPS)
