"""The draws that are used and saved, where a fixed basis gives too many to keep."""

import xarray as xr

# Draws are thinned until their coefficients take about `_MOST_VALUES` numbers, but never to fewer
# than `_FEWEST_DRAWS`, since the bands are computed from them.
_FEWEST_DRAWS = 1000
_MOST_VALUES = 2**23


def evenly_thinned(idata: xr.DataTree) -> xr.DataTree:
    """Return `idata` itself if it is small, and otherwise every k-th draw of each chain."""
    coef = idata["standardised"].dataset["coef"]
    n_draws = coef.sizes["chain"] * coef.sizes["draw"]
    step = min(-(-coef.size // _MOST_VALUES), n_draws // _FEWEST_DRAWS)
    if step < 2:
        return idata
    thinned = idata.isel(draw=slice(None, None, step), missing_dims="ignore").copy(deep=True)
    thinned.attrs = {**idata.attrs, "draws_sampled": coef.sizes["draw"]}
    return thinned
