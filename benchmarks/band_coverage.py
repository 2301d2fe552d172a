"""How often each kind of 95% band covers the true coefficient functions, and how wide it is;
what its regions find; and how often its intervals cover the scalars.

The fit is told that there are two components, and nothing else. With --best, a second fit is told
nothing. The dictionary and the best model have default chains.
"""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penalized import DegenerateFitError, WaveletMixtureRegression, bootstrap, simulate
from penalized._estimators.base import settings_from
from penalized._paper.model.parameters import match_labels
from penalized._study import publish, run_study, study_folder, study_parser, with_error
from wbfmr_bayes import BayesianWaveletMixture, compare
from wbfmr_bayes._api.validation import validate_inputs
from wbfmr_bayes._result.job import Stages, complete, start_result
from wbfmr_bayes._samplers.common.plan import SamplerSettings
from wbfmr_bayes._samplers.flexible.chains import sample_best

N_SUBJECTS = 100
N_POINTS = 128
# Whatever was tuned was tuned on seeds below this.
FIRST_SEED = 5000
T = np.linspace(0, 1, N_POINTS)
SMOOTH = np.stack([-np.sin(2 * np.pi * T), np.sin(np.pi * T)])

# The paper's settings: shape and R².
PAPER = {
    "smooth": ("smooth", 0.9),
    "bumpy": ("bumpy", 0.9),
    "smooth, R² 0.7": ("smooth", 0.7),
    "bumpy, R² 0.7": ("bumpy", 0.7),
}
# Settings unlike the paper's, all at R² = 0.9.
FUNCTIONS = {
    "zero function": np.stack([SMOOTH[1], 0 * T]),
    "jumps": np.stack([1.0 * ((T > 0.2) & (T < 0.45)) - 0.7 * (T > 0.7), -1.0 * (T < 0.6) + 0.5]),
    "ends apart": np.stack([2 * T - 1, np.exp(-2 * T) + 0.2]),
    "unequal": SMOOTH,
    "rough curves": np.stack([SMOOTH[0], 2 * np.exp(-(((T - 0.3) / 0.08) ** 2))]),
    "smooth curves": np.stack([SMOOTH[0], 2 * np.exp(-(((T - 0.3) / 0.08) ** 2))]),
    "covariate": SMOOTH,
}
SIDE = (np.arange(16) + 0.5) / 16
FUNCTIONS["images"] = np.stack(
    [
        np.exp(-((SIDE[:, None] - 0.3) ** 2 + (SIDE - 0.6) ** 2) / 0.03),
        -1.0 * np.outer((SIDE > 0.55) & (SIDE < 0.85), (SIDE > 0.15) & (SIDE < 0.5)),
    ]
)
REPLICATES = {"smooth": 30, "bumpy": 40, "jumps": 30, "zero function": 20, "images": 20}


class Truth(NamedTuple):
    labels: np.ndarray
    functions: np.ndarray
    sigmas: np.ndarray
    weights: np.ndarray
    effects: np.ndarray | None = None


def draw_data(setting, seed):
    """Curves, responses, covariates and the truth."""
    if setting in PAPER:
        shape, r2 = PAPER[setting]
        data = simulate(shape, N_SUBJECTS, N_POINTS, r2, random_state=seed)
        truth = Truth(data.labels, data.coef_functions, np.full(2, data.sigma), np.full(2, 0.5))
        return data.X, data.y, None, truth
    rng = np.random.default_rng([seed, 1])
    functions = FUNCTIONS[setting]
    X = simulate("smooth", N_SUBJECTS, N_POINTS, random_state=seed).X
    distance = np.abs(T - T[:, None])
    if setting in ("rough curves", "ends apart"):  # Ornstein-Uhlenbeck: the ends vary too.
        X = rng.multivariate_normal(0 * T, np.exp(-distance / 0.1), N_SUBJECTS, method="cholesky")
    elif setting == "smooth curves":  # Like spectra: nearly collinear.
        kernel = np.exp(-((distance / 0.15) ** 2)) + 1e-4 * np.eye(N_POINTS)
        X = rng.multivariate_normal(0 * T, kernel, N_SUBJECTS, method="cholesky")
    elif setting == "images":
        root = np.linalg.cholesky(np.exp(-np.abs(SIDE - SIDE[:, None]) / 0.15))
        X = root @ rng.normal(size=(2 * N_SUBJECTS, 16, 16)) @ root.T
    n = len(X)
    share, noise = (0.3, np.array([1.2, 0.6])) if setting == "unequal" else (0.5, np.ones(2))
    labels = rng.permutation(np.arange(n) < share * n).astype(int)
    if setting == "covariate":  # Here the sizes vary too, as the weights' intervals suppose.
        labels = (rng.random(n) < share).astype(int)
    products = X * functions[labels]
    signal = products.mean(axis=(1, 2)) if setting == "images" else np.trapezoid(products, T)
    sigmas = noise * signal.std() / 3 / np.sqrt(np.mean(noise[labels] ** 2))
    y = signal + rng.normal(scale=sigmas[labels])
    truth = Truth(labels, functions, sigmas, np.array([1 - share, share]))
    if setting != "covariate":
        return X, y, None, truth
    age = rng.normal(size=n)
    effects = np.array([0.1, 0.05])
    return X, y + effects[labels] * age, age, truth._replace(effects=effects)


def answer(X, y, grid=None, covariates=None, em=None, seed=0, n_refits=0):
    """What `compare` has on one core, as soon as the best model has been sampled.

    The refits have no bearing on the posterior, so by default they are left out.
    """
    estimator = BayesianWaveletMixture("sparse_laplace", n_jobs=1)
    plan = settings_from(SamplerSettings, estimator)
    stages = Stages(0, 0, n_refits, [replace(plan, random_state=seed).plan()], 1, seed)
    data = validate_inputs(
        em or WaveletMixtureRegression(), X, y, grid, covariates, None, None, None
    )
    result = start_result(*data, None, 0.95, stages)
    if result.best.is_papers_model:
        return complete(result, stages)
    own = sample_best(result.best, result.sample, stages.plans[0])
    return replace(result, flexible_posterior=own)


def measure(draws, responsibilities, truth):
    order = match_labels(responsibilities, np.eye(2)[truth.labels])
    return (
        bands(draws, order, truth.functions)
        | regions(draws, order, truth.functions)
        | scalars(draws, order, truth)
    )


def bands(draws, order, truth):
    """Widths and scores are in units of the root mean square of the true functions."""
    axes = tuple(range(1, truth.ndim))
    point, whole = (draws.band(0.95, kind) for kind in ("pointwise", "simultaneous"))
    lower = point.lower[order]
    upper = point.upper[order]
    unit = np.sqrt(np.mean(truth**2))
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    # A truth of 1e-40 in a bump's tail is zero, and a band of [0, 0] holds it.
    slack = 1e-9 * unit
    held = (whole.lower[order] - slack <= truth) & (truth <= whole.upper[order] + slack)
    peaks = np.abs(truth) > np.abs(truth).max(axis=axes, keepdims=True) / 2
    return {
        "pointwise": np.mean(miss <= slack),
        "peaks": np.mean(miss[peaks] <= slack),
        "simultaneous": held.all(axis=axes).mean(),
        "width": np.mean(upper - lower) / unit,
        "score": np.mean(upper - lower + 40 * miss) / unit,
    }


def regions(draws, order, truth):
    """A region is false if the true mean over it is zero, or has the other sign."""
    found = draws.regions()
    signs = draws.region_map()[order]
    grid = np.linspace(0, 1, truth.shape[1]) if truth.ndim == 2 else SIDE
    wrong = np.zeros(len(order), bool)
    for row in found[found.component.isin(order)].itertuples():
        r = list(order).index(row.component)
        ends = zip(np.ravel(row.start), np.ravel(row.stop), strict=True)
        box = np.ix_(*((a - 1e-9 <= grid) & (grid <= b + 1e-9) for a, b in ends))
        wrong[r] |= row.sign * truth[r][box].mean() <= 1e-6
    shares = [
        np.sum(f[s * f > 0] ** 2) / np.sum(f**2)
        for f, s in zip(truth, signs, strict=True)
        if f.any()
    ]
    return {"found": np.mean(shares), "of grid": np.mean(signs != 0), "false": wrong.mean()}


def scalars(draws, order, truth):
    table = draws.intervals()
    covered = {}
    for name, row, values in (
        ("sigma", "sigma", truth.sigmas),
        ("weight", "weight", truth.weights),
        ("covariate", "x0", truth.effects),
    ):
        if values is not None:
            ends = table.loc[row].iloc[order]
            covered[name] = np.mean((ends.lower <= values) & (values <= ends.upper))
    return covered


def replicate(setting, seed):
    X, y, U, truth = draw_data(setting, seed)
    try:
        em = WaveletMixtureRegression(2).fit(X, y, covariates=U)
    except DegenerateFitError:
        return [{"band": "no admissible fit"}]
    result = compare(
        X,
        y,
        covariates=U,
        em=em,
        prior="sparse_laplace",
        n_resamples=0,
        n_jobs=1,
        random_state=seed,
    )
    post = result.posteriors["sparse_laplace"]
    flags = {
        "converged": post.converged_,
        "warned": any("signal is weak" in note for note in result.warnings),
    }
    rows = [{"band": "dictionary"} | flags | measure(post.draws_, post.responsibilities_, truth)]
    draws = bootstrap(em, X, y, U, n_resamples=400, random_state=seed)
    rows.append(
        {"band": "bootstrap", "failed": draws.n_failed / 400}
        | measure(draws, em.responsibilities_, truth)
    )
    for band, prior, warmup, samples in (
        ("fixed basis", "sparse_laplace", 150, 850),
        ("twin", "laplace", 50, 400),
    ):
        if band == "twin" and seed >= FIRST_SEED + 6:  # Its bands are too wide to need more.
            continue
        post = BayesianWaveletMixture(
            prior,
            basis="fixed",
            num_chains=1,
            num_warmup=warmup,
            num_samples=samples,
            n_jobs=1,
            random_state=seed,
        ).fit(X, y, covariates=U, init=em)
        rows.append({"band": band} | measure(post.draws_, post.responsibilities_, truth))
    return rows


def replicate_best(setting, seed):
    """The bands that a report shows, if it is told that there are two groups and if it is not.

    Bands can be set against the two true functions only if the best model has two groups.
    """
    X, y, U, truth = draw_data(setting, seed)
    rows = []
    for band, em in (("told two", WaveletMixtureRegression(2)), ("told nothing", None)):
        try:
            result = answer(X, y, None, U, em, seed)
        except DegenerateFitError:
            rows.append({"band": band, "two groups": False})
            continue
        post = result.best_posterior
        has_two = result.answering.count == 2
        flags = {"the paper's model": result.best.is_papers_model, "converged": post.converged}
        measures = measure(post.draws, post.responsibilities, truth) if has_two else {}
        rows.append({"band": band, "two groups": has_two} | flags | measures)
    return rows


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--best", action="store_true", help="measure the best model's bands alone")
    parser.add_argument("--most", type=int, default=40, help="data sets of any one setting")
    every = [*PAPER, *FUNCTIONS]
    parser.add_argument("--setting", action="append", choices=every, help="default: all")
    options = parser.parse_args()
    os.environ.setdefault("NPROC", "1")  # One XLA thread a process: they would only fight.
    folder = study_folder(options, "best_coverage" if options.best else "band_coverage")
    settings = ["smooth", "zero function"] if options.quick else options.setting or every
    cases = [
        {"setting": setting, "seed": FIRST_SEED + k}
        for k in range(2 if options.quick else options.most)
        for setting in settings
        if k < REPLICATES.get(setting, 12)
    ]
    runs = run_study(replicate_best if options.best else replicate, cases, folder, options.jobs)
    groups = runs.drop(columns="seed").groupby(["setting", "band"], sort=False)
    table = groups.agg(lambda values: with_error(values.astype(float), 3))
    table.insert(0, "data sets", groups.size())
    table.to_csv(folder / "coverage.csv")
    publish(table.reset_index(), folder / "coverage.md")


if __name__ == "__main__":
    main()
