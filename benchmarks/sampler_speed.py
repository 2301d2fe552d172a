"""The speed of the samplers. Use an idle machine. Compilation is not counted.

`--only twin`: Gibbs against NUTS, by the smallest bulk ESS of coefficient functions, weights and
sigmas per second of warm-up and sampling on every core.
`--only sparse`: the dictionary against the fixed basis, with default chains, by the smallest bulk
or tail ESS of anything per CPU second of the whole `fit`, diagnostics included.
"""

import time
from functools import partial
from itertools import product
from pathlib import Path
from runpy import run_path

import pandas as pd

from penalized import WaveletMixtureRegression, simulate
from penalized._parallel import reporting_to
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import BayesianWaveletMixture

read_real = run_path(str(Path(__file__).with_name("real_data.py")))["read"]
J0 = {"smooth": 0, "bumpy": 5}
SIMULATED = {"demo": (100, 128), "n = 1,000, N = 1,024": (1000, 1024)}
# With the number of components, where it is not the search's.
REAL = dict.fromkeys(("dti_baseline", "gasoline", "canadian_weather", "bike"), (1, 2, 3))
REAL |= {"tecator": 1, "soil": 1}


def twin(setting, n_points, seed, draws, sampler):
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


def twin_table(run, options):
    sizes, seeds, draws = ([128], 1, 100) if options.quick else ([128, 512], 2, 500)
    keys = ("setting", "n_points", "seed", "draws", "sampler")
    grid = product(J0, sizes, range(seeds), [draws], ("gibbs", "nuts"))
    runs = run(twin, [dict(zip(keys, case, strict=True)) for case in grid])
    rates = runs.assign(rate=runs.ess / runs.seconds).pivot(
        index=list(keys[:3]), columns="sampler", values="rate"
    )
    return [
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


def sparse(folder, data, basis):
    if data in SIMULATED:
        drawn = simulate("smooth", *SIMULATED[data], random_state=0)
        X = drawn.X
        y = drawn.y
        grid = drawn.grid
    else:
        X, y, grid = read_real(folder, data)
    em = WaveletMixtureRegression(REAL.get(data, (1, 2, 3))).fit(X, y, grid)
    post = partial(BayesianWaveletMixture, "sparse_laplace", basis=basis)
    post(num_warmup=1, num_samples=5).fit(X, y, init=em)
    start = time.process_time()
    fit = post().fit(X, y, init=em)
    seconds = time.process_time() - start
    checks = fit.diagnostics_
    row = {"C": em.n_components_, "R-hat": f"{checks.r_hat:.3f}", "ESS": round(checks.ess)}
    return [row | {"CPU s": f"{seconds:.1f}", "ESS per CPU s": f"{checks.ess / seconds:.1f}"}]


def sparse_table(run, options):
    names = ["demo"] if options.quick else [*SIMULATED, *(REAL if options.data else ())]
    cases = [
        {"data": name, "basis": basis}
        for name in names
        for basis in ("dictionary", "fixed")
        if basis == "dictionary" or name in ("demo", "dti_baseline")
    ]
    return run(partial(sparse, options.data), cases)


def main():
    tables = {"twin": twin_table, "sparse": sparse_table}
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=list(tables))
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    options = parser.parse_args()
    folder = study_folder(options, "sampler_speed")
    run = partial(run_study, folder=folder, n_jobs=1)
    for name in [options.only] if options.only else tables:
        publish(pd.DataFrame(tables[name](run, options)), folder / f"{name}.md")


if __name__ == "__main__":
    main()
