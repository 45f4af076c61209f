"""LISA and its sources: orbits, the TDI response and the noise spectra."""
