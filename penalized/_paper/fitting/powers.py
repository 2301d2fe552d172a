"""The choice of the response's power transform, by running the whole search under each power."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from penalized._errors import DegenerateFitError
from penalized._paper.fitting.fitted import FittedMixture
from penalized._paper.search.task import Task

Fitted = TypeVar("Fitted", bound=FittedMixture)

_FIRST_POWERS = (1.0, 0.5, 0.0)
_STEP = 0.5
_LOWEST = -1.0
_HIGHEST = 2.0


def on_best_scale(fit: Callable[[Task], Fitted], task: Task) -> Fitted:
    """Return `fit(task)`, under the best power of the response if that is to be chosen.

    The powers 1, 0.5 and 0 (the log) are tried first. Then the neighbours of the best are tried, in
    steps of 0.5 from −1 to 2, until the criterion stops improving. If a response is 0 and that is
    not the floor, only positive powers are tried.
    """
    if not task.layout.tunes_power:
        return fit(task)
    fits = dict[float, Fitted | None]()
    responses = np.hstack([one.y for one in (task.sample, task.validation) if one])
    lowest = _STEP if (responses == 0).any() and task.layout.scale.limits[0] != 0 else _LOWEST
    wanted = set(_FIRST_POWERS)
    errors = []
    while wanted := {power for power in wanted - set(fits) if lowest <= power <= _HIGHEST}:
        for power in sorted(wanted, reverse=True):
            layout = replace(task.layout, scale=replace(task.layout.scale, power=power))
            try:
                fits[power] = fit(replace(task, layout=layout))
            except DegenerateFitError as error:
                fits[power] = None
                errors.append(error)
        if not (found := [one for one in fits.values() if one]):
            raise errors[0]
        best = min(found, key=lambda one: one.selected.criterion)
        wanted = {best.layout.scale.power + step for step in (-_STEP, _STEP)}
    return best
