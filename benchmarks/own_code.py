"""Why two jobs are done by this package's own code, and not by a library. Use an idle machine.

`screen.py` picks the grid points that ArviZ then checks, and `noise.py` draws gamma variables for
the Gibbs sampler. Each is timed beside the library's own way.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from penalized._study import publish, study_folder, study_parser
from wbfmr_bayes._samplers.common.screen import worst_points
from wbfmr_bayes._samplers.gibbs.noise import UNIFORMS_PER_GAMMA, Noise


def seconds(job):
    start = time.perf_counter()
    job()
    return f"{time.perf_counter() - start:.2f}"


def check_with_arviz(draws):
    array_stats.rhat(draws)
    array_stats.ess(draws, method="bulk")
    array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    array_stats.mcse(draws)


def screening(n_points):
    draws = np.random.default_rng(0).normal(size=(n_points, 4, 1000))
    check_with_arviz(draws[:2])
    return {
        "job": f"Check a function of {n_points:,} points, with 4 chains of 1,000 draws",
        "library (s)": seconds(lambda: check_with_arviz(draws)),
        "own code (s)": seconds(lambda: check_with_arviz(draws[worst_points(draws)])),
    }


def compiling():
    def own(key, shapes):
        return Noise(key, UNIFORMS_PER_GAMMA * shapes.size).gamma(shapes)

    with jax.enable_x64(True):
        arguments = jax.random.key(0), jnp.ones(3)
        jax.jit(jnp.exp)(arguments[1])  # Start the compiler.
        return {
            "job": "Compile one draw of gamma variables",
            "library (s)": seconds(jax.jit(jax.random.gamma).lower(*arguments).compile),
            "own code (s)": seconds(jax.jit(own).lower(*arguments).compile),
        }


def main():
    options = study_parser(__doc__).parse_args()
    rows = [screening(64 if options.quick else 1024), compiling()]
    publish(pd.DataFrame(rows), study_folder(options, "own_code") / "times.md")


if __name__ == "__main__":
    main()
