"""This package models LISA and its sources: the orbits, the TDI response and the noise spectra."""
