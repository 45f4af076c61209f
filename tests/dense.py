"""References by dense algebra and quadrature. Nothing here uses the product's bases, filters or kernels."""

import dataclasses

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from hpcgaps._instrument import tdi
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import Source, extrinsic_parameters


def autocovariance(psd, dt, length):
    """Of noise that is periodic over `length` samples, whose bin 0 is as loud as bin 1."""
    frequencies = np.maximum(np.arange(length // 2 + 1), 1) / (length * dt)
    return np.fft.irfft(psd(frequencies), length) / (2 * dt)


def conditional(covariance, missing, data):
    """The mean and covariance of the missing samples."""
    cross = covariance[np.ix_(missing, ~missing)]
    gain = linalg.solve(covariance[np.ix_(~missing, ~missing)], cross.T, assume_a="pos").T
    return gain @ data[~missing], covariance[np.ix_(missing, missing)] - gain @ cross.T


def whitener(covariance, missing):
    """The function that whitens the observed rows of its argument."""
    observed = np.flatnonzero(~missing)
    factor = linalg.cholesky(covariance[np.abs(observed[:, None] - observed)], lower=True)
    return lambda columns: linalg.solve_triangular(factor, columns[observed], lower=True)


def polarizations(frequency, latitude, longitude, times, fdot=0.0, channel="X", generation=1.5):
    """Envelopes (time, 2) for a+ = 1 and for a× = 1."""
    source = Source(frequency, latitude, longitude, 1.0, np.pi / 2, 0.0, np.pi, fdot)
    both = (source, dataclasses.replace(source, polarization=np.pi / 4))
    return np.stack([tdi.envelope(each, equal_arm, times, channel, generation) for each in both], axis=1)


def design(frequency, latitude, longitude, times, **more):
    """The signals (time, 4) of the four real amplitudes."""
    waves = (
        polarizations(frequency, latitude, longitude, times, **more) * np.exp(2j * np.pi * frequency * times)[:, None]
    )
    return waves.conj().view(float)


def log_marginal(whitened_design, whitened_data):
    """ln L over that of noise, with amplitudes of unit variance integrated out."""
    matrix = whitened_design.T @ whitened_design + np.eye(whitened_design.shape[1])
    vector = whitened_design.T @ whitened_data
    return 0.5 * (vector @ np.linalg.solve(matrix, vector) - np.linalg.slogdet(matrix)[1])


class Quadrature:
    """One source's posterior on a grid over the band and the whole sky, for a year of low-frequency data."""

    def __init__(self, data, dt, covariance, band, scale, points=(100, 40, 80)):
        times, centre = dt * np.arange(len(data)), np.mean(band)
        knots = np.linspace(0, times[-1], 72)
        waves = CubicSpline(knots, np.eye(len(knots)))(times) * np.exp(2j * np.pi * centre * times)[:, None]
        whiten = whitener(covariance, np.isnan(data))
        columns = whiten(np.hstack([waves.real, -waves.imag]))
        gram, projection = columns.T @ columns, columns.T @ whiten(data)

        limits = (band, (-np.pi / 2, np.pi / 2), (0, 2 * np.pi))
        self.axes = [
            low + (high - low) * (np.arange(n) + 0.5) / n for (low, high), n in zip(limits, points, strict=True)
        ]
        slide = scale * np.exp(2j * np.pi * np.outer(self.axes[0] - centre, knots))
        self.matrices, self.vectors = np.empty((*points, 4, 4)), np.empty((*points, 4))
        for i, j in np.ndindex(points[1:]):
            values = slide[:, None] * polarizations(centre, self.axes[1][i], self.axes[2][j], knots).T
            values = np.stack([values, 1j * values], axis=2).reshape(points[0], 4, -1)
            values = np.concatenate([values.real, values.imag], axis=2)
            weighted = (values.reshape(-1, len(gram)) @ gram).reshape(values.shape)
            self.matrices[:, i, j], self.vectors[:, i, j] = weighted @ values.mT + np.eye(4), values @ projection
        self.means = np.linalg.solve(self.matrices, self.vectors[..., None])[..., 0]
        logs = 0.5 * ((self.means * self.vectors).sum(-1) - np.linalg.slogdet(self.matrices)[1])
        weights = np.exp(logs - logs.max()) * (np.cos(self.axes[1]) / np.cos(self.axes[1]).mean())[:, None]
        self.log_evidence = logs.max() + np.log(weights.mean())
        self.weights, self.scale = weights / weights.sum(), scale

    def draws(self, count=100_000):
        random = np.random.default_rng(0)
        cells = np.unravel_index(random.choice(self.weights.size, count, p=self.weights.ravel()), self.weights.shape)
        factors = np.linalg.cholesky(np.linalg.inv(self.matrices[cells]))
        amplitudes = self.means[cells] + (factors @ random.standard_normal((count, 4, 1)))[..., 0]
        extrinsic = extrinsic_parameters(self.scale * amplitudes.view(complex)).T
        names = ("frequency", "latitude", "longitude", "amplitude", "inclination", "polarization", "phase")
        return dict(
            zip(names, [*(axis[cell] for axis, cell in zip(self.axes, cells, strict=True)), *extrinsic], strict=True)
        )
