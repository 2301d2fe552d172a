"""The errors of a continuous response, which may be skewed, and have heavy or light tails.

An error x, in units of its scale, is made standard normal by

    v = asinh(√t x) / √t,    u = sinh(asinh(v) − ε).

A positive ε = tanh(skew) skews the errors to the right. With t = 1.5 (exp(tail) − 1) > 0 they have
Johnson's heavy tails. For t < 0, sinh takes the place of asinh: the tails are light, and the top is
flat, with a dip of 4% at most. Both are bounded, because a density with a sharp edge could gain
without limit by laying that edge through a few subjects. The distribution function is Φ(u), so
censored and rounded responses cost no more than exact ones.
"""

import math
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri

from penalized._compiled.kernels import inlined, kernel
from penalized._flexible import rules
from penalized._flexible.model.family import Family, Row, ToUnits
from penalized._flexible.model.features import Feature

# The bound on −t.
LIGHTEST = 1.5

# Below this t x², series take the place of differences that would cancel.
_SLIGHT = 1e-6
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

# A mean is computed as an average over the errors at these equally likely normal quantiles. That
# leaves out the last 0.25% of each tail, which under heavy tails on the log scale would make the
# mean infinite.
_NORMALS = ndtri((np.arange(200) + 0.5) / 200)

Shape = tuple[float, float, float, float]


class Johnson:
    """The distribution of an error in units of its scale, for arrays that broadcast."""

    @staticmethod
    def cdf(x: np.ndarray, tail: np.ndarray, skew: np.ndarray) -> np.ndarray:
        """Return the probability of an error of at most x."""
        t = LIGHTEST * np.expm1(tail)
        root = np.maximum(np.sqrt(np.abs(t)), 1e-8)
        v = np.where(t > 0, np.arcsinh(root * x), np.sinh(np.clip(root * x, -300, 300))) / root
        return ndtr(np.sinh(np.arcsinh(v) - np.tanh(skew)))

    @staticmethod
    def from_normal(u: np.ndarray | float, tail: np.ndarray, skew: np.ndarray) -> np.ndarray:
        """Return the error at the same quantile as the standard normal u."""
        v = np.sinh(np.arcsinh(u) + np.tanh(skew))
        t = LIGHTEST * np.expm1(tail)
        root = np.maximum(np.sqrt(np.abs(t)), 1e-8)
        return np.where(t > 0, np.sinh(root * v), np.arcsinh(root * v)) / root


class Continuous(Family):
    """The distribution of a response that is `mean` plus its scale times a `Johnson` error."""

    name = "continuous"
    has_scale = True
    shapes: ClassVar = {Feature.TAILS: 0.0, Feature.SKEW: 0.0}

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return Johnson.cdf((y - self.mean) * np.exp(-self.log_scale), self.tail, self.skew)

    def bracket(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        quantile = self._at(ndtri(p))
        return quantile, quantile

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self._at(rng.normal(size=self.mean.shape))

    def expected(self, to_units: ToUnits) -> np.ndarray:
        batches = _NORMALS.reshape(10, -1, *[1] * self.mean.ndim)
        return np.mean([to_units(self._at(some)).mean(axis=0) for some in batches], axis=0)

    @property
    def information(self) -> np.ndarray:
        return np.exp(-2 * self.log_scale)

    def describe(self) -> list[str]:
        shapes = []
        if self.skew:
            shapes.append("right-skewed" if self.skew > 0 else "left-skewed")
        if self.tail:
            shapes.append("heavy-tailed" if self.tail > 0 else "light-tailed")
        return [f"{', '.join(shapes)} errors"] if shapes else []

    def typical(self, to_units: ToUnits) -> np.ndarray:
        return to_units(self._at(0.0))

    def widened(self, doubt: np.ndarray, inflation: np.ndarray) -> Self:
        return replace(self, log_scale=np.log(inflation * (np.exp(2 * self.log_scale) + doubt)) / 2)

    @property
    def log_noise(self) -> np.ndarray:
        return self.log_scale

    @property
    def is_sound(self) -> bool:
        """Whether the tails and the width of every expert's errors are within their bounds.

        Several experts with light tails could together imitate any density, so light tails are
        allowed only in a fit with one expert.
        """
        if self.tail.max() > rules.HEAVIEST_TAIL or (len(self.tail) > 1 and self.tail.min() < 0):
            return False
        low, high = (Johnson.from_normal(end, self.tail, self.skew) for end in (-1.645, 1.645))
        return not (high - low).max() > rules.WIDEST_ERRORS

    def _at(self, normal: np.ndarray | float) -> np.ndarray:
        """Return the response at the same quantile as a standard normal value."""
        errors = Johnson.from_normal(normal, _collapsed(self.tail), _collapsed(self.skew))
        return self.mean + np.exp(self.log_scale) * errors


def _collapsed(shapes: np.ndarray) -> np.ndarray:
    """Return `shapes` (..., n) for one row if all rows share them, which saves work."""
    return shapes[..., :1] if (shapes == shapes[..., :1]).all() else shapes


@inlined
def shape_of(tail: float, skew: float) -> Shape:
    """Return what `johnson_row` needs of the tail and the skew: t, ε, cosh ε and sinh ε."""
    epsilon = math.tanh(skew)
    return LIGHTEST * math.expm1(tail), epsilon, math.cosh(epsilon), math.sinh(epsilon)


@inlined
def sharpness(shape: Shape) -> float:
    """Return roughly the greatest curvature of the log density, which is 1 for a normal one."""
    return (1 + 2 * abs(shape[0])) * math.exp(2 * abs(shape[1]))


@inlined
def johnson_row(low: float, high: float, precision: float, shape: Shape) -> Row:
    """Return the log-likelihood of an error between `low` and `high`, and its derivatives.

    It is a log density if the ends are equal, and otherwise a log probability. `precision` is 1 /
    scale. The derivatives are by the mean, the log scale, the tail and the skew.
    """
    t, epsilon, cosh, sinh = shape
    if low == high:
        x = low * precision
        jacobian, exponent, by_x, by_t, by_e = _exact(x, _compress(x, t), t, cosh, sinh)
        log = math.log(jacobian * precision) + exponent
        by_scale = -1 - x * by_x
    else:
        by_x = by_t = by_e = by_scale = below = above = 0.0
        for x, sign in ((low * precision, -1.0), (high * precision, 1.0)):
            u = x
            if abs(x) < np.inf:
                u, u_x, u_t, u_e, _, _, _ = _normalise(x, _compress(x, t), t, cosh, sinh)
                height = sign * math.exp(-u * u / 2 - _LOG_ROOT_2PI)
                if height != 0.0:
                    by_x = by_x + height * u_x
                    by_scale = by_scale - height * u_x * x
                    by_t = by_t + height * u_t
                    by_e = by_e + height * u_e
            below = above
            above = u
        if below > 0:  # The lower tail gives the same probability without cancellation.
            below, above = -above, -below
        mass = (math.erfc(-above / math.sqrt(2)) - math.erfc(-below / math.sqrt(2))) / 2
        mass = max(mass, 1e-300)
        log = math.log(mass)
        by_x = by_x / mass
        by_t = by_t / mass
        by_e = by_e / mass
        by_scale = by_scale / mass
    return log, -by_x * precision, by_scale, by_t * (LIGHTEST + t), by_e * (1 - epsilon * epsilon)


@kernel(allocates=True)
def fill_exact(
    means: np.ndarray,
    log_scales: np.ndarray,
    y: np.ndarray,
    shape: Shape,
    logs: np.ndarray,
    by_mean: np.ndarray,
    by_scale: np.ndarray,
    by_tail: np.ndarray,
    by_skew: np.ndarray,
) -> None:
    """Fill the last five arrays with what `johnson_row` returns, for many exact responses `y`.

    Logarithms and exponentials have loops of their own, so that the rest runs on several rows at a
    time. That is two to three times as fast as a row at a time.
    """
    t, epsilon, cosh, sinh = shape
    precisions = np.empty(y.size)
    x = np.empty(y.size)
    v = np.empty(y.size)
    for i in range(y.size):
        is_same = i > 0 and log_scales[i] == log_scales[i - 1]
        precisions[i] = precisions[i - 1] if is_same else math.exp(-log_scales[i])
    for i in range(y.size):
        x[i] = (y[i] - means[i]) * precisions[i]
    for i in range(y.size):
        v[i] = _compress(x[i], t)
    for i in range(y.size):
        v[i], exponent, by_x, by_t, by_e = _exact(x[i], v[i], t, cosh, sinh)
        logs[i] = exponent
        by_mean[i] = -by_x * precisions[i]
        by_scale[i] = -1 - x[i] * by_x
        by_tail[i] = by_t * (LIGHTEST + t)
        by_skew[i] = by_e * (1 - epsilon * epsilon)
    for i in range(y.size):
        logs[i] += (math.log(v[i]) if v[i] != 1 else 0.0) - log_scales[i]


@inlined
def _compress(x: float, t: float) -> float:
    """Return v of the module's formula, which is x with its tails drawn in or pushed out."""
    bent = t * x * x
    root = math.sqrt(abs(t))
    if abs(bent) < _SLIGHT:
        return x * (1 - bent / 6)
    if t > 0:
        return math.copysign(math.log(root * abs(x) + math.sqrt(1 + bent)), x) / root
    grown = math.exp(root * x)
    return (grown - 1 / grown) / (2 * root)


@inlined
def _exact(
    x: float, v: float, t: float, cosh: float, sinh: float
) -> tuple[float, float, float, float, float]:
    """Return du/dx, the log normal density of u, and the derivatives of x's log density.

    The derivatives are by x, t and ε.
    """
    u, u_x, u_t, u_e, j_x, j_t, j_e = _normalise(x, v, t, cosh, sinh)
    return u_x, -u * u / 2 - _LOG_ROOT_2PI, j_x - u * u_x, j_t - u * u_t, j_e - u * u_e


@inlined
def _normalise(
    x: float, v: float, t: float, cosh: float, sinh: float
) -> tuple[float, float, float, float, float, float, float]:
    """Return u; its derivatives by x, t and ε; and those of the log Jacobian, log du/dx."""
    square = 1 + t * x * x if t > 0 else 1 - t * v * v
    inverse = 1 / math.sqrt(square)
    v_x = inverse if t > 0 else square * inverse
    j_x = -t * inverse * (x * inverse if t > 0 else v)
    is_slight = abs(t * x * x) < _SLIGHT
    v_t = -x * x * x / 6 if is_slight else (x * v_x - v) / (2 * t)
    j_t = -x * x / 2 if is_slight else x * j_x / (2 * t)
    w = math.sqrt(1 + v * v)
    over_w = 1 / w
    u_v = cosh - sinh * v * over_w
    over_u_v = 1 / u_v
    j_v = -sinh * over_w * over_w * over_w * over_u_v
    return (
        v * cosh - w * sinh,
        u_v * v_x,
        u_v * v_t,
        v * sinh - w * cosh,
        j_x + j_v * v_x,
        j_t + j_v * v_t,
        (sinh - cosh * v * over_w) * over_u_v,
    )
