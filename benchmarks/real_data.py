"""The real data sets of the studies. They belong to others, and are not in the repository."""

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from wbfmr_bayes._reading import Request, read_dataset

RESPONSES = {
    "dti_baseline": "pasat",
    "tecator": "fat",
    "gasoline": "octane",
    "canadian_weather": "log10_annual_precip",
    "medfly25": "eggs_remaining",
    **dict.fromkeys(("bike", "growth", "soil", "nhanes"), "y"),
    **dict.fromkeys(("seoul_bike", "school", "victoria", "victoria_midweek"), "y"),
}


def read(folder, name, response=None):
    """Curves, responses and the grid, without the subjects that have gaps."""
    if name == "DTI":
        wanted = Request(response, ("cca",), where=("visit=1",), missing="drop")
        data = read_dataset(folder / "DTI.RData", wanted)
        return data.X, data.y, data.grid
    table = pd.read_csv(folder / f"{name}.csv")
    curves = table.filter(regex=r"^(cca_)?\d").dropna()
    grid = [float(column.removeprefix("cca_")) for column in curves]
    return curves.to_numpy(), table[response or RESPONSES[name]][curves.index].to_numpy(float), grid


def agreement(table, labels):
    """The adjusted Rand index with any known groups, once each group has its commonest label."""
    if "group" not in table or not labels.any():
        return "–"
    commonest = table.group.groupby(labels).transform(lambda known: known.mode()[0])
    return f"{adjusted_rand_score(table.group, commonest):.2f}"
