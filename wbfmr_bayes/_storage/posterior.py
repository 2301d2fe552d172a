"""The stored form of a posterior of the paper's model.

Its `idata` is stored under ArviZ's names, without the arrays that loading can rebuild exactly.
"""

from itertools import product

import numpy as np
import xarray as xr

from penalized._data import Sample
from penalized._inference import storage_type
from penalized._paper.fitting import WaveletFit
from penalized._types import Arrays
from wbfmr_bayes._models.atoms import Dictionary, groups_of
from wbfmr_bayes._models.priors import PriorSettings
from wbfmr_bayes._samplers.common.derived import BATCH, coefficients, from_atoms, settle
from wbfmr_bayes._samplers.common.diagnostics import Diagnostics
from wbfmr_bayes._samplers.common.inference_data import (
    derived_groups,
    function_variables,
    parameters_in,
)
from wbfmr_bayes._samplers.common.plan import (
    DEFAULT_DRAWS,
    DEFAULT_WARMUP,
    SamplerSettings,
    is_written,
)
from wbfmr_bayes._samplers.common.posterior import Posterior
from wbfmr_bayes._storage.values import (
    BY_SUBJECT,
    MANY_VALUES,
    Groups,
    Metadata,
    from_group,
    from_record,
    plain,
    to_group,
    to_record,
)

_SETTINGS = (
    *("basis", "n_jobs", "num_chains", "num_samples", "num_warmup", "prior", "random_state"),
    *("sampler", "thinning"),
)
_PRIORS = (
    *("weight_concentration", "sigma_df", "sigma_scale", "fixed_scale", "rate_mean", "decay"),
    *("sparsity_growth", "expected_atoms", "df_prior", "ratio_sd"),
)
_DIAGNOSTICS = ("divergences", "bfmi", "several_modes", "crowded")
_DIAGNOSTIC_COLUMNS = (
    *("parameter", "component"),
    *("r_hat", "ess_bulk", "ess_tail", "mcse", "mcse_ratio"),
)
_DENSITY = "atom_density"
_COEF_DIMS = ("chain", "draw", "component", "column")


def encode_posterior(posterior: Posterior, groups: Groups, sample: Sample | None) -> Metadata:
    """Add the posterior's arrays to `groups`, and return its JSON metadata.

    `sample` holds the training data if they are saved in the same file, and is otherwise None.
    """
    own = {name: node.to_dataset() for name, node in posterior.idata.children.items()}
    rebuilt = _drop_rebuildable(own, posterior, sample) if "seed" in posterior.idata.attrs else []
    groups |= {f"posteriors/{posterior.prior}/{name}": group for name, group in own.items()}
    groups[f"memberships/{posterior.prior}"] = xr.Dataset(
        {"responsibility": (BY_SUBJECT, posterior.responsibilities)}
    )
    settings = encode_settings(posterior.settings)
    record = {"settings": settings, "attributes": plain(posterior.idata.attrs), "rebuilt": rebuilt}
    if checks := posterior.checks:
        table = checks.table.reset_index()
        groups[f"diagnostics/{posterior.prior}"] = to_group(table, _DIAGNOSTIC_COLUMNS)
        record["diagnostics"] = to_record(checks, _DIAGNOSTICS)
    return record


def decode_posterior(
    metadata: Metadata, groups: Groups, mixture: WaveletFit, sample: Sample | None
) -> Posterior:
    """Return the posterior that `encode_posterior` was given, rebuilding what was left out."""
    settings = decode_settings(metadata["settings"])
    attributes = metadata["attributes"]
    prior = attributes["prior"]
    prefix = f"posteriors/{prior}/"
    own = {k.removeprefix(prefix): group for k, group in groups.items() if k.startswith(prefix)}
    if "coef" in (rebuilt := set(metadata.get("rebuilt", ()))):
        kept = own["standardised"]
        none = np.empty((*own["posterior"]["weight"].shape, 0))
        covariates = kept["covariate_columns"].values if "covariate_columns" in kept else none
        if "coef_function" in rebuilt:
            coef, functions = _sum_atoms(mixture, kept, covariates, attributes[_DENSITY])
            own["posterior"] = _function_dataset(mixture, functions).merge(own["posterior"])
        else:
            functions = _functions_in(mixture, own["posterior"])
            coef = coefficients(mixture.design, functions, covariates)
        kept = kept.drop_vars("covariate_columns", errors="ignore")
        own["standardised"] = kept.assign(coef=(_COEF_DIMS, coef))
    if sample and rebuilt - {"coef", "coef_function"}:
        draws = parameters_in(own["standardised"])
        own = derived_groups(mixture.design, draws, sample, attributes["seed"]) | own
    idata = xr.DataTree.from_dict(own)
    idata.attrs = attributes
    checks = None
    if "diagnostics" in metadata:
        table = from_group(groups[f"diagnostics/{prior}"], _DIAGNOSTIC_COLUMNS)
        table = table.set_index(["parameter", "component"])
        checks = Diagnostics(table, **from_record(metadata["diagnostics"], _DIAGNOSTICS))
    responsibilities = groups[f"memberships/{prior}"]["responsibility"].values
    return Posterior(mixture, settings, idata, responsibilities, checks)


def encode_settings(settings: SamplerSettings) -> Metadata:
    """Return the JSON record of a sampler's settings."""
    priors = settings.priors and to_record(settings.priors, _PRIORS)
    further = {
        "priors": priors,
        "default_warmup": not is_written(settings.num_warmup),
        "default_draws": not is_written(settings.num_samples),
    }
    return to_record(settings, _SETTINGS) | further


def decode_settings(record: Metadata) -> SamplerSettings:
    """Return the settings that `encode_settings` was given."""
    record = {"basis": "fixed"} | record  # Format 1 had only the fixed basis.
    priors = record["priors"] and PriorSettings(**from_record(record["priors"], _PRIORS))
    if record.get("default_warmup"):
        record["num_warmup"] = DEFAULT_WARMUP
    if record.get("default_draws"):
        record["num_samples"] = DEFAULT_DRAWS
    return SamplerSettings(**from_record(record, _SETTINGS), priors=priors)


def _drop_rebuildable(own: Groups, posterior: Posterior, sample: Sample | None) -> list[str]:
    """Remove from the groups in `own` what loading can rebuild bit for bit, and return its names.

    The candidates are the groups that follow from the draws and the data, large functions that
    follow from the atoms, and coefficients that follow from the atoms or the functions.
    """
    mixture = posterior.mixture
    standardised = own["standardised"]
    names = []
    if sample:
        draws = parameters_in(standardised)
        derived = derived_groups(mixture.design, draws, sample, posterior.idata.attrs["seed"])
        names = [name for name in derived if name in own and derived[name].identical(own[name])]
    for name in names:
        del own[name]
    coef = standardised["coef"].values
    functions = _functions_in(mixture, own["posterior"])
    covariates = coef[..., mixture.design.covariate_span]
    if "atoms" in standardised and coef.size > MANY_VALUES:
        summed = _sum_atoms(mixture, standardised, covariates, posterior.idata.attrs[_DENSITY])
        pairs = zip((coef, *functions.values()), (summed[0], *summed[1].values()), strict=True)
        if all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            stored = _function_dataset(mixture, functions).data_vars
            own["posterior"] = own["posterior"].drop_vars(list(stored))
            names.append("coef_function")
    if "coef_function" not in names:
        # A mismatch usually shows in the first draw, so that cheap check comes first.
        for part in (np.s_[:, :1], np.s_[:, :]):
            some = {name: values[part] for name, values in functions.items()}
            if not np.array_equal(coefficients(mixture.design, some, covariates[part]), coef[part]):
                return names
    own["standardised"] = standardised.drop_vars("coef")
    if covariates.size:
        own["standardised"]["covariate_columns"] = (*_COEF_DIMS[:3], "covariate"), covariates
    return [*names, "coef"]


def _sum_atoms(
    mixture: WaveletFit, standardised: xr.Dataset, covariates: np.ndarray, density: int
) -> tuple[np.ndarray, Arrays]:
    """Rebuild draws from their atoms and heights, exactly as the sampler gave them.

    Return the coefficients (chain, draw, C, p), and the functions by predictor. `covariates` holds
    the draws of the covariates' coefficients, (chain, draw, C, q).
    """
    design = mixture.design
    atoms = standardised["atoms"]
    heights = standardised["heights"]
    dictionary = Dictionary(design, mixture.shifts[0].choice.wavelet, groups_of(design, density))
    lead = atoms.shape[:3]
    dtype = storage_type(int(np.prod(lead)) * design.n_columns)
    coef: np.ndarray = np.empty((*lead, design.n_columns), dtype)
    coef[..., design.covariate_span] = covariates
    functions: Arrays = {
        k: np.empty((*lead, *block.domain.packed_shape), dtype)
        for k, block in design.blocks.items()
    }
    for c, at in product(range(lead[0]), range(0, lead[1], BATCH)):
        part = np.s_[c, at : at + BATCH]
        columns, own = from_atoms(dictionary, atoms.values[part], heights.values[part], dtype)
        coef[part][..., : design.covariate_span.start] = columns
        for name, values in own.items():
            functions[name][part] = values
    return settle(design, coef, functions)


def _functions_in(mixture: WaveletFit, draws: xr.Dataset) -> Arrays:
    """Return the functions in `draws` as arrays, by predictor."""
    return {k: draws[name].values for k, (name, _) in function_variables(mixture.layout).items()}


def _function_dataset(mixture: WaveletFit, functions: Arrays) -> xr.Dataset:
    """Return draws of the functions as a dataset, named and labelled as in `idata`."""
    arrays = {
        name: xr.DataArray(functions[k], axes, (*_COEF_DIMS[:3], *axes))
        for k, (name, axes) in function_variables(mixture.layout).items()
    }
    return xr.Dataset(arrays)
