"""Simulated data: binaries, noise, gaps, and what else LISA will see."""
