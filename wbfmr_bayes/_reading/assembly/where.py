"""Select the rows that --where asks for."""

import re

import numpy as np

from penalized._errors import InputError
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.numbers import MISSING_LABELS, may_be_grouped, plain_number
from wbfmr_bayes._reading.table import Table, fold


def _split_condition(condition: str) -> tuple[str, str]:
    """Return the column name and the value in one --where condition."""
    name, equals, value = condition.partition("=")
    name = name.strip()
    value = value.removeprefix("=").strip()
    if not equals or not name or name[-1] in "!<>":
        raise InputError(
            f"--where {quoted(condition)} must have the form COLUMN=VALUE, as in --where visit=1."
        )
    return name, value


def select_rows(table: Table, conditions: tuple[str, ...]) -> Table:
    """Return the rows that have, in each column named, any of the values given for it.

    An error is raised if some value matches no row that the earlier columns leave.
    """
    by_column: dict[int, list[str]] = {}
    for condition in conditions:
        column = table.require(_split_condition(condition)[0], "--where")
        by_column.setdefault(column, []).append(condition)
    earlier: list[str] = []
    for column, own in by_column.items():
        texts = table.labels_in(column)
        distinct = list(dict.fromkeys(texts))
        notation = table.origin_of(column)[0].notation
        chosen: set[str] = set()
        alike: set[str] = set()
        for condition in own:
            value = _split_condition(condition)[1]
            # 1,000 is not 1, unless the file's decimal mark is the comma.
            plain = [t for t in distinct if t == value or not may_be_grouped(t, notation)]
            found = {value} & set(distinct) if may_be_grouped(value, notation) else set()
            if not (found := found or _matching(plain, value, table.labels.get(column, {}))):
                among = f" with {listed(earlier)}" if earlier else ""
                raise InputError(
                    f"No row of {table.file}{among} matches --where {quoted(condition)}. The "
                    f"values of {quoted(table.names[column])} there are "
                    f"{listed(map(quoted, distinct))}."
                )
            chosen |= found
            alike |= _alike(plain, value)
        flags = " ".join(f"--where {condition}" for condition in own)
        if others := sorted(alike - chosen):
            table.notes.append(f"{flags} left out the rows spelled {listed(map(quoted, others))}.")
        if "" in distinct and "" not in chosen:
            empty = counted(texts.count(""), "row")
            table.notes.append(f"{flags} did not select {empty} with no value there.")
        table = table.take(np.array([text in chosen for text in texts]))
        earlier += own
    return table


def _matching(texts: list[str], value: str, labels: dict[float | str, str]) -> set[str]:
    """Return the `texts` that the value of a --where condition selects.

    An empty value or NA selects the missing ones. Otherwise an exact match is preferred, in which 1
    is also 1.0. Failing that, other spellings and codes with that value label match; for a number,
    only if there is just one of them.
    """
    if value in ("", "NA"):
        return {text for text in texts if fold(text) in MISSING_LABELS}
    if same := {text for text in texts if _trim_zeros(text) == _trim_zeros(value)}:
        return same
    codes = {code for code, label in labels.items() if fold(label) == fold(value)}
    alike = _alike(texts, value) | {text for text in texts if {text, plain_number(text)} & codes}
    return alike if len(alike) == 1 or plain_number(value) is None else set()


def _trim_zeros(text: str) -> str:
    """Return the text of a whole number without its decimal zeros, and any other text unchanged."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", text)


def _alike(texts: list[str], value: str) -> set[str]:
    """Return the `texts` that equal `value` as numbers, or apart from case and spacing."""
    # Long ids that differ can round to the same float.
    if (number := plain_number(value)) is not None and abs(number) < 2**53:
        return {text for text in texts if plain_number(text) == number}
    return {text for text in texts if fold(text) == fold(value)}
