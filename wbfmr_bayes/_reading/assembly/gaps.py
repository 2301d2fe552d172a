"""Apply --missing to the gaps in curves, images and covariates, and refuse infinite voxels."""

import numpy as np

from penalized._data import lacked_curves
from penalized._errors import InputError
from penalized._wording import counted, quoted
from wbfmr_bayes._reading.assembly.covariates import is_absent
from wbfmr_bayes._reading.assembly.rows import SubjectRows

_NAMED_WHEN_DROPPED = 100


def check_finite(subjects: SubjectRows, images: np.ndarray, mask: np.ndarray | None) -> None:
    """Refuse infinite voxels. Outside the mask they do no harm, and become NaN in place."""
    infinite = np.isinf(images)
    if mask is not None and infinite.any():
        images[infinite & ~mask] = np.nan
        infinite &= mask
    if infinite.any():
        subject, *voxel = map(int, np.unravel_index(infinite.argmax(), images.shape))
        raise InputError(
            f"The image of {subjects.describe(np.array([subject]))} is infinite at the voxel "
            f"{tuple(voxel)}. Correct it, or exclude the voxel with --mask."
        )


def usable_subjects(
    subjects: SubjectRows,
    predictors: dict[str, np.ndarray],
    mask: np.ndarray | None,
    covariates: dict[str, np.ndarray],
    missing: str,
) -> np.ndarray:
    """Return a boolean array of the subjects to keep, and name the others in the table's notes.

    `missing` is the value of --missing. An error is raised if no subject is left, or if a kept
    subject lacks a covariate under `interpolate`.
    """
    table = subjects.table
    keep = np.ones(len(subjects.ids), dtype=bool)

    def leave_out(which: np.ndarray, reason: str) -> None:
        """Drop the subjects that `which` marks, with a note on those not dropped already."""
        which = which & keep
        if which.any():
            table.notes.append(
                f"Dropped {counted(which.sum(), 'subject')} with {reason}: "
                f"{subjects.describe(which, _NAMED_WHEN_DROPPED)}."
            )
            keep[which] = False

    drop = missing == "drop"
    tolerated = lacked_curves(predictors)
    for name, values in predictors.items():
        gaps = np.isnan(values)
        if values.ndim > 2:
            # Voxels that most images lack are background, and do not count towards the half.
            gaps = gaps[:, ~gaps.all(axis=0) if mask is None else mask]
            usual = gaps[:, gaps.mean(axis=0) <= 0.5]
        else:
            usual = gaps
        if drop and (values.ndim == 2 or not gaps.any(axis=1).all()):
            leave_out(gaps.any(axis=1), f"gaps in {quoted(name)}")
        elif usual.size:
            lacks = (usual.mean(axis=1) > 0.5) & ~tolerated.get(name, np.False_)
            leave_out(lacks, f"over half of {quoted(name)} missing")
    for name, values in covariates.items():
        absent = is_absent(values)
        if missing != "interpolate":
            leave_out(absent, f"no value of {quoted(name)}")
        elif (absent := absent & keep).any():
            row = table.rows[subjects.first_rows()[absent.argmax()]]
            raise InputError(
                f"{table.file}, row {row}, column {quoted(name)}: the value is missing for "
                f"{counted(absent.sum(), 'subject')} ({subjects.describe(absent)}). Fill it in, "
                "or leave them out with --missing mixed; --missing drop also drops gappy curves."
            )
    advice = "--missing mixed drops only those that lack a covariate or most of a curve."
    if not keep.any():
        problem = (
            f"--missing {missing} leaves no subjects, because all {len(keep)} in {table.file} lack "
            "too much. Leave out empty columns with --ignore."
        )
        raise InputError(f"{problem} {advice}" if drop else problem)
    if drop and keep.mean() < 0.5 < len(keep) / 10:
        table.notes.append(f"That leaves {keep.sum()} of {len(keep)}. {advice}")
    return keep
