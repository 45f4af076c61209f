"""This package models a channel's PSD, samples it from the residual, and derives whitening filters from it."""
