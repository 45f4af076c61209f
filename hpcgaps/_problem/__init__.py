"""From a configuration to the data, noise models and bands that the sampler works with."""
