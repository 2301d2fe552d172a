"""The penalized EM on a plain matrix: two compiled solvers for one objective."""
