"""The search for an unknown number of binaries: tiles, a greedy stage, and a reversible-jump chain."""
