"""The response: its labels, limits and transform, and the checks that go with them."""

from collections.abc import Sized
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._checks import check_choice, check_number
from penalized._data.checks import check_response
from penalized._data.codes import likely_codes
from penalized._data.ties import ties_of
from penalized._errors import InputError
from penalized._wording import counted, listed, name_rows

Limits = tuple[float | None, float | None] | None
NO_LIMITS = (-np.inf, np.inf)
POWERS = {"log": 0.0, "sqrt": 0.5, "auto": 1.0}
_OUTLIER_DISTANCE = 10
WHY_NO_LIMITS = {
    "student_t": "the EM cannot censor t errors. FlexibleMixtureRegression takes both.",
    "binary": "a yes or a no has no values beyond a limit.",
    "count": "counts are taken as exact. Leave the family out, and they are censored as ratings.",
}
# Back-transformed values are capped here: far beyond any response, but with a finite cube.
_HUGE = 1e90


class Errors(StrEnum):
    """The families of the paper's model, by the names that the setting `family` gives them."""

    NORMAL = "normal"
    STUDENT = "student_t"
    BINARY = "binary"


@dataclass(frozen=True)
class Scale:
    """The map from the recorded responses, y, to the scale of the regression, and back."""

    power: float = 1.0  # 0 for the logarithm
    limits: tuple[float, float] = NO_LIMITS
    labels: tuple[str | float, ...] = ()  # what 0 and 1 stand for in a binary response
    zero: float = 0.0  # a response of 0 stands for anything below this
    of_counts: bool = False  # whether it lets the EM approximate counts as normal

    @property
    def name(self) -> str:
        return {1.0: "own", 0.0: "log", 0.5: "square-root"}.get(self.power, f"power {self.power:g}")

    @property
    def is_plain(self) -> bool:
        """Whether the response has neither a transform nor limits."""
        return self.power == 1 and self.limits == NO_LIMITS

    def forward(self, y: np.ndarray) -> np.ndarray:
        """Return `y` on the regression's scale: its power, or its log if the power is 0.

        A negative power is negated, so that the result always rises with y.
        """
        if self.power == 1:
            return y
        if self.power > 0:
            return np.maximum(y, 0) ** self.power
        with np.errstate(divide="ignore"):
            y = np.maximum(y, self.zero if self.limits[0] == 0 else 0)
            return -(y**self.power) if self.power else np.log(y)

    @property
    def ends(self) -> np.ndarray:
        """The limits, on the regression's scale."""
        return np.where(np.isfinite(self.limits), self.forward(np.array(self.limits)), self.limits)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Return `z`, which is on the regression's scale, as responses within the limits."""
        if self.is_plain:
            return z
        y = z
        with np.errstate(divide="ignore", over="ignore"):
            if self.power == 0:
                y = np.exp(z)
            elif self.power != 1:
                y = np.maximum(z * np.sign(self.power), 0) ** (1 / self.power)
        low, high = self.ends
        return np.select([z <= low, z >= high], self.limits, np.minimum(y, _HUGE))

    def is_exact(self, y: np.ndarray) -> np.ndarray:
        """Return whether each response is an exact value: neither binary nor at a limit."""
        return (y != self.limits[0]) & (y != self.limits[1]) & (not self.labels)

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        """Return the log of the derivative of `forward` at each `y`.

        Where y is 0, the slope of the power's chord from 0 to `zero` takes the derivative's place.
        """
        if self.power == 1:
            return np.zeros(len(y))
        factor = np.where(y == 0, 1, abs(self.power) or 1)
        return np.log(factor) + (self.power - 1) * np.log(np.where(y == 0, self.zero, y))

    def read(self, y: ArrayLike, n: int) -> np.ndarray:
        """Return `n` responses as numbers, checked against the labels, limits and transform."""
        if self.labels:
            return check_response(self._encode_labels(_as_column(y)), n)
        y = check_response(y, n)
        low, high = self.limits
        for rows, where in (
            (y < low, f"below its floor, {low:g}"),
            (y > high, f"above its ceiling, {high:g}"),
        ):
            if rows.any():
                raise InputError(
                    f"The response is {where}, in {name_rows(rows)}. Correct the limit; or, if "
                    "those responses only mean 'beyond it', set them to the limit."
                )
        if self.of_counts and (wrong := (y < 0) | (y % 1 != 0)).any():
            raise InputError(
                f"family='count' needs whole numbers that are not negative, but the response is "
                f"{y[wrong][0]:g} in {name_rows(wrong)}. For a rate, give the count and its "
                "exposure."
            )
        if self.power != 1:
            refuse_negative(y, f"The {self.name} scale")
        if self.power <= 0 and low != 0 and (y == 0).any():
            raise InputError(
                f"The response is 0 in {name_rows(y == 0)}, which the {self.name} scale cannot "
                "take. If 0 means 'too small to measure', give it as the floor, with limits=(0, "
                "None) or --floor 0. Or use the square root."
            )
        return y

    def describe_misfit(self, y: np.ndarray, errors: Errors) -> list[str]:
        """Return warnings about features of `y` that a mixture could mistake for a component.

        Those are having only two values, many ties, and gross outliers. For counts, the one note
        says how the EM approximates them.
        """
        if self.labels:
            return []
        if self.of_counts:
            return [
                "The EM and its posteriors take the square roots of the counts, per unit of any "
                "exposure, as normal. Only the flexible model takes them as counts."
            ]
        if len(np.unique(y)) == 2:
            return [
                f"The response takes only the values {y.min():g} and {y.max():g}, but is fitted as "
                "continuous: predictions are not probabilities, and components may only describe "
                "the two values. Use family='binary' (--family binary)."
            ]
        if likely_codes(y):  # They have a warning of their own, and explain the ties and outliers.
            return []
        notes = []
        values, counts = np.unique(y[self.is_exact(y)], return_counts=True)
        tied = values[counts.argmax()]
        count = counts.max()
        at_end = tied in (y.min(), y.max())
        advice = self._advise_limit(y, tied) if at_end else ""
        if len(y) >= 30 and count >= (0.1 if at_end else 0.15) * len(y):
            notes.append(
                f"{count} of the {len(y)} responses equal {tied:g}. The model takes the response "
                "as continuous: a component may only describe the ties, and a cap or floor biases "
                f"the coefficient functions towards zero.{advice}"
            )
        z = self.forward(y)
        low, middle, high = np.quantile(z, [0.25, 0.5, 0.75])
        far = np.abs(z - middle) > _OUTLIER_DISTANCE * max(high - low, ties_of(z).resolution)
        if errors == Errors.NORMAL and high > low and 0 < far.sum() <= max(1, 0.03 * len(y)):
            notes.append(
                f"The response has {counted(far.sum(), 'gross outlier')} (the farthest is "
                f"{y[np.abs(z - middle).argmax()]:g}; the median is {np.median(y):g}). One outlier "
                "can distort the whole fit: check it, and refit without it, or with "
                "family='student_t' (--family student_t)."
            )
        return notes

    def _advise_limit(self, y: np.ndarray, tied: float) -> str:
        """Return a sentence of advice for responses that pile up at `tied`, an extreme of `y`."""
        near, low, high = np.quantile(np.abs(y[y != tied] - tied), [0.05, 0.25, 0.75])
        # If 0 were a limit, other responses would lie close to it. A gap suggests a pile of zeros.
        if tied == 0 and near > (high - low) / 4:
            return " The flexible model can take them as a pile apart, or as a floor."
        is_floor = bool(tied == y.min())
        ends = list(self.limits)
        ends[not is_floor] = tied
        name = "floor" if is_floor else "ceiling"
        pair = ", ".join(f"{end:.12g}" if np.isfinite(end) else "None" for end in ends)
        return f" If it is a {name}, say so with limits=({pair}) or --{name} {tied:.12g}."

    def _encode_labels(self, column: pd.Series) -> np.ndarray:
        """Return binary responses as 0 and 1, or NaN if missing. An unknown label is refused."""
        code_of = dict(zip(self.labels, (0, 1), strict=True))
        codes = column.map(lambda value: code_of.get(_label(value)))
        if (unknown := (codes.isna() & column.notna()).to_numpy()).any():
            raise InputError(
                f"The response is {_label(column[unknown].iloc[0])!r} in {name_rows(unknown)}, but "
                f"the fit knows only {listed(map(repr, self.labels))}."
            )
        return codes.astype(object).where(codes.notna(), np.nan).to_numpy(float)


@dataclass(frozen=True)
class ResponseSettings:
    """The user's settings for the response. The estimators' docstrings say what each means."""

    family: str = "normal"
    limits: Limits = None
    response_transform: str | None = None

    @property
    def errors(self) -> Errors:
        """The EM's errors. They are normal for a family that only the flexible model has."""
        return Errors.NORMAL if self.family == "count" else Errors(self.family)

    def learn(self, y: ArrayLike, n: int) -> Scale:
        """Return the response's `Scale`, after checking the settings against the training `y`."""
        limits = self.check()
        transform = self.response_transform
        column = _as_column(y)
        if self.family == "binary":
            return Scale(labels=_two_labels(column))
        is_pair = column.dtype.kind not in "biufc" and column.astype(str).nunique() == 2
        if is_pair and pd.to_numeric(column.astype(object), errors="coerce").isna().all():
            raise InputError("y holds two labels, not numbers. Use family='binary'.")
        values = check_response(y, n)
        if self.family == "count":
            return Scale(0.5, zero=0.5, of_counts=True)
        scale = Scale(POWERS.get(transform or "", 1.0), limits)
        if transform is None:
            return scale
        refuse_negative(values, f"response_transform={transform!r}")
        if limits[0] < 0 and np.isfinite(limits[0]):
            raise InputError(f"response_transform={transform!r} cannot take a negative floor.")
        least = values[values > 0].min(initial=np.inf)
        share = 0.5 if (values % 1 == 0).all() else 1 - 1e-6
        return replace(scale, zero=float(share * least) if least < np.inf else 1.0)

    def check(self) -> tuple[float, float]:
        """Refuse settings that are invalid or conflict, and return the limits as two numbers."""
        check_choice("family", self.family, (*map(str, Errors), "count"))
        if self.response_transform is not None:
            check_choice("response_transform", self.response_transform, tuple(POWERS))
        given = (None, None) if self.limits is None else self.limits
        if isinstance(given, str) or not isinstance(given, Sized) or len(given) != 2:
            raise InputError(f"limits must be a pair (low, high), not {self.limits!r}.")
        low, high = (
            none if end is None or end == none else check_number("A limit", end, -np.inf, np.inf)
            for end, none in zip(given, NO_LIMITS, strict=True)
        )
        if low >= high:
            raise InputError(f"The floor, {low:g}, must be below the ceiling, {high:g}.")
        if self.family != "normal" and (low, high) != NO_LIMITS:
            raise InputError(
                f"family={self.family!r} cannot be combined with limits (--floor, --ceiling): "
                + WHY_NO_LIMITS[self.family]
            )
        if self.family in ("binary", "count") and self.response_transform:
            raise InputError(
                f"family={self.family!r} cannot be combined with response_transform (--transform), "
                "since it has a link of its own."
            )
        return low, high


def refuse_negative(y: np.ndarray, what: str) -> None:
    """Raise an `InputError` if any `y` is negative. `what` names the transform in the message."""
    if (y < 0).any():
        raise InputError(f"{what} cannot take the negative response in {name_rows(y < 0)}.")


def _as_column(y: ArrayLike) -> pd.Series:
    """Return `y` as a Series, keeping any labels or categories."""
    if isinstance(y, pd.Series | pd.Categorical):
        return pd.Series(y)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        return y.iloc[:, 0]
    values = np.asarray(y, object)
    if values.ndim == 0 or values.size != len(values):
        raise InputError(f"y must hold one number for each subject; its shape is {values.shape}.")
    return pd.Series(values.ravel()).infer_objects()


def _label(value: object) -> str | float:
    """Return a binary response's value as a float if it is a number, and otherwise as text."""
    return float(value) if isinstance(value, int | float | np.number | np.bool_) else str(value)


def _two_labels(column: pd.Series) -> tuple[str | float, ...]:
    """Return a binary response's two labels, sorted or in the order of a categorical's levels."""
    levels = column.astype("category").cat.remove_unused_categories().cat.categories
    if len(levels) != 2:
        raise InputError(
            f"family='binary' needs a response with two values, but it has {len(levels)}: "
            f"{listed((repr(_label(level)) for level in levels), 5)}."
        )
    return tuple(map(_label, levels))
