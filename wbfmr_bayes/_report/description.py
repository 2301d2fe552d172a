"""The sentences and the table on how the groups differ in columns kept out of the fit."""

import pandas as pd

from penalized._wording import listed
from wbfmr_bayes._report.tables import TextTable, interval, number, p_value
from wbfmr_bayes._result.result import Result

_MOST_NAMED = 3


def description_sentences(result: Result) -> list[str]:
    """Return a sentence on the columns in which the groups clearly differ, if any were given."""
    table = result.description
    if table is None:
        return []
    p_values = table.groupby("column", sort=False).p_value.first()
    if p_values.isna().all():
        return [f"They could not be compared in {listed(p_values.index, _MOST_NAMED)}."]
    clear = p_values[p_values <= 1 - result.prob].sort_values(kind="stable").index
    if not len(clear):
        return [
            f"They do not clearly differ in {listed(p_values.dropna().index, _MOST_NAMED, 'or')}."
        ]
    facts = (_fact(table[table.column == name]) for name in clear)
    return [f"They differ in {listed(facts, _MOST_NAMED)}."]


def _fact(rows: pd.DataFrame) -> str:
    """Return a column's name with the groups' means, or their shares of its most telling level."""
    spans = rows.groupby("level", sort=False).estimate.agg(lambda own: own.max() - own.min())
    level = spans.round(9)[::-1].idxmax()  # Of "no" and "yes", that is the second.
    estimates = rows[rows.level == level].estimate
    words = [f"{share:.0%}" for share in estimates] if level else map(number, estimates)
    return f"{rows.column.iloc[0]} ({level + ' in' if level else 'means of'} {listed(words)})"


def description_rows(result: Result) -> TextTable:
    """Return the table of each group's means and shares, with a row for each column or level."""
    assert result.description is not None
    assert result.outside is not None
    rows = []
    for name, column in result.description.groupby("column", sort=False):
        missing = int(result.outside[name].isna().sum())
        p = column.p_value.iloc[0]
        last = ["–" if pd.isna(p) else p_value(p).removeprefix("p ").lstrip("= "), f"{missing:,}"]
        for level, own in column.groupby("level", sort=False):
            label = f"{name}: share of {level}" if level else str(name)
            rows.append([label, *(interval(row) for _, row in own.iterrows()), *last])
            last = ["", ""]
    groups = (f"Group {r}" for r in range(result.answering.count))
    return TextTable(["", *groups, "Adjusted p-value", "Rows without a value"], rows)
