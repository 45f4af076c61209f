"""The Galaxy: an unknown number of binaries, found greedily and sampled by reversible jumps."""
