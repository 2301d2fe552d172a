"""The names of the report's figures, which are also the stems of their files."""

from enum import StrEnum


class FigureName(StrEnum):
    """A template for each kind of figure, to be filled in with `format`."""

    MAIN = "main{predictor}"
    REGIONS = "regions{predictor}"
    VERDICT = "verdict_{model}"
    VARIATION = "variation{predictor}"
    KNOWN = "known_{kind}{predictor}"
    DATA = "data{predictor}"
    RESPONSES = "responses"
    FITTED = "fitted"
    LEVEL = "level{source}"
    METHODS = "methods{predictor}_component{component}"
    GATE = "gate{predictor}_component{component}"
    CHAINS = "{prior}_chains"
    CHECKS = "{prior}_checks"
    SEARCH = "search{stage}"


# A regular expression that matches every name that a figure can have.
ANY_FIGURE = "|".join(FigureName).format(
    predictor=r"(_predictor\d+)?",
    component=r"\d+",
    kind="(levels|contrasts)",
    source=r"\d+",
    model="(one_group|mixture)",
    prior="(laplace|sparse_laplace|best)",
    stage="(_adaptive)?(_gated)?",
)
