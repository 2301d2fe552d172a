"""An explanation of the response: terms, their fitted values, and what can be said of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from penalized._evidence.density import (
    INDEX,
    LIGHTEST,
    MEAN,
    SCALE,
    SKEW,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
)
from penalized._evidence.likelihood import SHARED, Terms, add_up, climb, evaluate
from penalized._evidence.response import Response

# No subject's spread is under the median's by this factor, and no tail far heavier than Cauchy's.
_NARROWEST, _HEAVIEST = 30, 1.5
_ERROR, _INTERCEPT = (SCALE, TAIL, SKEW), (SPREAD, SPREAD_TAIL, SPREAD_SKEW)
GATES = BY_COVARIATE, BY_CURVES = "gate by covariate", "gate by curves"


class Term(NamedTuple):
    """One parameter: value × column × index^power adds to one part of one piece, or of all."""

    part: int
    value: float = 0.0
    column: np.ndarray | float = 1.0
    power: int = 0
    piece: int = SHARED
    trait: str = ""  # what it stands for, if it goes beyond a line with normal errors


@dataclass(frozen=True, eq=False)
class Explanation:
    """A maximum of the likelihood. Its pieces are components, unless one holds outliers."""

    response: Response
    terms: tuple[Term, ...]
    parts: np.ndarray  # (pieces, parts, n)
    responsibilities: np.ndarray  # (pieces, n)
    scores: np.ndarray  # (terms, S) by subject
    log_likelihood: float  # in the response's units
    n_parameters: int

    @cached_property
    def bic(self) -> float:
        """With Hurvich and Tsai's correction for small samples, in each piece and overall.

        Without it, a component with few subjects for its coefficients gains by overfitting.
        Shared coefficients overfit more when subjects may also change sides, so count as in one.
        n counts rows: at the lower price of subjects, a search among many fits gains too easily.
        """
        n = len(self.response.y)
        total = np.log(n) * self.n_parameters - 2 * self.log_likelihood
        for piece, size in [
            (SHARED, n / self.n_components),
            *enumerate(self.responsibilities.sum(axis=1)),
        ]:
            k = self.count(piece)
            total += 2 * k * (k + 1) / max(size * self.response.worth - k - 1, 1)
        return float(total) if np.isfinite(total) else np.inf

    def count(self, piece: int) -> int:
        """The parameters of one piece alone, or those that are SHARED; its plain weight aside."""
        own = [term for term in self.terms if term.piece == piece]
        parts = [term.part for term in own if term.part != WEIGHT or term.trait in GATES]
        return len(parts) - (INDEX in parts)

    @property
    def traits(self) -> dict[str, float]:
        """Each trait, with the value of its last term."""
        return {term.trait: term.value for term in self.terms if term.trait}

    @property
    def n_components(self) -> int:
        return len(self.parts) - ("outliers" in self.traits)

    @property
    def uses_curves(self) -> bool:
        return any(term.trait.endswith("curves") for term in self.terms)

    @property
    def has_index(self) -> bool:
        return any(term.part == INDEX for term in self.terms)

    @property
    def weights(self) -> np.ndarray:
        """Their means over the subjects."""
        return softmax(self.parts[:, WEIGHT], axis=0).mean(axis=1)

    @property
    def is_sound(self) -> bool:
        """False if the fit has collapsed on a few subjects, as an unbounded likelihood invites."""
        spread = np.exp(self.parts[:, SCALE])
        typical, tail = np.median(spread, axis=1), self.parts[0, TAIL, 0]
        even = (spread.min(axis=1) > typical / _NARROWEST).all() and typical.min() > 1e-6
        return bool(np.isfinite(self.bic) and even and tail < _HEAVIEST)

    def extended(self, more: Sequence[Term]) -> Explanation:
        """Refitted from here, with more terms."""
        return explain(self.response, [*self.terms, *more])

    def at(self, normal: np.ndarray | float) -> np.ndarray:
        """(pieces, n): each piece's standardised response, where its error is this normal one.

        With a random intercept this is exact only for normal errors and intercepts.
        """
        error = self._deviation(normal, *_ERROR)
        if self.response.subjects.repeated:
            intercept = self._deviation(normal, *_INTERCEPT)
            angle = np.arctan(np.exp(self.parts[:, SPREAD] - self.parts[:, SCALE]))
            middle = self._deviation(0.0, *_ERROR), self._deviation(0.0, *_INTERCEPT)
            error = (error - middle[0]) * np.cos(angle) + (intercept - middle[1]) * np.sin(angle)
            error += sum(middle)
        return self.parts[:, MEAN] + error

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        """New responses for the same subjects, in their units."""
        n, subjects = len(self.response.y), self.response.subjects
        pieces = subjects.spread(rng.choice(len(self.parts), len(subjects), p=self.weights))
        noise = self._deviation(rng.normal(size=n), *_ERROR)
        if subjects.repeated:
            levels = self._deviation(subjects.spread(rng.normal(size=len(subjects))), *_INTERCEPT)
            noise = levels + noise * np.exp(self.parts[:, SPREAD_FAN] * levels)
        return self.response.record((self.parts[:, MEAN] + noise)[pieces, np.arange(n)])

    def _deviation(
        self, normal: np.ndarray | float, scale: int, tail: int, skew: int
    ) -> np.ndarray:
        v = np.sinh(np.arcsinh(normal) + np.tanh(self.parts[:, skew]))
        t = LIGHTEST * np.expm1(self.parts[:, tail])
        root = np.maximum(np.sqrt(np.abs(t)), 1e-8)
        x = np.where(t > 0, np.sinh(root * v), np.arcsinh(root * v)) / root
        return np.exp(self.parts[:, scale]) * x


def explain(response: Response, terms: Sequence[Term], fit: bool = True) -> Explanation:
    """Maximise the likelihood from the values in `terms`; or, unless `fit`, only evaluate it.

    Subjects with several rows get a random intercept, if the terms have none.
    """
    subjects = response.subjects
    if subjects.repeated and not any(
        term.part == SPREAD and term.piece == SHARED for term in terms
    ):
        plain = [term.value for term in terms if term.part == SCALE and np.isscalar(term.column)]
        terms = [Term(SPREAD, plain[0] - 0.3), *terms]
    cells, theta = response.cells, np.array([term.value for term in terms], float)
    roles = np.array([(term.piece, term.part, term.power) for term in terms], np.int64)
    columns = np.empty((len(terms), cells.shape[1]))
    for row, term in zip(columns, terms, strict=True):
        row[:] = term.column
    gated = any(term.trait in GATES for term in terms)
    starts = subjects.starts if subjects.repeated else subjects.starts[:0]
    laid = Terms(roles, columns, max(int(roles[:, 0].max()), 0) + 1, gated, starts, response.first)
    scores, resp = np.empty_like(columns), np.empty((laid.n_pieces, cells.shape[1]))
    loglik = evaluate(laid, theta, cells, scores, resp)
    totals = subjects.total(scores, 1)
    if fit and np.isfinite(loglik) and np.isfinite(information := totals @ totals.T).all():
        information.flat[:: len(terms) + 1] += 1e-3 * information.diagonal() + 0.1
        climb(laid, theta, cells, np.linalg.inv(information))
        loglik = evaluate(laid, theta, cells, scores, resp)
    # An index's length is not a parameter: its slope can undo any change in it.
    n_indexes = len({term.piece for term in terms if term.part == INDEX})
    return Explanation(
        response,
        tuple(Term(term.part, value, *term[2:]) for term, value in zip(terms, theta, strict=True)),
        add_up(laid, theta),
        resp,
        subjects.total(scores, 1),
        loglik + response.offset if np.isfinite(loglik) else -np.inf,
        len(terms) - n_indexes,
    )


@dataclass(frozen=True)
class Support:
    """The columns that a lasso kept, and the index that it made of them."""

    columns: np.ndarray  # (n, k)
    index: np.ndarray  # (n,)


class Grouping(NamedTuple):
    """What a penalized EM found."""

    supports: Sequence[Support]  # one for each component
    responsibilities: np.ndarray  # (n, C)


def line(
    y: np.ndarray,
    support: Support,
    covariates: np.ndarray,
    weights: np.ndarray | None = None,
    piece: int = SHARED,
) -> list[Term]:
    """The terms of one regression with normal errors, started by weighted least squares."""
    n, terms = len(y), []
    regressors = [np.ones(n), *covariates.T]
    means = [Term(MEAN, column=column, piece=piece) for column in regressors]
    if support.index.any():
        # Orthonormal columns span the same indexes, and keep collinear spectra well conditioned.
        basis, singular, _ = np.linalg.svd(support.columns, full_matrices=False)
        basis, index = basis[:, singular > 1e-9 * singular[0]].T * np.sqrt(n), support.index
        index = index / index.std()
        terms = [Term(INDEX, b @ index / n, b, piece=piece, trait="curves") for b in basis]
        regressors.append(index)
        means.append(Term(MEAN, power=1, piece=piece))
    root = np.ones(n) if weights is None else np.sqrt(weights)
    matrix = np.column_stack(regressors)
    values = np.linalg.lstsq(matrix * root[:, None], y * root)[0]
    sigma = np.linalg.norm((y - matrix @ values) * root) / np.linalg.norm(root) + 1e-6
    terms += [term._replace(value=value) for term, value in zip(means, values, strict=True)]
    return [*terms, Term(SCALE, np.log(sigma), piece=piece)]
