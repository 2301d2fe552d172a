"""The EM's speed, with the quality of each fit beside it. Run it on an idle machine.

Times are medians of paired runs on one core, after compilation.
"""

import shutil
import subprocess
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from penalized import WaveletMixtureRegression, bootstrap, fit_mixture, simulate
from penalized._estimators.wavelet import estimator_for, read_again
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.solver.core import make_problem, state_for, update_residuals
from penalized._paper.solver.fast import e_step, run_fast
from penalized._parallel import run_tasks
from penalized._study import publish, run_study, study_folder, study_parser, with_error

J0 = {"smooth": 0, "bumpy": 5}
SETTINGS = list(product(J0, (128, 512)))


def timed(call):
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def fit(data, **settings):
    return timed(lambda: WaveletMixtureRegression(**settings).fit(data.X, data.y))


def default_search(setting, n_points, seed):
    data = simulate(setting, 100, n_points, 0.9, seed)
    (paper, slow), (fast, quick) = (fit(data, solver=solver) for solver in ("paper", "fast"))
    row = {"paper": paper, "fast": fast, "ratio": paper / fast, "gap": quick.bic_ - slow.bic_}
    return [row | {"stalled": has_stalled(slow, data)}]


def has_stalled(em, data):
    """Whether exact steps from this fit still lower the objective by 0.01 / n or more."""
    mixture, sample = read_again(em, data.X, data.y, None, None, None)
    rows = mixture.design.rows(sample)
    found = mixture.parameters
    problem = make_problem(mixture.design.model, rows, np.ones(found.coef.shape), 1.0)
    state = state_for(problem)
    state.rho[:] = 1 / found.sigmas
    state.pi[:] = found.weights
    state.phi[:] = found.coef * state.rho[:, None]
    state.phi0[:] = found.intercepts * state.rho
    update_residuals(problem.Zt, problem.y, state)
    before = -e_step(state) + len(data.y) * em.lam_ * state.pi @ np.abs(state.phi).sum(axis=1)
    return (
        before
        - len(data.y) * run_fast(problem, state, state_for(problem), em.lam_, 1e-9, 1000, False)[0]
        > 0.01
    )


def search_table(run, seeds):
    cases = [{"setting": s, "n_points": N, "seed": k} for s, N in SETTINGS for k in range(seeds)]
    return [
        {
            "setting": setting,
            "N": N,
            "paper (s)": f"{runs.paper.median():.2f}",
            "fast (s)": f"{runs.fast.median():.2f}",
            "speed-up": f"{runs.ratio.median():.1f}",
            "BIC, fast − paper": with_error(runs.gap),
            "within 1 of the better": f"{(runs.gap <= 1).sum()} of {len(runs)}",
            "of the rest, paper's had stalled": runs.stalled[runs.gap > 1].sum(),
        }
        for (setting, N), runs in run(default_search, cases).groupby(
            ["setting", "n_points"], sort=False
        )
    ]


def one_path(folder, n_points, seed, solver):
    """C = 2 and j0 = 0 on the smooth setting: 100 values of λ down to 0.05 λmax, or flexmix."""
    data, test = (simulate("smooth", 100, n_points, 0.9, 2 * seed + k) for k in range(2))
    _, em = fit(data, n_components=1, j0=0, lam=1)
    mixture, sample = read_again(em, data.X, data.y, None, None, None)
    rows = mixture.design.rows(sample)
    Z = rows.Z
    y = rows.y
    if solver == "flexmix":
        np.savetxt(folder / "flexmix.csv", np.column_stack([y, Z]), delimiter=",")
        command = ["Rscript", Path(__file__).with_name("flexmix_path.R"), folder / "flexmix.csv"]
        first, *lines = subprocess.check_output(command, text=True).splitlines()
        seconds = float(first)
        values = np.loadtxt(lines, ndmin=2)
        found = MixtureParameters(values[:, 0], values[:, 2], values[:, 3:], values[:, 1])
        em = estimator_for(replace(mixture, parameters=found))
    else:
        lams = np.abs(Z.T @ y).max() / len(y) * np.geomspace(1, 0.05, 100)
        seconds, em = fit(data, n_components=2, j0=0, lam=lams, solver=solver)
    return [{"seconds": seconds, "loss": -2 * len(test.y) * em.score(test.X, test.y)}]


def path_table(run, folder, seeds):
    probe = ["Rscript", "-e", "library(flexmix); library(glmnet)"]
    has_r = shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode
    solvers = ["fast", "paper", "flexmix"] if has_r else ["fast", "paper"]
    keys = ("n_points", "seed", "solver")
    cases = [
        dict(zip(keys, case, strict=True)) for case in product((128, 512), range(seeds), solvers)
    ]
    return [
        {
            "N": N,
            "solver": solver,
            "seconds": f"{g.seconds.median():.3f}",
            "test loss": f"{g.loss.median():.0f}",
        }
        for (N, solver), g in run(partial(one_path, folder), cases).groupby(
            ["n_points", "solver"], sort=False
        )
    ]


def at_size(setting, n, n_points, seed):
    data = simulate(setting, n, n_points, 0.9, seed)
    row = {"seconds": fit(data, j0=J0[setting])[0]}
    if seed == 0:
        tracemalloc.start()
        fit(data, j0=J0[setting])
        row["memory"] = tracemalloc.get_traced_memory()[1] / data.X.nbytes
        tracemalloc.stop()
    return [row]


def scaling_table(run, sizes, seeds):
    keys = ("setting", "n", "n_points", "seed")
    cases = [
        dict(zip(keys, (s, *size, k), strict=True))
        for s in J0
        for size in sizes
        for k in range(seeds)
    ]
    runs = run(at_size, cases).groupby(["n", "n_points", "setting"], sort=False)
    seconds = runs.seconds.median()
    memory = runs.memory.max()
    return [
        {"n": n, "N": N}
        | {f"{s} (s)": f"{seconds[n, N, s]:.2f}" for s in J0}
        | {"peak memory / data": f"{memory[n, N].max():.1f}"}
        for n, N in sizes
    ]


def on_two_cores(job, size, repeat):
    data = simulate("bumpy", *size, 0.9, repeat)
    if job == "search":
        one, two = (fit(data, n_jobs=n_jobs)[0] for n_jobs in (1, 2))
    elif job == "control":  # Two long compiled calls that share nothing: the machine's own limit.
        call = partial(fit_mixture, data.X, data.y, 1e-3, solver="paper", tol=0, max_iter=20_000)
        one, two = (timed(partial(run_tasks, [call, call], n_jobs))[0] for n_jobs in (1, 2))
    else:
        resample = partial(bootstrap, fit(data, n_components=2, j0=5)[1], data.X, data.y)
        one, two = (timed(partial(resample, n_jobs=n_jobs))[0] for n_jobs in (1, 2))
    return [{"one": one, "ratio": one / two}]


def cores_table(run, sizes, repeats):
    rows = []
    for job, (n, N) in [*product(("search", "bootstrap"), sizes), ("control", sizes[0])]:
        runs = run(
            on_two_cores, [{"job": job, "size": (n, N), "repeat": k} for k in range(repeats)]
        )
        figures = {
            "one core (s)": f"{runs.one.median():.2f}",
            "speed-up on two": f"{runs.ratio.median():.2f}",
        }
        rows.append({"job": job, "n": n, "N": N} | figures)
    return rows


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=["search", "path", "scaling", "cores"])
    options = parser.parse_args()
    folder = study_folder(options, "speed")
    quick = options.quick
    for solver in ("paper", "fast"):  # Compile.
        fit(simulate(random_state=0), solver=solver, j0=0)
    run = partial(run_study, folder=folder, n_jobs=1)
    sizes = [(100, 512), (1000, 512), (10_000, 512), (200, 256), (200, 2048), (200, 16_384)]
    tables = {
        "search": partial(search_table, run, 2 if quick else 20),
        "path": partial(path_table, run, folder, 1 if quick else 5),
        "scaling": partial(scaling_table, run, sizes[:2] if quick else sizes, 1 if quick else 3),
        "cores": partial(
            cores_table, run, [(100, 128), (100, 512), (1000, 512)], 1 if quick else 5
        ),
    }
    for name in [options.only] if options.only else tables:
        publish(pd.DataFrame(tables[name]()), folder / f"{name}.md")


if __name__ == "__main__":
    main()
