"""The verdict under weak signals, the test of an effect that varies, and the truth of `power`.

Every fit has default settings and is told nothing. Seeds below 1000 were used to set the rules.
"""

from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd

from penalized import FlexibleMixtureRegression, WaveletMixtureRegression, assess_groups, simulate
from penalized._study import publish, run_study, study_folder, study_parser

STUDIES = run_path(str(Path(__file__).parents[1] / "tests" / "reference" / "studies.py"))
PAPER = ("smooth", "bumpy")
GROUPS = (*STUDIES["WEAK_GROUPS"], "a third respond")
CONTINUA = (*STUDIES["CONTINUA"], "uniform slopes", "skewed slopes", "two slopes vary")
ONE_EFFECT = (*STUDIES["ONE_EFFECT"], "a bend", "a plateau")
KINDS = (*GROUPS, *PAPER, *CONTINUA, *ONE_EFFECT)
# For each number of subjects, the multiple of --seeds that is run.
SIZES = {kind: {300: 2, 1000: 0.5, 3000: 1.5} for kind in GROUPS}
SIZES |= {kind: {300: 0.5, 1000: 0.5, 3000: 0.5} for kind in PAPER}
SIZES |= {kind: {100: 1.5, 300: 1.5, 1000: 1, 3000: 0.5} for kind in CONTINUA}
SIZES |= {kind: {300: 2, 3000: 0.25} for kind in ONE_EFFECT}
# These planted groups are found in a middling share of studies of 100 subjects.
PLANTED = {"level": 4.0, "slope": 3.0, "function": 3.0}
SIGMA = 0.7


def indexes(seed, n):
    """Curves, an early and a late index of variance 1, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, STUDIES["POINTS"])) @ STUDIES["ROOT"].T
    return X, STUDIES["index"](X, STUDIES["EARLY"]), STUDIES["index"](X, STUDIES["LATE"]), rng


def draw(kind, n, seed):
    """Curves, and responses of which the subjects' own effects explain half the variance."""
    if kind in PAPER:
        data = simulate(kind, n, 128, 0.5, seed)
        return data.X, data.y
    stream = [seed, n, KINDS.index(kind)]
    X, s, u, rng = indexes(stream, n)
    signals = {
        "a third respond": lambda: s * (rng.random(n) < 1 / 3),
        "uniform slopes": lambda: s * (1 + rng.uniform(-1.7, 1.7, n)),
        "skewed slopes": lambda: s * rng.exponential(size=n),
        "two slopes vary": lambda: s * rng.normal(1, 1, n) + u * rng.normal(1, 1, n),
        "a bend": lambda: s + 0.4 * s**2,
        "a plateau": lambda: np.tanh(1.5 * s),
    }
    if kind not in signals:
        study = STUDIES["weak"](kind, stream, n)
        return study["X"], study["y"]
    signal = signals[kind]()
    return X, signal / signal.std() + rng.normal(size=n)


def evidence_of(X, y):
    return assess_groups(WaveletMixtureRegression().fit(X, y), X, y)


def verdict(kind, n, seed):
    evidence = evidence_of(*draw(kind, n, seed))
    supported = evidence.verdict == "supported"
    found = {"supported": supported, "two groups": evidence.n_groups == 2}
    return [found | {"groups or varies": supported or bool(evidence.effect_varies)}]


def verdict_table(runs):
    table = runs.groupby(["kind", "n"])[["supported", "two groups", "groups or varies"]]
    counts = table.sum().assign(studies=table.size()).reindex(KINDS, level="kind")
    return counts[["studies", *counts.columns[:-1]]].reset_index()


def reported(kind, seed):
    """The power that one pilot study of 100 subjects reports."""
    X, s, _, rng = indexes([seed, 1], 100)
    model = FlexibleMixtureRegression(n_refits=0, random_state=seed)
    model.fit(X, s + SIGMA * rng.normal(size=100))
    table = model.power(X, kinds=kind, differences=PLANTED[kind], progress=False)
    return [{"reported": table.share_found[0]}]


def fresh(kind, seed):
    """Whether groups are found in a new study of the pilots' population, with the true function."""
    X, s, _, rng = indexes([seed, 2, list(PLANTED).index(kind)], 100)
    rest = X - np.outer(s, s @ X) / (s @ s)
    other = np.linalg.svd(rest, full_matrices=False)[0][:, 0] * np.sqrt(len(X))
    gap = PLANTED[kind] * {"level": 1.0, "slope": s, "function": other}[kind]
    y = s + SIGMA * ((rng.integers(2, size=100) - 0.5) * gap + rng.normal(size=100))
    return [{"fresh": evidence_of(X, y).verdict == "supported"}]


def power_table(pilots, studies):
    return pd.DataFrame(
        {
            "kind": kind,
            "difference": difference,
            "each pilot reports": ", ".join(
                f"{p:.2f}" for p in pilots.reported[pilots.kind == kind]
            ),
            "fresh studies": int((studies.kind == kind).sum()),
            "found in": f"{studies.fresh[studies.kind == kind].mean():.2f}",
        }
        for kind, difference in PLANTED.items()
    )


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=["verdicts", "power"])
    parser.add_argument("--n", type=int, action="append", help="of subjects; default: all")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()

    def run(study, cases):
        folder = study_folder(options, f"weak-{study.__name__}")
        return run_study(
            study, cases[:: len(cases) // 3 if options.quick else 1], folder, options.jobs
        )

    def seeds(multiple):
        return range(options.first_seed, options.first_seed + max(int(multiple * options.seeds), 1))

    folder = study_folder(options, "weak")
    if options.only != "power":
        sizes = [(kind, *pair) for kind in KINDS for pair in SIZES[kind].items()]
        sizes = [size for size in sizes if not options.n or size[1] in options.n]
        cases = [{"kind": k, "n": n, "seed": seed} for k, n, many in sizes for seed in seeds(many)]
        publish(verdict_table(run(verdict, cases)), folder / "verdicts.md")
    if options.only != "verdicts":
        pilots, studies = (
            run(study, [{"kind": kind, "seed": seed} for kind in PLANTED for seed in seeds(many)])
            for study, many in ((reported, 0.15), (fresh, 4))
        )
        publish(power_table(pilots, studies), folder / "power.md")


if __name__ == "__main__":
    main()
