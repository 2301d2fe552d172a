"""The data and settings of one search, the fits that it passes round, and the penalty weights."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from penalized._data import Layout, Sample
from penalized._paper.model.design import Design
from penalized._paper.model.gate_design import GateDesign
from penalized._paper.model.parameters import MixtureParameters

_MANY_ROWS = 500


@dataclass(frozen=True)
class Task:
    """The data and settings that all paths of one search share."""

    layout: Layout
    sample: Sample
    criterion: str
    n_starts: int
    tol: float
    max_iter: int
    seed: int
    folds: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    validation: Sample | None = None
    lams: np.ndarray | None = None  # falling; None for a path from the data
    gamma: float = 1.0
    solver: str = "fast"
    with_baselines: bool = True
    gates: tuple[GateDesign, ...] = ()  # for all subjects, then for each fold; none if constant

    @property
    def gate(self) -> GateDesign | None:
        return self.gates[0] if self.gates else None

    @property
    def is_large(self) -> bool:
        """Whether the search should take the shortcuts that suit a large sample.

        With many rows, fits are slow, and their responsibilities are much the same under every
        basis.
        """
        return self.solver == "fast" and self.lams is None and len(self.sample) >= _MANY_ROWS

    def training_sets(self) -> Iterator[tuple[Sample, Sample | None]]:
        """Yield (training, held-out) samples: first for all subjects, and then for each fold."""
        yield self.sample, self.validation
        for train, test in self.folds:
            yield self.sample.take(train), self.sample.take(test)


@dataclass(frozen=True)
class Fit:
    """A fit on one training set, on that set's standardised scale."""

    parameters: MixtureParameters
    responsibilities: np.ndarray  # (S, C)


def penalty_weights(design: Design, C: int, pilot: MixtureParameters | None) -> np.ndarray:
    """Return the penalty weight of each component and column, (C, p).

    It is 0 for an unpenalized column. Any other has 1, or with a `pilot` fit, the paper's adaptive
    weight 1 / (|φ̃| + 0.001).
    """
    if pilot is None:
        return np.tile(design.penalized, (C, 1)).astype(float)
    return design.penalized / (np.abs(pilot.coef / pilot.sigmas[:, None]) + 0.001)
