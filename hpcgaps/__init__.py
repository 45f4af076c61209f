"""Bayesian parameter estimation for LISA data with gaps."""

__version__ = "0.1.0"
