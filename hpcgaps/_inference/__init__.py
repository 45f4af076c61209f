"""Likelihoods, priors, the noise spline, tempered ensembles and their diagnostics."""
