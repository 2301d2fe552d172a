"""The EM's search over the number of components, the basis and the penalty."""

from penalized._paper.search.task import penalty_weights
