"""The stored form of the flexible model's posterior: its `idata`, without large functions."""

import xarray as xr

from penalized._paper.fitting import WaveletFit
from wbfmr_bayes._models.atoms import Dictionary, groups_of
from wbfmr_bayes._samplers.common.inference_data import KNOWN_FUNCTION, function_variables
from wbfmr_bayes._samplers.common.posterior import Posterior
from wbfmr_bayes._samplers.flexible.draws import functions_of
from wbfmr_bayes._storage.posterior import decode_settings, encode_settings
from wbfmr_bayes._storage.values import MANY_VALUES, Groups, Metadata, plain

_PREFIX = "best_posterior/"


def encode_best_posterior(posterior: Posterior, groups: Groups) -> Metadata:
    """Add the posterior's arrays to `groups`, and return its JSON metadata.

    Draws of the functions are left out if they are large, since the atoms can rebuild them.
    """
    own = {name: node.to_dataset() for name, node in posterior.idata.children.items()}
    stems = ("coef_function", KNOWN_FUNCTION)
    names = [name for name in own["posterior"].data_vars if str(name).startswith(stems)]
    if sum(own["posterior"][name].size for name in names) > MANY_VALUES:
        own["posterior"] = own["posterior"].drop_vars(names)
    groups |= {_PREFIX + name: group for name, group in own.items()}
    settings = encode_settings(posterior.settings)
    return {"settings": settings, "attributes": plain(posterior.idata.attrs)}


def decode_best_posterior(record: Metadata, groups: Groups, mixture: WaveletFit) -> Posterior:
    """Return the posterior that `encode_best_posterior` was given, whose EM is `mixture`."""
    own = {k.removeprefix(_PREFIX): group for k, group in groups.items() if k.startswith(_PREFIX)}
    variables = function_variables(mixture.layout)
    if not all(name in own["posterior"] for name, _ in variables.values()):
        atoms = groups_of(mixture.design, record["attributes"]["atom_density"])
        dictionary = Dictionary(mixture.design, mixture.shifts[0].choice.wavelet, atoms)
        own["posterior"].update(functions_of(mixture.layout, dictionary, own["standardised"]))
    idata = xr.DataTree.from_dict(own)
    idata.attrs = record["attributes"]
    probabilities = own["memberships"]["probability"].values
    return Posterior(mixture, decode_settings(record["settings"]), idata, probabilities)
