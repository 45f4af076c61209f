"""Priors and likelihoods of signals: galactic binaries, and users' own models."""
