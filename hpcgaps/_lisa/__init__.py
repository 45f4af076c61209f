"""The instrument and its sources: orbits, response, noise spectra."""
