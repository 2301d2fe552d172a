"""What both models share after a fit: forecasts, held-out errors, draws, bands and regions."""

from penalized._inference.bands import Band, are_enough, sign_of, tails
from penalized._inference.draws import Draws, scalars_of, storage_type
from penalized._inference.plot import colour, draw_image, new_axes, pick_predictor, strongest_slice
from penalized._inference.regions import REGION_COLUMNS, Place
from penalized._inference.scalars import FURTHER_EFFECTS, FURTHER_SCALARS, name_scalars
