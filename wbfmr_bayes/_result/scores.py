"""How good the predictions were, for new rows that have responses."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score, roc_auc_score

from penalized._wording import counted
from wbfmr_bayes._reading import Dataset


class YesOrNo(NamedTuple):
    """A file's value for a yes, and the predictions that mean it has no chance or is certain."""

    yes: float
    never: float
    surely: float


def describe_scores(table: pd.DataFrame, data: Dataset, pair: YesOrNo | None, prob: float) -> str:
    """Return a sentence that scores a `prediction_table` on the exact responses in `data`.

    The sentence is empty if there is nothing to score.
    """
    if data.y is None or "prediction" not in table:
        return ""
    is_exact = ~np.isnan(data.y) & (True if data.censored is None else data.censored == 0)
    if not is_exact.any():
        return ""
    y = data.y[is_exact]
    table = table[is_exact]
    rows = f"Over the {counted(len(y), 'row')} with a response"
    if data.censored is not None and data.censored.any():
        rows = f"Over the {counted(len(y), 'row')} that are not censored, and so are not typical"
    if pair:
        is_yes = y == pair.yes
        chances = (table.prediction - pair.never) / (pair.surely - pair.never)
        area = f"AUC {roc_auc_score(is_yes, chances):.2f}, " if np.ptp(y) else ""
        return f"{rows}: {area}Brier score {np.mean((chances - is_yes) ** 2):.3f}."
    errors = table.prediction - y
    fit = f"R² {r2_score(y, table.prediction):.2f}, " if np.ptp(y) else ""
    held = np.mean((table.lower <= y) & (y <= table.upper))
    return (
        f"{rows}: RMSE {np.sqrt(np.mean(errors**2)):.3g}, bias {errors.mean():+.2g} (predicted "
        f"minus observed), {fit}and the {100 * prob:g}% intervals hold {held:.0%}."
    )
