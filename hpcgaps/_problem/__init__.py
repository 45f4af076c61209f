"""From a configuration to the data, the noise models and the blocks of a fit. All bad input is found here."""
