"""The steps that turn checked data and settings into a fitted mixture."""
