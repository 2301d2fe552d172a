"""How time and memory grow with the points, the voxels, the subjects and the predictors.

Each case runs in a process of its own, with default settings, once the kernels are compiled.
Memory is the process's peak, with the imports and the data.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from penalized._study import publish, run_study, study_folder, study_parser

SIZES = {"points": (1280, 12_800), "voxels": (32, 69), "subjects": (3000, 30_000), "tracts": (20,)}
IMPORTANT = ("tract 7", "tract 15")


def draw(what, size, seed):
    """Two groups of 100 subjects, unless the subjects are what grows; or 200 with many tracts."""
    from penalized import simulate

    rng = np.random.default_rng(seed)
    if what == "tracts":
        shared = gaussian_filter1d(rng.normal(size=(200, 100)), 8)
        own = gaussian_filter1d(rng.normal(size=(size, 200, 100)), 4)
        X = {f"tract {k}": curves + shared for k, curves in enumerate(own)}
        signal = X[IMPORTANT[0]][:, 20:40].mean(axis=1) - X[IMPORTANT[1]][:, 60:75].mean(axis=1)
        return X, signal / signal.std() + rng.normal(0, 0.6, 200)
    if what == "voxels":
        noise = (rng.normal(size=(size,) * 3).astype(np.float32) for _ in range(200))
        X = np.array([gaussian_filter(one, size / 12) for one in noise])
        signal = X[:, *[slice(size // 4, size // 2)] * 3].mean(axis=(1, 2, 3))
        return X, signal / signal.std() * rng.choice([-1, 1], 200) + rng.normal(0, 0.3, 200)
    n, points = (200, size) if what == "points" else (size, 128)
    data = simulate("smooth", n, points, 0.9, seed)
    return data.X, data.y


def once(job, what, size, seed):
    from penalized import FlexibleMixtureRegression
    from wbfmr_bayes import compare

    X, y = draw(what, size, seed)
    start = time.perf_counter()
    used = time.process_time()
    if job == "fit":
        found = f"{FlexibleMixtureRegression().fit(X, y).n_groups_} groups"
    else:
        result = compare(X, y)
        result.to_html()
        found = f"{result.best.n_groups_} groups"
        if what == "tracts":
            found = (
                f"the two that matter first: {set(result.predictors.index[:2]) == set(IMPORTANT)}"
            )
        found += f"; converged: {result.best_posterior.converged_}"
    return {
        "seconds": round(time.perf_counter() - start, 1),
        "CPU seconds": round(time.process_time() - used, 1),
        "GB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, 2),
        "found": found,
    }


def in_a_process(job, what, size, seed):
    call = f"runpy.run_path({__file__!r})['once']({job!r}, {what!r}, {size}, {seed})"
    code = f"import json, runpy; print(json.dumps({call}))"
    return [json.loads(subprocess.check_output([sys.executable, "-W", "ignore", "-c", code]))]


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=list(SIZES), action="append")
    parser.add_argument("--job", choices=["fit", "compare"], default="fit")
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    cases = [
        {"job": "compare" if what == "tracts" else options.job, "what": what, "size": size}
        | {"seed": options.seed}
        for what in options.only or SIZES
        for size in SIZES[what][: 1 if options.quick else None]
    ]
    folder = study_folder(options, "scaling")
    publish(run_study(in_a_process, cases, folder, 1).drop(columns="seed"), folder / "table.md")


if __name__ == "__main__":
    main()
