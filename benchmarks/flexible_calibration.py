"""Simulation-based calibration of the flexible model's sampler (Talts and others, 2018).

Parameters and data are drawn from `flexible_model`. The chain starts as in a real run, but from the
prior's centre, and so knows nothing of the truth. If the kernel is right, the rank of each true
quantity among the chain's draws is uniform.

That test also fails if a right kernel mixes too slowly. With `--from-truth`, the tuned chain is
moved to the truth, which is an exact draw from the posterior. A right kernel then keeps every
quantity's distribution over the data sets as it is, however slowly it mixes (Geweke, 2004).
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from runpy import run_path

import jax
import numpy as np
import pandas as pd
from numpyro.infer import Predictive
from scipy.stats import rankdata, ttest_rel

from penalized._data.levels import SharedLevels
from penalized._data.training import read_training
from penalized._data.wavelets import Wavelets
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column, ColumnKind, Inputs
from penalized._flexible.model.data import Data
from penalized._flexible.model.features import Feature
from penalized._flexible.model.level_fitting import first_level
from penalized._flexible.model.likelihood import Prior
from penalized._flexible.model.nodes import LevelPrior
from penalized._flexible.model.parts import (
    BEND,
    INDEX,
    LINEAR,
    MEAN,
    SCALE,
    SECOND_SLOPE,
    SKEW,
    SPREAD,
    TAIL,
    WEIGHT,
    ZERO,
)
from penalized._flexible.model.parts import SLOPE as SLOPE_PART
from penalized._flexible.model.response import Response
from penalized._flexible.model.terms import Term
from penalized._paper.model.design import Design
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import flexible_model
from wbfmr_bayes._models.atom_prior import atom_data
from wbfmr_bayes._models.atoms import Dictionary, groups_of
from wbfmr_bayes._models.structure import model_data
from wbfmr_bayes._samplers.dictionary.setup import moves_for
from wbfmr_bayes._samplers.flexible.chain import ChainRunner
from wbfmr_bayes._samplers.flexible.level import LevelInformation
from wbfmr_bayes._samplers.flexible.start import fisher_at, new_chain

# The likelihood reads a term's part and form, and never its feature.
term_of = partial(Term, Feature.LEVEL)

OTHERS = run_path(str(Path(__file__).with_name("calibration.py")))
DRAWS = OTHERS["DRAWS"]
BATCH = 100
N = 24
# Each term's value is the centre of its prior, whose standard deviation follows it.
LEVEL = (term_of(MEAN), 0.5)
SIGMA = (term_of(SCALE, -0.7), 0.3)
SLOPE = (term_of(MEAN, 1.0, form=LINEAR), 0.1)
BENT = (term_of(MEAN, 0.8, form=BEND, knots=(-0.8, 0.0, 0.8)), 0.5)
SECOND = [(term_of(MEAN, 1.2, expert=1), 0.4), (term_of(WEIGHT, expert=1), 0.6)]
AGE = Column(ColumnKind.COVARIATE, np.zeros(1))
PILE = [(term_of(ZERO, -1.0), 0.6), (term_of(ZERO, 0.0, AGE), 0.6)]
VARYING = [(term_of(SLOPE_PART, 0.5, AGE), 0.15), (term_of(SECOND_SLOPE, 0.4, form=LINEAR), 0.12)]
# The experts that have a block (−1 for all), and the other terms.
KINDS = {
    "bend": ([-1], [LEVEL, SIGMA, SLOPE, BENT]),
    "fan": ([-1], [LEVEL, SIGMA, SLOPE, (term_of(SCALE, 0.4, form=LINEAR), 0.2)]),
    "skew": ([-1], [LEVEL, SIGMA, SLOPE, (term_of(SKEW, 0.6), 0.4), (term_of(TAIL, 0.4), 0.15)]),
    "shared": ([-1, 1], [LEVEL, SIGMA, SLOPE, BENT, *SECOND]),
    "two groups": ([0, 1], [LEVEL, SIGMA, SLOPE, *SECOND, (term_of(SCALE, expert=1), 0.3)]),
    "visits": ([-1], [LEVEL, SIGMA, SLOPE, BENT, (term_of(SPREAD, -0.7), 0.3), *SECOND]),
    "ceiling": ([-1], [LEVEL, SIGMA, SLOPE, BENT]),
    "binary": ([-1], [LEVEL, SLOPE, BENT]),
    "counts": ([-1], [LEVEL, SLOPE, (term_of(TAIL, 0.6), 0.15), *SECOND]),
    "counts, zeros": ([-1], [LEVEL, SLOPE, *PILE]),
    "zeros": ([-1], [LEVEL, SIGMA, SLOPE, BENT, *PILE]),
    "times": ([-1], [LEVEL, SIGMA, SLOPE, (term_of(TAIL, 0.4), 0.15)]),
    "slopes": ([-1], [LEVEL, SIGMA, SLOPE, (term_of(SPREAD, -0.7), 0.3), *VARYING]),
    "sites": ([-1], [LEVEL, SIGMA, SLOPE, *SECOND]),
    "days": ([-1], [LEVEL, SIGMA, SLOPE, BENT]),
    "sites, days, visits": ([-1], [LEVEL, SIGMA, SLOPE, (term_of(SPREAD, -0.7), 0.3)]),
    "sites, binary": ([-1], [LEVEL, SLOPE]),
    "contrast": ([-1], [LEVEL, SIGMA, SLOPE, BENT, *SECOND]),
    "contrast, visits": ([-1], [LEVEL, SIGMA, SLOPE, (term_of(SPREAD, -0.7), 0.3)]),
    "contrast, sites": ([-1], [LEVEL, SIGMA, SLOPE]),
}
CEILING = 0.6
# Each row's exposure, and the end of its follow-up.
EXPOSURES = np.geomspace(0.5, 4, N)
ENDS = np.linspace(-0.5, 2, N)


def problem(kind):
    """The model at its prior's centre, its data without responses, and the dictionary."""
    rng = np.random.default_rng(0)
    experts, rest = KINDS[kind]
    X = rng.normal(size=(N, 8)).cumsum(axis=1)
    y = rng.normal(size=N)
    is_repeated = "visits" in kind or kind == "slopes"
    subjects = np.repeat(np.arange(N // 2), [1, 4, 2, 1] * (N // 8)) if is_repeated else None
    layout, sample = read_training(
        X, 1.0 * (y > 0) if "binary" in kind else y, None, None, None, None, subjects
    )
    design = Design.learn(layout, sample, Wavelets("db2", 0, "periodic"))
    response = Response.learn(sample.y)
    sample = replace(sample, covariates=np.cos(y)[:, None] - 0.5)
    clusters = np.arange(N) % 5 if "sites" in kind else None
    time = np.sort(rng.integers(40, size=N)) if "days" in kind else None
    sample = replace(sample, levels=SharedLevels.read(clusters, time, N))
    if "counts" in kind:
        response = Response.of_counts(has_exposure=True)
        sample = replace(sample, y=np.rint(y**2) / EXPOSURES, exposure=EXPOSURES)
    data = Data(
        Inputs(design.blocks, sample), replace(response, has_zeros="zeros" in kind), is_repeated
    )
    blocks = [term_of(INDEX, 0.8, Column.integral(np.zeros(8)), expert=r) for r in experts]
    if "contrast" in kind:
        code = data.inputs.standardised(Column(ColumnKind.SUBJECT_MEAN, sources=(AGE,)))
        blocks.append(Term.of(Feature.CONTRAST, 1.0, code * Column.integral(np.zeros(8))))
    terms = [*blocks, *(term for term, _ in rest)]
    start = Candidate.of(data, terms, first_level(data, terms) if sample.levels else None)
    prior = Prior(np.array([t.value for t, _ in rest]), np.diag([sd**-2 for _, sd in rest]))
    dictionary = Dictionary(design, "db2", groups_of(design, 2))
    atoms = atom_data(
        dictionary, dictionary.columns(replace(sample, covariates=X[:, :0])), 1.5, np.array([2.5])
    )
    return start, model_data(start, prior, atoms._replace(log_scale_sd=0.4)), dictionary


def observed(data, kind, y):
    """The model with the responses `y`, as they would be recorded."""
    is_pile = np.isnan(y)
    y = np.nan_to_num(y)
    low = y
    high = y
    zeros = (y == 0)[: N * ("zeros" in kind)]
    if kind in ("ceiling", "times"):
        limit = CEILING if kind == "ceiling" else ENDS
        low = np.minimum(y, limit)
        high = np.where(y > limit, np.inf, y)
    elif kind == "zeros":
        low = np.where(is_pile, -np.inf, y)
        high = np.where(is_pile, np.inf, y)
    elif "binary" in kind:
        low = np.where(y > 0, 0, -np.inf)
        high = np.where(y > 0, np.inf, 0)
    observations = data.observations._replace(cells=np.array([low, high], float), zeros=zeros)
    shown = np.select([np.isfinite(low), np.isfinite(high)], [low, high])
    return data._replace(observations=observations, y=shown)


def quantities(data, terms, heights, log_scale, level_parameters):
    """`heights` is (blocks, atoms)."""
    blocks = heights @ data.atoms.columns
    by_term = {f"term {j}": value for j, value in enumerate(terms)}
    by_term |= {f"level's parameter {j}": value for j, value in enumerate(level_parameters)}
    return by_term | {
        "index of a row": blocks[0, 1],
        "size of the last block": blocks[-1].std(),
        "fit to the responses": np.sum(np.abs(data.y - terms[0] - data.units[0] * blocks[0])),
        "number of atoms": np.count_nonzero(heights),
        "size of heights": np.abs(heights).sum(),
        "log scale": log_scale[0],
    }


def warmed_up(kind, batch, thinning, rng):
    """Yield for each data set its model, its true sites, a tuned chain, and a maker of runners."""
    start, data, dictionary = problem(kind)
    moves = moves_for(dictionary, 10)._replace(iterations=1, reversible=True)
    fisher = fisher_at(start, data, rng)
    of_level = LevelInformation.of(start, data)
    with jax.enable_x64(True):
        prior = Predictive(partial(flexible_model, data._replace(y=None)), num_samples=BATCH)
        sites = jax.device_get(prior(jax.random.key(batch)))
    for k in range(BATCH):
        own = observed(data, kind, sites["y"][k])
        chain = new_chain(start, own, fisher, rng)
        new_runner = partial(ChainRunner, own, moves, fisher, chain, of_level)
        runner = new_runner()
        for _ in range(3):
            runner.tune(6 * thinning)
        yield own, {name: values[k] for name, values in sites.items()}, chain, new_runner


def level_parameters(sites):
    return np.r_[np.log(sites.get("level_sd", [])), sites.get("level_log_range", [])]


def of_truth(data, sites):
    heights = sites["included"] * sites["slab"]
    return quantities(data, sites["terms"], heights, sites["log_scale"], level_parameters(sites))


def of_draw(data, draws, d):
    B = len(data.units)
    heights = np.zeros((B, len(data.atoms.columns) + 1))
    np.put_along_axis(heights, draws.atoms[d], draws.heights[d], axis=1)
    own = (draws.log_scale[d], draws.level_parameters[d])
    return quantities(data, draws.theta[d, B:], heights[:, :-1], *own)


def ranks(kind, batch, thinning):
    rng = np.random.default_rng(batch)
    rows = []
    for data, sites, _, new_runner in warmed_up(kind, batch, thinning, rng):
        truth = of_truth(data, sites)
        draws = new_runner().draw(DRAWS, thinning)
        for name, values in pd.DataFrame(of_draw(data, draws, d) for d in range(DRAWS)).items():
            below = np.sum(values < truth[name])
            tied = np.sum(values == truth[name])
            rows.append({"quantity": name, "rank": below + rng.integers(tied + 1)})
    return rows


def from_truth(kind, batch, thinning):
    """Each quantity at the truth, and where a tuned chain that is moved to the truth then goes."""
    rng = np.random.default_rng(batch)
    rows = []
    for data, sites, chain, new_runner in warmed_up(kind, batch, thinning, rng):
        state = chain.state
        chain.theta[len(data.units) :] = sites["terms"]
        state.log_scale[:] = sites["log_scale"]
        state.decay[:] = sites["decay"]
        if chain.level:
            chain.level.parameters = level_parameters(sites)
            prior = LevelPrior(data.nodes, chain.level.parameters)
            chain.level.values = prior.from_innovations(sites["level_innovation"])
        for b, atoms in enumerate(map(np.flatnonzero, sites["included"])):
            state.n_active[b] = count = len(atoms)
            state.atoms[b, :count] = atoms
            state.heights[b, :count] = sites["slab"][b, atoms]
        before, after = (new_runner().draw(1, sweeps) for sweeps in (0, DRAWS * thinning))
        ends = [
            of_draw(data, one, 0) | {"log-likelihood": one.log_likelihoods.sum()}
            for one in (before, after)
        ]
        rows += [{"quantity": k, "truth": ends[0][k], "end": ends[1][k]} for k in ends[0]]
    return rows


def no_drift(pairs):
    """The p-value for a quantity's having one distribution at the truth and at the chain's end.

    Paired t tests compare the mean and the spread of its ranks, with Bonferroni's correction.
    """
    centred = rankdata(pairs[["truth", "end"]]).reshape(-1, 2) - len(pairs) - 0.5
    return min(1, 2 * min(ttest_rel(*one.T).pvalue for one in (centred, np.abs(centred))))


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--kind", action="append", choices=list(KINDS))
    parser.add_argument("--from-truth", action="store_true", help="test invariance, not ranks")
    parser.add_argument("--batches", type=int, default=5, help=f"of {BATCH} data sets each")
    options = parser.parse_args()
    folder = study_folder(options, "flexible_calibration" + "_from_truth" * options.from_truth)
    batches, thinning = (1, 4) if options.quick else (options.batches, 12)
    cases = [
        {"kind": kind, "batch": batch, "thinning": thinning}
        for batch in range(batches)
        for kind in options.kind or KINDS
    ]
    runs = run_study(from_truth if options.from_truth else ranks, cases, folder, options.jobs)
    each = runs.groupby(["quantity", "kind"], sort=False)
    if options.from_truth:
        p_values = each[["truth", "end"]].apply(no_drift)
    else:
        p_values = each["rank"].agg(OTHERS["uniformity"])
    publish(p_values.map("{:.3f}".format).unstack(fill_value="–").reset_index(), folder / "p.md")
    if p_values.min() < 0.01 / len(p_values):
        raise SystemExit("Calibration fails at the 1% level, with Bonferroni's correction.")
    print(f"All {len(p_values)} tests pass at the 1% level, with Bonferroni's correction.")


if __name__ == "__main__":
    main()
