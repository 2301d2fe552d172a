"""What each special likelihood gains over the general one that could take its place.

The data have one linear group and 200 rows. Run it on an idle machine, with `--jobs 1`.
"""

import time
from dataclasses import replace
from pathlib import Path
from runpy import run_path
from timeit import repeat

import numpy as np
import pandas as pd

from penalized import FlexibleMixtureRegression
from penalized._estimators.base import settings_from
from penalized._estimators.flexible import best_of
from penalized._estimators.wavelet import read_again
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.likelihood import evaluate
from penalized._flexible.model.terms import to_arrays, values_of
from penalized._paper.model.latent import log_likelihoods
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import BayesianWaveletMixture
from wbfmr_bayes._samplers.common.plan import SamplerSettings
from wbfmr_bayes._samplers.flexible.chains import sample_best
from wbfmr_bayes._samplers.paper import sample_posterior

KINDS = run_path(str(Path(__file__).with_name("group_kinds.py")))
CASES = ("ceiling", "binary", "visits")


def fit(kind):
    """The best fit with normal or logistic errors, and its sample."""
    X, y = KINDS["draw"]("normal", 0, 200)
    settings = {"family": "normal", "response_transform": None}
    subjects = None
    if kind == "ceiling":
        y = np.minimum(y, 0.6)
        settings["limits"] = (None, 0.6)
    elif kind == "binary":
        y = 1.0 * (y > 0)
        settings["family"] = "binary"
    else:
        subjects = np.arange(200) // 4
        y = y + np.random.default_rng(0).normal(0, 0.5, 50)[subjects]
    model = FlexibleMixtureRegression(1, **settings).fit(X, y, subjects=subjects)
    return best_of(model), read_again(model.em_, X, y, None, None, subjects)[1]


def evaluations_per_second(best, sample):
    """Of the EM's kernel, and of the flexible model's with the same line as one column."""
    design = best.mixture.design
    own = best.mixture.parameters
    y, responses = design.model.for_kernels(rows := design.rows(sample))
    resid = np.ascontiguousarray(((y[:, None] - own.means(rows.Z)) / own.sigmas).T[:1])
    general = best.predictor.line.evaluate(sample)
    terms = [term for term in general.terms if term.is_required]
    general = Candidate.of(general.data, terms)
    arguments = to_arrays(terms, general.data.inputs), values_of(terms), general.data.observations
    calls = (
        lambda: log_likelihoods(responses, resid, 1 / own.sigmas[:1], own.shapes[:1].copy()),
        lambda: evaluate(*arguments, general.at),
    )
    return [200 / min(repeat(call, number=200, repeat=5)) for call in calls]


def ess_per_second(run, **settings):
    """The least effective sample size per CPU second, after a first run that compiles."""
    estimator = BayesianWaveletMixture(
        num_chains=2, num_warmup=200, thinning=1, n_jobs=1, **settings
    )
    plan = replace(settings_from(SamplerSettings, estimator), num_samples=500).plan()
    run(plan)
    start = time.process_time()
    return run(plan).diagnostics.ess / (time.process_time() - start)


def ratios(kind):
    best, sample = fit(kind)

    def papers(plan):
        return sample_posterior(best.mixture, sample, plan)

    pairs = {
        "the EM's likelihood": evaluations_per_second(best, sample),
        "the dictionary's latent variables": [
            ess_per_second(run, prior="sparse_laplace")
            for run in (papers, lambda plan: sample_best(best, sample, plan))
        ],
        "the twin's latent variables": [
            ess_per_second(papers, sampler=s) for s in ("gibbs", "nuts")
        ],
    }
    return [{name: f"{special / general:.1f}" for name, (special, general) in pairs.items()}]


def main():
    options = study_parser(__doc__).parse_args()
    folder = study_folder(options, "likelihoods")
    cases = CASES[: 1 if options.quick else None]
    table = run_study(ratios, [{"kind": kind} for kind in cases], folder, options.jobs)
    publish(pd.DataFrame(table), folder / "ratios.md")


if __name__ == "__main__":
    main()
