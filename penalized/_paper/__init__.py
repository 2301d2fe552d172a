"""The paper's model: a mixture of straight regressions, fitted by a penalized EM."""
