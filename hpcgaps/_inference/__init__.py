"""Tempered ensembles, their moves and priors, and what their draws show."""
