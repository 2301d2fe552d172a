"""Simulation-based calibration of the kernels, for every prior (Talts and others, 2018).

Parameters and data are drawn from the NumPyro model itself, and a chain from an independent draw of
its prior. If the kernel is right, the rank of each true label-free quantity among the chain's draws
is uniform.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import handlers
from numpyro.infer import Predictive
from scipy.special import log_expit, log_ndtr, softmax
from scipy.stats import chisquare, norm, t

from penalized._data.training import read_training
from penalized._data.wavelets import Wavelets
from penalized._paper.model.design import Design
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import (
    BlockedGibbs,
    ModelData,
    dictionary_model,
    laplace_model,
    sparse_laplace_model,
)
from wbfmr_bayes._models.atom_prior import atom_data
from wbfmr_bayes._models.atoms import Dictionary, groups_of
from wbfmr_bayes._models.gate_data import GateData
from wbfmr_bayes._models.priors import SubjectData, parameters_from
from wbfmr_bayes._samplers.dictionary.chains import regression_of
from wbfmr_bayes._samplers.dictionary.problem import AtomState
from wbfmr_bayes._samplers.dictionary.setup import moves_for
from wbfmr_bayes._samplers.dictionary.sweep import advance

MODELS = {"laplace": laplace_model, "sparse_laplace": sparse_laplace_model}
# The kernel works among subjects when columns are many, and condenses the subjects when few.
SIZES = {"wide": (12, 16), "tall": (40, 4), "gated": (25, 8)}
FAMILIES = ("t", "limits", "binary", "visits", "visits+limits", "visits+binary", "t+gated")
SIZES |= dict.fromkeys(FAMILIES, (24, 8))
DRAWS = 39
BINS = 10
BATCH = 100
SLOTS = 60


def small_problem(n, p, C=2, kind=""):
    """Correlated columns in three levels, and priors that do not depend on any data."""
    rng = np.random.default_rng(0)
    level = np.minimum(np.ceil(np.log2(np.arange(p) + 1)), 2).astype(int)
    columns = np.column_stack([np.ones(n), np.random.default_rng(1).normal(size=(n, 2))])
    step = np.tril(np.full((3, 3), 0.2)) + 0.3 * np.eye(3)
    gate = GateData(columns, np.array([0.7, 1.5, 0.5]), step, np.arange(3))
    kinds = kind.split("+")
    sizes = np.resize([1, 4, 2, 1], n // 2)
    visits = SubjectData(np.repeat(np.arange(n // 2), sizes), sizes, np.array(0.7))
    return ModelData(
        gate=gate if "gated" in kinds else None,
        df_prior=np.array([2.0, 0.4]) if "t" in kinds else None,
        limits=np.array([-2.5, 0.7]) if "limits" in kinds else None,
        threshold=np.array(0.0) if "binary" in kinds else None,
        subjects=visits if "visits" in kinds else None,
        Z=rng.normal(size=(n, p)) * 0.5 + rng.normal(size=(n, 1)) * 0.3,
        U=np.column_stack([np.ones(n), rng.normal(size=n)]),
        y=None,
        twin_rate=np.outer(1 + np.arange(C), np.ones(p)),
        level=level.astype(float),
        predictor=np.zeros(p, int),
        group=level,
        group_size=np.bincount(level).astype(float),
        rate_mean=np.array([1.5]),
        weight_concentration=4.0,
        sigma_df=6.0,
        sigma_scale=0.7,
        fixed_scale=1.0,
        decay=np.array([0.0, 2.0]),
        sparsity_growth=np.array([0.0, 1.5]),
    )


def gate_quantities(gate, sigma):
    odds = gate[1] - gate[0]
    return {"size of gate": (odds**2).sum(), "gate by sigma": odds[1] * (sigma[1] - sigma[0])}


def shape_quantities(shapes, weights, effects, data):
    if data.subjects is not None:
        return {"mean shape": weights @ shapes, "an intercept": effects[1]}
    return {} if data.df_prior is None else {"mean shape": shapes[0]}


def quantities(model, z, data):
    """Functions of the parameters, and of the data, that relabelling leaves alone."""
    phi = z["phi"] if "phi" in z else z["slab"] * z["included"]
    sigma = jnp.sqrt(z.get("variance", jnp.ones(2)))
    weight = z.get("weight")
    if "gate" in z:
        weight = jax.nn.softmax(data.gate.columns @ z["gate"].T).mean(axis=0)
    response = handlers.trace(handlers.substitute(model, z)).get_trace(data)["y"]
    values = {
        "log-likelihood": response["fn"].log_prob(data.y).sum(),
        "largest weight": weight.max(),
        "mean sigma": weight @ sigma,
        "mean intercept": weight @ (sigma * z["fixed"][:, 0]),
        "mean coefficient": weight @ (sigma * phi[:, 1]),
        "size of coefficients": jnp.abs(phi).sum(),
    }
    if "gate" in z:
        values |= gate_quantities(z["gate"], sigma)
    shapes = z.get("subject_ratio", 1 / (1 + z.get("excess_df", 0) * jnp.ones(2)))
    values |= shape_quantities(shapes, weight, z.get("subject_effect"), data)
    if data.threshold is not None:
        del values["mean sigma"]
    if "included" in z:
        values["number included"] = z["included"].sum()
        values |= {
            name: z[name].sum() for name in ("base_rate", "decay_quantile", "growth_quantile")
        }
    return values


@partial(jax.jit, static_argnums=0)
def one_replicate(model, data, key, thinning):
    """The true quantities, and those of DRAWS draws."""
    truth_key, chain_key = jax.random.split(key)
    trace = handlers.trace(handlers.seed(model, truth_key)).get_trace(data)
    truth = {name: site["value"] for name, site in trace.items() if site["type"] == "sample"}
    data = data._replace(y=truth.pop("y"))
    kernel = BlockedGibbs(model)

    def draw(state, count):
        state = jax.lax.fori_loop(0, count, lambda _, s: kernel.sample(s, (data,), {}), state)
        return state, quantities(model, state.z, data)

    counts = thinning * jnp.array([10] + [1] * (DRAWS - 1))
    _, draws = jax.lax.scan(draw, kernel.init(chain_key, 0, None, (data,), {}), counts)
    return quantities(model, truth, data), draws


def dictionary_problem(size):
    """A curve and an image, on lattices of several strides, so that every move is made."""
    n = SIZES[size][0]
    rng = np.random.default_rng(0)
    X = {"curve": rng.normal(size=(n, 8)).cumsum(axis=1), "image": rng.normal(size=(n, 4, 3))}
    layout, sample = read_training(X, rng.normal(size=n), None, None, None)
    design = Design.learn(layout, sample, Wavelets("db2", 0, "periodic"))
    dictionary = Dictionary(design, "db2", groups_of(design, 2))
    atoms = atom_data(dictionary, dictionary.columns(sample), 0.5, np.array([2.0, 1.5]))
    data = small_problem(n, 4, kind=size)
    return dictionary, data._replace(atoms=atoms._replace(log_scale_sd=0.5))


def as_state(sites, data):
    """The model's sites, as the compiled kernel holds them."""
    order = np.argsort(-sites["included"], axis=1, kind="stable")[:, :SLOTS].copy()
    heights = np.take_along_axis(sites["slab"] * sites["included"], order, axis=1)
    weights = sites.get("weight", np.full(2, 0.5))
    gate = sites.get("gate", np.empty((2, 0)))
    fit = parameters_from(sites)
    effects = sites.get("subject_effect", np.zeros(data.n_subjects))
    scalars = (fit.sigmas, weights, sites["log_scale"], sites["decay"], gate, fit.shapes, effects)
    count = sites["included"].sum(axis=1).astype(np.int64)
    return AtomState(count, order, heights, *map(np.array, (sites["fixed"], *scalars)))


def dictionary_quantities(state, data):
    atoms = data.atoms
    used = np.arange(SLOTS) < state.n_active[:, None]
    signal = np.einsum("rs,rsi->ri", state.heights * used, atoms.columns[state.atoms])
    means = state.sigmas[:, None] * (signal + state.fixed @ data.U.T)
    densities = densities_of(state, means, data)
    weights = state.weights[:, None]
    gated = {}
    if data.gate:
        weights = softmax(state.gate @ data.gate.columns.T, axis=0)
        gated = gate_quantities(state.gate, state.sigmas)
    state = state._replace(weights=weights.mean(axis=1))
    values = gated | {
        "log-likelihood": np.log((weights * densities).sum(axis=0) + 1e-300).sum(),
        "largest weight": state.weights.max(),
        "mean sigma": state.weights @ state.sigmas,
        "mean intercept": state.weights @ (state.sigmas * state.fixed[:, 0]),
        "mean coefficient": state.weights @ (state.sigmas * signal[:, 1]),
        "size of coefficients": np.abs(state.heights[used]).sum(),
        "number included": used.sum(),
        "sum of levels": atoms.level[atoms.group[state.atoms[used]]].sum(),
        "base_rate": -state.log_scale.sum(),
        "decay_quantile": state.decay.sum(),
    }
    if data.threshold is not None:
        del values["mean sigma"]
    return values | shape_quantities(state.shapes, state.weights, state.effects, data)


def densities_of(state, means, data):
    """(C, S), given the intercepts."""
    y = data.y
    sigmas = state.sigmas[:, None]
    of_row = np.arange(len(data.y))
    if data.subjects:
        of_row = data.subjects.of_row
        means = means + sigmas * np.sqrt(state.shapes)[:, None] * state.effects[of_row]
    x = (y - means) / sigmas
    logs = norm.logpdf(x) if data.df_prior is None else t.logpdf(x, 1 / state.shapes[0])
    logs = log_expit((2 * y - 1) * means) if data.threshold is not None else logs - np.log(sigmas)
    if data.limits is not None:
        logs = np.select([y == end for end in data.limits], [log_ndtr(x), log_ndtr(-x)], logs)
    return np.exp([np.bincount(of_row, row) for row in logs])


def dictionary_replicates(size, batch, thinning):
    dictionary, data = dictionary_problem(size)
    moves = moves_for(dictionary, 4)
    rng = np.random.default_rng(batch)
    with jax.enable_x64(True):
        prior = Predictive(dictionary_model, num_samples=2 * BATCH)
        sites = jax.device_get(prior(jax.random.key(batch), jax.tree.map(jnp.array, data)))
    for k in range(BATCH):
        truth, state = (
            as_state({name: v[j] for name, v in sites.items()}, data) for j in (k, BATCH + k)
        )
        data = data._replace(y=sites["y"][k])
        run = partial(advance, rng, data.atoms, moves, *regression_of(data), state)
        run(1, 40 * thinning)
        found = []
        for _ in range(DRAWS):
            run(1, 4 * thinning)
            found.append(dictionary_quantities(state, data))
        yield dictionary_quantities(truth, data), pd.DataFrame(found)


def gibbs_replicates(prior, size, batch, thinning):
    with jax.enable_x64(True):
        data = jax.tree.map(jnp.array, small_problem(*SIZES[size], kind=size))
        for key in jax.random.split(jax.random.key(batch), BATCH):
            yield jax.device_get(one_replicate(MODELS[prior], data, key, thinning))


def ranks(prior, size, batch, thinning):
    replicates = (
        dictionary_replicates if prior == "dictionary" else partial(gibbs_replicates, prior)
    )
    rng = np.random.default_rng(batch)
    rows = []
    for truth, draws in replicates(size, batch, thinning):
        for name, value in truth.items():
            below = np.sum(draws[name] < value)
            tied = np.sum(draws[name] == value)
            rows.append({"quantity": name, "rank": below + rng.integers(tied + 1)})
    return rows


def uniformity(rank):
    """The p-value of a χ² test on BINS bins."""
    return chisquare(np.bincount(rank * BINS // (DRAWS + 1), minlength=BINS)).pvalue


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--prior", action="append", choices=[*MODELS, "dictionary"])
    parser.add_argument("--size", action="append", choices=list(SIZES))
    options = parser.parse_args()
    folder = study_folder(options, "calibration")
    batches, thinning = (1, 5) if options.quick else (10, 25)
    short = dict.fromkeys(FAMILIES, (min(batches, 3), min(thinning, 8)))
    cases = [
        {
            "prior": prior,
            "size": size,
            "batch": batch,
            "thinning": short.get(size, [0, thinning])[1],
        }
        for prior in options.prior or [*MODELS, "dictionary"]
        for size in options.size or SIZES
        for batch in range(short.get(size, [batches])[0])
    ]
    runs = run_study(ranks, cases, folder, options.jobs)
    p_values = runs.groupby(["quantity", "prior", "size"], sort=False)["rank"].agg(uniformity)
    table = p_values.map("{:.3f}".format).unstack(["prior", "size"], fill_value="–")
    publish(
        pd.DataFrame(table.to_numpy(), table.index, map(", ".join, table)).reset_index(),
        folder / "p.md",
    )
    if p_values.min() < 0.01 / len(p_values):
        raise SystemExit("Calibration fails at the 1% level, with Bonferroni's correction.")
    print(f"All {len(p_values)} tests pass at the 1% level, with Bonferroni's correction.")


if __name__ == "__main__":
    main()
