"""Priors: the R of the objective `misfit(A x) + lambda R(x)`."""
