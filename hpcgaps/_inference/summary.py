"""What it takes to read a band's draws, in terms that JSON can hold.

From stored draws to labelled sources, their modes and their statistics.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcgaps._inference.modes import consistent_order, find_modes
from hpcgaps._instrument import sky
from hpcgaps._instrument.source import PERIODS, TWIN
from hpcgaps._types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Description:
    name: str
    columns: list[str]
    fixed: dict[str, float]
    ranges: dict[str, list[float]]
    """The flat priors whose edges may cut a posterior."""
    binary: bool = False
    fold: bool = False
    """Whether polarization + π/2 with phase + π is the same source."""
    truths: list[dict[str, float]] = field(default_factory=list)
    amplitude_prior: str | None = None
    """"physical", "gaussian", or "given" by the band's key `amplitude`."""
    amplitude_scale: float | None = None
    amplitude_range: list[float] | None = None
    linear: bool = False
    """Whether all four linear amplitudes have the Gaussian prior."""
    periodic: dict[str, list[float]] = field(default_factory=dict)
    """The range of each periodic parameter of a user's model."""
    noise_alone: bool = False
    """Whether no source at all is among the models."""
    frequencies: list[float] = field(default_factory=list)
    """The limits of a binary's prior, whatever its shape."""
    places: list[dict[str, float]] = field(default_factory=list)
    """Where its sources are expected, if that is known: within a "radius" of a direction's "x" and "y" in the ecliptic,
    and perhaps at a "frequency". This only tells them from their neighbours."""
    drift_shares: list[float] = field(default_factory=list)
    """For each source whose drift was located by a scan: the share of the prior of fdot that the band samples. The
    rest of the prior holds none of its posterior, so its evidence is that of the band times this share."""

    def period(self, parameter: str) -> float | None:
        if parameter in self.periodic:
            return self.periodic[parameter][1] - self.periodic[parameter][0]
        return PERIODS.get(parameter) if self.binary else None

    def origin(self, parameter: str) -> float:
        """Where a periodic parameter's period starts."""
        return self.periodic[parameter][0] if parameter in self.periodic else 0.0


Parameters = dict[str, Floats]

_CLEARLY_SHARPER = 0.2  # in the length of the mean phasor


@dataclass(frozen=True)
class SourceDraws:
    """One source's draws, each array with the shape (chain, draw)."""

    parameters: Parameters
    """Those that vary."""
    modes: Ints
    """The mode of each draw, from 0 for the heaviest."""

    @property
    def weights(self) -> Floats:
        return np.bincount(self.modes.ravel()) / self.modes.size


def name_draws(description: Description, table: Floats, equatorial: bool = False) -> list[SourceDraws]:
    """The sources of draws (chain, draw, source × column), in order of their median frequency."""
    shape, width = table.shape[:2], len(description.columns)
    table = table.reshape(shape[0] * shape[1], -1, width)
    if table.shape[1] > 1:
        table = _label(description, table)
    sources = []
    for own in table.swapaxes(0, 1):
        values = dict(zip(description.columns, own.T, strict=True))
        modes = find_modes(*_mode_features(description, values))
        if description.fold:
            values = _folded_by_mode(values, modes)
        if description.binary:
            values = tidy_angles(values, equatorial)
        varying = {name: draws.reshape(shape) for name, draws in values.items() if name not in description.fixed}
        sources.append(SourceDraws(varying, modes.reshape(shape)))
    return sources


def _label(description: Description, table: Floats) -> Floats:
    """Draws (draw, source, column) of binaries, with each source in the same place throughout."""
    values = dict(zip(description.columns, np.moveaxis(table, -1, 0), strict=True))
    phases = [2 * values["polarization"] + sign * values["phase"] for sign in (-1, 1)]  # of the circular waves
    features = np.stack([*_binary_features(description, values), *np.cos(phases), *np.sin(phases)], axis=-1)
    table = np.take_along_axis(table, consistent_order(features)[..., None], axis=1)
    return table[:, np.argsort(np.median(table[..., 0], axis=0), kind="stable")]


def _binary_features(description: Description, values: Parameters) -> list[Floats]:
    """Coordinates without seams, for all but the polarization and the phase."""
    features = [values["frequency"], values["fdot"], np.log(values["amplitude"]), np.cos(values["inclination"])]
    if not {"latitude", "longitude"} <= set(description.fixed):
        features += list(np.moveaxis(sky.unit_vector(values["latitude"], values["longitude"]), -1, 0))
    return features


def _mode_features(description: Description, values: Parameters) -> tuple[Floats, list[float | None]]:
    if not description.binary:
        return np.transpose(list(values.values())), [description.period(name) for name in values]
    features = _binary_features(description, values)
    angles = [] if description.fold else ["polarization", "phase"]
    periods: list[float | None] = [*[None] * len(features), *map(description.period, angles)]
    return np.transpose([*features, *(values[name] for name in angles)]), periods


def _folded_by_mode(values: Parameters, modes: Ints) -> Parameters:
    whole = {name: values[name].copy() for name in TWIN}
    for mode in range(modes.max() + 1):
        own = {name: values[name][modes == mode] for name in TWIN}
        for name, angles in folded(own, own).items():
            whole[name][modes == mode] = angles
    return values | whole


def folded(values: Parameters, draws: Parameters) -> Parameters:
    """Polarization + π/2 with phase + π is the same source. Take the one of the two that lies among the `draws`.

    The polarization decides, unless the phase is clearly better known, as at a pole of the ecliptic.
    """
    sharpness = {name: abs(np.exp(2j * np.pi / step * draws[name]).mean()) for name, step in TWIN.items()}
    name = "phase" if sharpness["phase"] > sharpness["polarization"] + _CLEARLY_SHARPER else "polarization"
    steps = np.rint((values[name] - _circular_mean(draws[name], TWIN[name])) / TWIN[name])
    return values | {name: values[name] - steps * step for name, step in TWIN.items()}


def tidy_angles(values: Parameters, equatorial: bool = False) -> Parameters:
    """Angles within their periods, and with `equatorial` the position in that frame too."""
    values = dict(values)
    if equatorial:
        values["declination"], values["right_ascension"] = sky.to_equatorial(values["latitude"], values["longitude"])
    return {name: own % PERIODS[name] if name in PERIODS else own for name, own in values.items()}


def unwrap(draws: Floats, period: float | None) -> Floats:
    """Angles within half a period of their circular mean; anything else as it is."""
    if period is None:
        return draws
    centre = _circular_mean(draws, period)
    return centre + (draws - centre + period / 2) % period - period / 2


def shortest(offsets: Any, period: float | None) -> Any:
    """Differences of angles, the short way round; any other differences as they are."""
    return (offsets + period / 2) % period - period / 2 if period else offsets


def statistics(draws: Floats, period: float | None, origin: float = 0.0) -> dict[str, float]:
    """An angle's mean and median lie within a period of `origin`; its quantiles stay on either side of the median."""
    line = unwrap(draws, period)
    low, median, high = np.quantile(line, [0.05, 0.5, 0.95])
    shift = (median - origin) // period * period if period else 0.0
    mean = origin + _circular_mean(draws - origin, period) if period else line.mean()
    values = mean, line.std(), median - shift, low - shift, high - shift
    return dict(zip(("mean", "std", "median", "q05", "q95"), map(float, values), strict=True))


def _circular_mean(values: Floats, period: float) -> float:
    """As `scipy.stats.circmean`, whose package takes 0.4 s to load."""
    return float(np.angle(np.exp(2j * np.pi / period * values).mean()) * period / (2 * np.pi) % period)
