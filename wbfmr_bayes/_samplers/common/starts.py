"""Where chains start: at the EM's fit, and round it."""

import numpy as np

from penalized._data import Sample, resample_subjects
from penalized._paper.fitting import ShiftFit, refit
from penalized._paper.model import Design, MixtureParameters


def starting_points(
    fit: ShiftFit, design: Design, sample: Sample, reference: np.ndarray, count: int, seed: int
) -> list[MixtureParameters]:
    """Return `count` starts: the EM's fit, and refits of it on resampled subjects.

    If too few refits succeed, the EM's fit is repeated. `reference` holds its responsibilities.

    Chains that all began at one point would check only that mode. Refits are spread round it on
    the scale of its own uncertainty, and, unlike added noise, still fit collinear curves.
    """
    every = design.rows(sample)
    rng = np.random.default_rng(seed)
    starts = [fit.parameters]
    for _ in range(10 * count):
        if len(starts) == count:
            break
        chosen = resample_subjects(sample, rng)
        if found := refit(fit, design, every.take(chosen), reference[chosen]):
            starts.append(found)
    return starts + starts[:1] * (count - len(starts))
