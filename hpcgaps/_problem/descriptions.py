"""What was understood of a problem: in words for the log, and as records for the results."""

import bisect
import operator

import numpy as np

from hpcgaps._blocks.bands.band import Band
from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._config.band import BandSettings
from hpcgaps._inference.summary import Description
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.orbits import orbits_name
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._instrument.source import INTRINSIC
from hpcgaps._intervals import find_runs
from hpcgaps._problem.problem import Problem

_UNHEARD_OF_SNR = 10_000
_PLACE_DRAWS = 256


def in_words(problem: Problem) -> list[str]:
    """A line for the data, for each channel and for each band."""
    series = problem.series
    orbits = "unstated" if "orbits" in series.unstated else orbits_name(series.orbits)
    lines = [
        f"Data: {series.name}, TDI {series.tdi:g}, {orbits} orbits; {series.size:,} samples "
        f"every {series.dt:g} s from t = {series.t0:.10g} s, {series.duration / DAY:.2f} days."
    ]
    for name, missing in zip(series.channels, series.missing, strict=True):
        lengths = np.diff(find_runs(missing)).ravel() * series.dt
        longest = f", the longest {lengths.max():,.0f} s" if len(lengths) else ""
        count = "1 gap" if len(lengths) == 1 else f"{len(lengths)} gaps"
        lines.append(f"Channel {name}: {count}{longest}; {lengths.sum() / series.duration:.2%} missing.")
    if problem.searched:
        lines.append("Search: {:.9g} to {:.9g} Hz.".format(*problem.searched))
    return lines + [_band_in_words(*each) for each in zip(problem.bands.bands, problem.entries, strict=True)]


def _band_in_words(band: Band, entry: BandSettings) -> str:
    line = f"Band {band.name}: samples {', '.join(band.prior.sampled) or 'the amplitudes only'}"
    if isinstance(band, BinaryBand):
        if band.possible_drift and band.possible_drift.snr < _UNHEARD_OF_SNR:
            line += f", and fdot if the SNR is over {band.possible_drift.snr:.0f}"
        frequency = band.prior.marginals["frequency"]
        line += f"; {frequency.low:.9g} to {frequency.high:.9g} Hz; sources = {list(entry.sources)}"
        line += f"; {band.basis.size} nodes"
        if band.amplitude_prior:
            line += f"; {band.amplitude_prior.describe()}"
    return f"{line}."


def describe_bands(problem: Problem) -> list[Description]:
    return [_describe(*each, problem) for each in zip(problem.bands.bands, problem.entries, strict=True)]


def _describe(band: Band, entry: BandSettings, problem: Problem) -> Description:
    marginals, series = band.prior.marginals, problem.series
    ranges = {name: [own.low, own.high] for name, own in marginals.items() if own.shape == "flat"}
    if not isinstance(band, BinaryBand):
        periodic = {name: ranges.pop(name) for name in dict.fromkeys(entry.periodic)}
        return Description(
            name=band.name, columns=list(band.columns), fixed=band.fixed(), ranges=ranges, periodic=periodic
        )
    frequency = marginals["frequency"]
    slack = 0.5 / series.duration * (frequency.shape == "fixed")
    truths = [t for t in series.truths if frequency.low - slack <= t["frequency"] <= frequency.high + slack]
    prior = band.amplitude_prior
    amplitude = prior.of_amplitude() if prior else None
    return Description(
        name=band.name,
        columns=list(band.columns),
        fixed=band.fixed(),
        ranges={name: own for name, own in ranges.items() if name in ("frequency", "fdot")},
        binary=True,
        fold=entry.polarization is None and entry.phase is None,
        truths=sorted(truths, key=lambda truth: truth["frequency"]),
        amplitude_prior=prior.name if prior else "given",
        amplitude_scale=amplitude.width if amplitude and amplitude.shape == "rayleigh" else None,
        amplitude_range=[amplitude.low, amplitude.high] if amplitude and amplitude.shape == "log" else None,
        linear=prior is not None and not prior.isotropic and tuple(marginals) == INTRINSIC,
        noise_alone=0 in entry.sources,
        frequencies=[frequency.low, frequency.high],
        places=_places(band, problem.places),
        drift_shares=list(band.drift_shares),
    )


def _places(band: BinaryBand, listed: list[dict[str, float]]) -> list[dict[str, float]]:
    """That of the band's own sky prior, or else those of the catalogue in its range."""
    if band.prior.free_sky:
        frequency, key = band.prior.marginals["frequency"], operator.itemgetter("frequency")
        return listed[
            bisect.bisect_left(listed, frequency.low, key=key) : bisect.bisect(listed, frequency.high, key=key)
        ]
    points = band.prior.physical(band.prior.draw((_PLACE_DRAWS,), np.random.default_rng(0)))[:, 0]
    level = unit_vector(points[:, 2], points[:, 3])[:, :2]
    x, y = level.mean(axis=0).tolist()
    return [{"x": x, "y": y, "radius": float(np.linalg.norm(level - [x, y], axis=1).max())}]
