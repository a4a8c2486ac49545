"""The inverse problem: likelihoods, priors, solvers and the choice of lambda."""
