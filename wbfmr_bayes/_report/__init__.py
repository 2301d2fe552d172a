"""The report on a result: its sentences, its figures and its HTML page."""
