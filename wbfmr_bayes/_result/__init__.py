"""The stages of an analysis, and its result as plain data and tables."""
