"""What both models share after a fit: forecasts, held-out errors, draws, bands and regions."""

from penalized._inference.bands import Band, are_enough, band_from, sign_of, tails
from penalized._inference.draws import (
    Draws,
    difference_label,
    packed_functions,
    scalars_of,
    storage_type,
)
from penalized._inference.forecast import COVERAGE, Forecast
from penalized._inference.held_out import (
    BEST,
    CHOSEN,
    COVARIATES,
    MEAN_ONLY,
    NOTHING_TUNED,
    PLS,
    SINGLE,
    error_table,
    gathered,
    held_out,
)
from penalized._inference.outside import checked_columns, description_table
from penalized._inference.plot import (
    colour,
    draw_image,
    flatten,
    new_axes,
    outline,
    pick_predictor,
    plot_functions,
    strongest_slice,
)
from penalized._inference.regions import REGION_COLUMNS, Place, joined_regions
from penalized._inference.scalars import FURTHER_EFFECTS, FURTHER_SCALARS, GATE_EFFECT, name_scalars
