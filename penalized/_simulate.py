"""Simulation of data sets from the settings in Section 5 of the paper."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from penalized._checks import as_seed, check_choice, check_count, check_number
from penalized._types import RandomState


def _bumps(*bumps: tuple[float, float]) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that is a sum of narrow Gaussian bumps, each given as (height, place)."""
    return lambda t: np.sum([h * np.exp(-20000 / 9 * (t - at) ** 2) for h, at in bumps], axis=0)


SETTINGS: dict[str, Sequence[Callable[[np.ndarray], np.ndarray]]] = {
    "smooth": (lambda t: -np.sin(2 * np.pi * t), lambda t: np.sin(np.pi * t)),
    "bumpy": (
        _bumps((-3.257, 0.15), (4.886, 0.25), (-3.257, 0.5), (2.606, 0.9)),
        _bumps((3.257, 0.1), (-4.886, 0.35), (3.257, 0.7)),
    ),
}


@dataclass(frozen=True)
class SimulatedData:
    """A simulated data set and the truth behind it, as returned by `simulate`.

    Attributes
    ----------
    X : (n, N) array
        The curves, which are Brownian bridges.
    y : (n,) array
        The responses: the integral of curve times coefficient function, plus normal noise. The
        intercepts are 0.
    grid : (N,) array
        Evenly spaced points from 0 to 1.
    labels : (n,) array
        Each subject's true component.
    coef_functions : (C, N) array
        Each component's true coefficient function.
    sigma : float
        The noise's standard deviation, which is the same in every component.
    """

    X: np.ndarray
    y: np.ndarray
    grid: np.ndarray
    labels: np.ndarray
    coef_functions: np.ndarray
    sigma: float


def simulate(
    setting: str = "smooth",
    n_samples: int = 100,
    n_points: int = 128,
    r2: float = 0.9,
    random_state: RandomState = None,
    *,
    n_components: int = 2,
) -> SimulatedData:
    """Draw one data set from the paper's Section 5, with components of equal size.

    Parameters
    ----------
    setting : "smooth" or "bumpy"
        Whether the coefficient functions are sine waves or sums of narrow bumps.
    n_samples : int
        The number of subjects.
    n_points : int
        The number of points on each curve.
    r2 : float in (0, 1)
        The share of the population's variance within components that the curves explain. It sets
        `sigma`, which is therefore the same in every data set of a setting.
    random_state : int, Generator or None
        The seed of the random numbers.
    n_components : 1 or 2
        The number of components. With 1, only the setting's first coefficient function is used.

    Returns
    -------
    data : SimulatedData
        The curves and responses, with the true labels, coefficient functions and `sigma`.
    """
    check_choice("setting", setting, list(SETTINGS))
    n = check_count("n_samples", n_samples)
    N = check_count("n_points", n_points, least=3)
    r2 = check_number("r2", r2, 0, 1, closed=False)
    C = int(check_number("n_components", check_count("n_components", n_components), 1, 2))
    rng = np.random.default_rng(as_seed(random_state))

    grid, step = np.linspace(0, 1, N, retstep=True)
    X = np.zeros((n, N))
    np.cumsum(rng.normal(scale=np.sqrt(step), size=(n, N - 1)), axis=1, out=X[:, 1:])
    X -= grid * X[:, -1:]
    functions = np.stack([function(grid) for function in SETTINGS[setting][:C]])
    # Summing by parts, the integral is a sum of independent increments times these centred tails.
    tails = step * np.cumsum(functions[:, :0:-1], axis=1)
    sigma = float(np.sqrt(tails.var(axis=1).mean() * (1 - r2) / r2))
    labels = rng.permutation(np.arange(n) % C)
    y = step * (X @ functions.T)[np.arange(n), labels] + rng.normal(scale=sigma, size=n)
    return SimulatedData(X, y, grid, labels, functions, sigma)
