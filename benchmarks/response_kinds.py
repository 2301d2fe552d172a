"""The verdict and the functions' size, for counts, zeros, times to an event and random slopes.

Generated input: the curves and indexes are those of `group_kinds.py`. Each kind has 300 rows, and
is drawn with one group and with two. The fit has default settings, but for the refits, which change
neither the verdict nor the functions. It is told what a user would know: the subjects and the time
of each visit, what is censored, and the exposure.
"""

from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
from scipy.special import expit

from penalized import FlexibleMixtureRegression
from penalized._study import publish, run_study, study_folder, study_parser, with_error

CURVES = run_path(str(Path(__file__).with_name("group_kinds.py")))
# With the true size of the effect, and the power of the scale on which it has that size.
KINDS = {
    "Poisson": (0.6, 0),
    "negative binomial, exposure": (0.6, 0),
    "counts, zeros": (0.6, 0),
    "zeros": (1.0, 1),
    "zeros by the curves": (0.6, 0),
    "times": (0.6, 0),
    "detection limits": (1.0, 1),
    "slopes on time": (1.0, 1),
    "slopes on the index": (1.0, 1),
}
# Whatever was tuned was tuned on seeds below this.
FIRST_SEED = 1000


def draw(kind, groups, seed, n=300):
    """Curves, responses, the other arguments of `fit`, and the index `s` of variance 1.

    A second group has 35% of the subjects. Its effect is the opposite, or its level is 4 sd higher.
    """
    rng = np.random.default_rng([seed, list(KINDS).index(kind), groups])
    X = rng.multivariate_normal(np.zeros(64), CURVES["covariance"](), n, method="eigh")
    s, u, _ = CURVES["index_functions"]() @ X.T
    visits = 4 if kind.startswith("slopes") else 1
    g = np.repeat((rng.random(n // visits) < 0.35) & (groups == 2), visits)
    b, c = np.repeat(rng.normal(size=(2, n // visits)), visits, axis=1)
    e = rng.normal(size=n)
    chance = rng.random(n)
    effect = np.where(g, -s, s)
    more = {}
    if kind == "Poisson":
        y = rng.poisson(np.exp(2 + 0.6 * effect))
    elif kind == "negative binomial, exposure":
        more["exposure"] = rng.uniform(2, 8, n)
        y = rng.poisson(more["exposure"] * np.exp(1.5 + 0.6 * effect) * rng.gamma(10, 0.1, n))
    elif kind == "counts, zeros":
        y = rng.poisson(np.exp(2.5 + 0.6 * effect)) * (chance > 0.25)
    elif kind == "zeros":
        y = (5 + s + 2.4 * g + 0.6 * e) * (chance > 0.3)
    elif kind == "zeros by the curves":
        y = np.exp(1 + 0.6 * effect + 0.3 * e) * (chance > expit(u - 1))
    elif kind == "times":
        times = np.exp(1 + 0.6 * effect + 0.3 * e)
        ends = rng.uniform(0.5, 10, n)
        y = np.minimum(times, ends)
        more["censored"] = times > ends
    elif kind == "detection limits":
        values = s + 2 * g + 0.5 * e
        limits = rng.choice([-1.2, -0.6], n)
        y = np.maximum(values, limits)
        more["censored"] = -1 * (values < limits)
    else:
        time = np.tile(np.arange(4.0), n // 4)
        varying = (0.4 * c - 0.3) * time if kind == "slopes on time" else 0.4 * c * effect
        y = effect + 0.6 * b + varying + 0.3 * e
        more = {"subjects": np.arange(n) // 4, "covariates": pd.DataFrame({"time": time})}
    return X, 1.0 * y, more, s


def replicate(kind, groups, seed):
    """The size is that of the first group's effect along the true index, over the truth.

    A fit on another scale than the truth's has a function in other units, and gives no size.
    """
    X, y, more, s = draw(kind, groups, seed)
    model = FlexibleMixtureRegression(n_refits=0).fit(X, y, **more)
    size, power = KINDS[kind]
    index = np.trapezoid(X * model.coef_functions_[0], np.linspace(0, 1, 64))
    is_alike = model.power_ == power and model.n_groups_ == groups
    return [
        {
            "supported": model.evidence_.verdict == "supported",
            "right number": model.n_groups_ == groups,
            "size": abs(np.polyfit(s, index, 1)[0]) / size if is_alike else np.nan,
            "description": model.description_,
        }
    ]


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--count", type=int, default=12, help="data sets of each kind")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--kind", action="append", choices=list(KINDS), help="default: all")
    options = parser.parse_args()
    folder = study_folder(options, "response_kinds")
    cases = [
        {"kind": kind, "groups": groups, "seed": options.first + k}
        for k in range(1 if options.quick else options.count)
        for kind in options.kind or KINDS
        for groups in (1, 2)
    ]
    rows = [
        {"kind": kind, "groups": groups, "data sets": len(own)}
        | own[["supported", "right number"]].sum().to_dict()
        | {"size": with_error(own["size"]), "sizes measured": own["size"].count()}
        for (groups, kind), own in run_study(replicate, cases, folder, options.jobs).groupby(
            ["groups", "kind"], sort=False
        )
    ]
    publish(pd.DataFrame(rows), folder / "verdicts.md")


if __name__ == "__main__":
    main()
