"""This package simulates TDI data: binaries, the Galaxy, noise, glitches, mergers and gaps."""
