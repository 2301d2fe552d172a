"""How good the predictions were, for new rows that have responses."""

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score, roc_auc_score

from penalized._wording import counted
from wbfmr_bayes._reading import Dataset


def describe_scores(table: pd.DataFrame, data: Dataset, yes: float | None, prob: float) -> str:
    """Return a sentence that scores a `prediction_table` on the exact responses in `data`.

    `yes` is the value in `data` whose probability is predicted, if any is. The sentence is empty
    if there is nothing to score.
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
    if yes is not None:
        is_yes = y == yes
        area = f"AUC {roc_auc_score(is_yes, table.prediction):.2f}, " if np.ptp(y) else ""
        return f"{rows}: {area}Brier score {np.mean((table.prediction - is_yes) ** 2):.3f}."
    errors = table.prediction - y
    fit = f"R² {r2_score(y, table.prediction):.2f}, " if np.ptp(y) else ""
    held = np.mean((table.lower <= y) & (y <= table.upper))
    return (
        f"{rows}: RMSE {np.sqrt(np.mean(errors**2)):.3g}, bias {errors.mean():+.2g} (predicted "
        f"minus observed), {fit}and the {100 * prob:g}% intervals hold {held:.0%}."
    )
