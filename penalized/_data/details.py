"""What may be known of each response beside its value, such as its censoring or its site."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from penalized._checks import as_floats
from penalized._data.levels import SharedLevels
from penalized._data.response import WHY_NO_LIMITS
from penalized._data.sample import Sample
from penalized._errors import InputError
from penalized._types import Covariates
from penalized._wording import name_rows


class Details(NamedTuple):
    """Each row's censoring, exposure, visit, clusters, time and known group, as they were given."""

    censored: ArrayLike | None = None
    exposure: ArrayLike | None = None
    visits: ArrayLike | None = None  # labels that tell a subject's visits from its replicate scans
    clusters: Covariates = None
    time: ArrayLike | None = None
    by: ArrayLike | None = None
    # These two describe the levels of `by`, and are read only when a fit is made.
    reference: object = None
    better: str | None = None

    def add_to(self, sample: Sample) -> Sample:
        """Check the details, and return `sample` with them.

        The sample's rows must still be in the user's order. An exposure turns `y` into a rate.
        """
        if self.censored is not None:
            sides = _by_row("censored", self.censored, len(sample))
            if (wrong := ~np.isin(sides, (-1, 0, 1))).any():
                raise InputError(
                    "censored must be 1 for 'this or more', -1 for 'this or less' and 0 for an "
                    f"exact response, but is {sides[wrong][0]:g} in {name_rows(wrong)}."
                )
            sample = replace(sample, censored=sides)
        if self.exposure is not None:
            is_one = np.ndim(self.exposure) == 0
            given = np.full(len(sample), self.exposure) if is_one else self.exposure
            exposure = _by_row("exposure", given, len(sample))
            if (wrong := ~((exposure > 0) & (exposure < np.inf))).any():
                raise InputError(
                    f"exposure must be above 0, but is {exposure[wrong][0]:g} in "
                    f"{name_rows(wrong)}. Give the time or area itself, and not its log."
                )
            sample = replace(sample, y=sample.y / exposure, exposure=exposure)
        return replace(sample, levels=SharedLevels.read(self.clusters, self.time, len(sample)))


NO_DETAILS = Details()


def check_details(sample: Sample, family: str) -> None:
    """Refuse an exposure or censored rows that cannot go with the `family`."""
    if sample.exposure.size and family != "count":
        raise InputError(f"An exposure is for counts, and not for family={family!r}.")
    if sample.censored.any() and family in ("binary", "count"):
        raise InputError(
            f"family={family!r} cannot be combined with censored responses: "
            + WHY_NO_LIMITS[family]
        )
    if sample.censored.any() and len(np.unique(sample.y[sample.censored == 0])) < 3:
        raise InputError(
            "Hardly a response is exact. In censored, 0 marks an exact response, which is the "
            "reverse of an event's status in survival data."
        )


def _by_row(name: str, given: ArrayLike, n: int) -> np.ndarray:
    """Return the argument `name` as an array of `n` floats, or raise an `InputError`."""
    values = as_floats(name, given)
    if values.shape not in ((n,), (n, 1)):
        raise InputError(
            f"{name} must have one value for each of the {n} rows, not {values.shape}."
        )
    return values.ravel()
