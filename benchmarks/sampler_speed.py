"""Gibbs against NUTS on the Laplace twin: the smallest bulk ESS per second. Use an idle machine.

The ESS is the smallest over coefficient functions, weights and sigmas. The time is that of warm-up
and sampling on every core, without compilation.
"""

import time
from itertools import product

import pandas as pd

from penalized import WaveletMixtureRegression, simulate
from penalized._parallel import reporting_to
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import BayesianWaveletMixture

J0 = {"smooth": 0, "bumpy": 5}


def measure(setting, n_points, seed, draws, sampler):
    data = simulate(setting, 100, n_points, 0.9, seed)
    em = WaveletMixtureRegression(2, j0=J0[setting]).fit(data.X, data.y)
    post = BayesianWaveletMixture(
        sampler=sampler, num_chains=2, num_warmup=draws // 2, num_samples=draws, thinning=1
    )
    # Progress is reported after every few draws, and first when compilation is over.
    ticks = []
    with reporting_to(lambda *_: lambda steps: ticks.append(time.perf_counter())):
        post.fit(data.X, data.y, init=em)
    ess = post.diagnostics_.table.drop("intercept").ess_bulk.min()
    return [{"seconds": ticks[-1] - ticks[0], "ess": ess}]


def main():
    options = study_parser(__doc__).parse_args()
    folder = study_folder(options, "sampler_speed")
    sizes, seeds, draws = ([128], 1, 100) if options.quick else ([128, 512], 2, 500)
    keys = ("setting", "n_points", "seed", "draws", "sampler")
    grid = product(J0, sizes, range(seeds), [draws], ("gibbs", "nuts"))
    runs = run_study(measure, [dict(zip(keys, case, strict=True)) for case in grid], folder, 1)
    rates = runs.assign(rate=runs.ess / runs.seconds).pivot(
        index=list(keys[:3]), columns="sampler", values="rate"
    )
    rows = [
        {
            "setting": setting,
            "N": N,
            "Gibbs (ESS/s)": f"{group.gibbs.median():.0f}",
            "NUTS (ESS/s)": f"{group.nuts.median():.1f}",
            "ratio, median": f"{(group.gibbs / group.nuts).median():.1f}",
            "ratio, by data set": ", ".join(f"{ratio:.1f}" for ratio in group.gibbs / group.nuts),
        }
        for (setting, N), group in rates.groupby(level=[0, 1])
    ]
    publish(pd.DataFrame(rows), folder / "samplers.md")


if __name__ == "__main__":
    main()
