"""Inference from a fitted mixture: predictions, draws, bands, regions and held-out errors."""
