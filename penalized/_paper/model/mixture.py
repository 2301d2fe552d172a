"""A family, a gate and the subjects together: the mixture's likelihood and simulation."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from penalized._data import NO_LIMITS, Layout, Subjects
from penalized._paper.model.family import FAMILIES, Binary, Normal, StudentT
from penalized._paper.model.latent import PLAIN, Responses, log_likelihoods
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.model.weights import ConstantGate, LogitGate


class Rows(NamedTuple):
    """The n rows of S subjects, on the standardised scale."""

    Z: np.ndarray  # (n, p) the regressions' columns
    G: np.ndarray  # (S, g) the gate's; none for constant weights
    y: np.ndarray  # (n,) NaN if it is not known
    subjects: Subjects

    @classmethod
    def plain(cls, Z: np.ndarray, y: np.ndarray, G: np.ndarray | None = None) -> "Rows":
        """Return the rows of subjects that have one row each."""
        return cls(Z, Z[:, :0] if G is None else G, y, Subjects.one_each(len(y)))

    def take(self, chosen: np.ndarray) -> "Rows":
        """Return the rows of the subjects whose indices are `chosen`."""
        rows, subjects = self.subjects.take(chosen)
        return Rows(self.Z.T.take(rows, axis=1).T, self.G[chosen], self.y[rows], subjects)


@dataclass(frozen=True)
class Model:
    """The form of a mixture, which gives its likelihood and simulates from it.

    In every method, any leading axes of `parameters` index draws.
    """

    family: Normal = field(default_factory=Normal)
    gate: ConstantGate | LogitGate = field(default_factory=ConstantGate)
    repeated: bool = False  # whether a subject's rows share a random intercept
    n_tuned: int = 0  # 1 if the criterion chose the response's power

    @classmethod
    def of(cls, layout: Layout, limits: tuple[float, float] = NO_LIMITS) -> "Model":
        """Return the model of `layout` with constant weights, given its standardised `limits`."""
        family = FAMILIES[layout.errors](limits)
        return cls(family, repeated=layout.repeated, n_tuned=int(layout.tunes_power))

    @property
    def is_plain(self) -> bool:
        """Whether errors are normal, exact and independent, as in the paper."""
        return self.family == Normal() and not self.repeated

    @property
    def is_binary(self) -> bool:
        return isinstance(self.family, Binary)

    @property
    def is_student(self) -> bool:
        return isinstance(self.family, StudentT)

    @property
    def per_component(self) -> int:
        """The number of parameters that a component has beside its coefficients."""
        return self.family.n_parameters + self.repeated

    def n_parameters(self, C: int) -> int:
        """Return the number of parameters that a criterion counts beside nonzero coefficients."""
        shared = self.family.n_shared + self.n_tuned
        return C * self.per_component + shared + self.gate.n_parameters(C)

    def for_kernels(self, rows: Rows) -> tuple[np.ndarray, Responses]:
        """Return the values (n,) from which residuals are taken, and their `Responses`."""
        y, side = self.family.cuts(np.array(rows.y, float))
        if self.is_plain:
            return y, PLAIN
        return y, Responses(self.family.kind, side, rows.subjects.starts, self.repeated)

    def intercept_variances(self, parameters: MixtureParameters) -> np.ndarray:
        """Return the random intercept's variance over σ² (..., C), or zeros if there is none."""
        return parameters.shapes * self.repeated

    def weights(self, parameters: MixtureParameters, rows: Rows) -> np.ndarray:
        """Return each subject's prior probability of each component, as (..., S, C)."""
        *lead, C = parameters.weights.shape
        weights = np.exp(self.gate.log_weights(parameters, rows.G))
        return np.broadcast_to(weights, (*lead, len(rows.G), C))

    def log_densities(self, parameters: MixtureParameters, rows: Rows) -> np.ndarray:
        """Return each subject's log density in each component, as (..., S, C)."""
        if rows.subjects.repeated and not self.repeated:
            alone = rows._replace(subjects=Subjects.one_each(len(rows.y)))
            return rows.subjects.total(self.log_densities(parameters, alone), -2)
        y, responses = self.for_kernels(rows)
        sigmas = parameters.sigmas[..., None, :]
        resid = (y[:, None] - parameters.means(rows.Z)) / sigmas
        if self.is_plain:
            return -0.5 * resid**2 - np.log(np.sqrt(2 * np.pi) * sigmas)
        flat = np.array(np.swapaxes(resid, -1, -2), float, order="C").reshape(-1, len(y))
        logs = log_likelihoods(responses, flat, 1 / sigmas.ravel(), parameters.shapes.flatten())
        return np.swapaxes(logs.reshape(*parameters.sigmas.shape, -1), -1, -2)

    def log_joint(self, parameters: MixtureParameters, rows: Rows) -> np.ndarray:
        """Return log(weight × density) for each subject and component, as (..., S, C)."""
        return self.gate.log_weights(parameters, rows.G) + self.log_densities(parameters, rows)

    def log_likelihood(self, parameters: MixtureParameters, rows: Rows) -> np.ndarray:
        """Return each subject's log density under the mixture, as (..., S)."""
        return logsumexp(self.log_joint(parameters, rows), axis=-1)

    def responsibilities(self, parameters: MixtureParameters, rows: Rows) -> np.ndarray:
        """Return each subject's probability of each component given its response, (..., S, C)."""
        return softmax(self.log_joint(parameters, rows), axis=-1)

    def simulate(
        self, parameters: MixtureParameters, rows: Rows, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a component for each subject, and return a new response for each row, (..., n)."""
        edges = np.cumsum(self.weights(parameters, rows), axis=-1)[..., :-1]
        labels = (rng.random((*edges.shape[:-1], 1)) > edges).sum(axis=-1)
        own = rows.subjects.spread(labels, -1)
        means = np.take_along_axis(parameters.means(rows.Z), own[..., None], axis=-1)[..., 0]
        sigmas = np.take_along_axis(parameters.sigmas, own, -1)
        shapes = np.take_along_axis(parameters.shapes, own, -1)
        errors = self.family.errors(rng, shapes)
        if self.repeated:
            errors += np.sqrt(shapes) * rows.subjects.spread(rng.standard_normal(labels.shape), -1)
        return self.family.record(means + sigmas * errors)
