"""The names under which tables show the parameters that are not functions."""

import numpy as np

from penalized._data import Layout

# Only some flexible models have these parameters. The scalars have a value for each group. The
# effects have one for each group and covariate, and map to the label of their rows in a table.
FURTHER_SCALARS = ("index_slope_sd", "overdispersion", "zero_share", "level_share")
FURTHER_EFFECTS = {"slope_sd": "slope sd: {}", "zero_coef": "log odds of 0: {}"}
GATE_EFFECT = "gate: {}"


def name_scalars(layout: Layout, scalars: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return one (..., C) array per parameter, with each covariate's effect under its own name."""
    names = ("weight", "sigma", "df", "subject_sd", "intercept", "level", *FURTHER_SCALARS)
    named = {name: scalars[name] for name in names if name in scalars}
    if layout.is_binary:
        del named["sigma"]
    for j, name in enumerate(layout.coding.names):
        named[f"{name} (covariate)" if name in named else name] = scalars["covariate_coef"][..., j]
    for key, label in FURTHER_EFFECTS.items():
        for j, name in enumerate(layout.coding.names if key in scalars else ()):
            if scalars[key][..., j].any():
                named[label.format(name)] = scalars[key][..., j]
    if "gate_intercept" in scalars:
        named["gate intercept"] = scalars["gate_intercept"]
    for j, name in enumerate(layout.gate_coding.names if "gate_coef" in scalars else ()):
        named[GATE_EFFECT.format(name)] = scalars["gate_coef"][..., j]
    return named
