"""From a band's stored draws to labelled sources, their modes and their statistics.

Angles, in radians, need care throughout: they are periodic, and a binary has a twin, with polarization + π/2 and
phase + π, that gives the same signal. "Folding" replaces each draw by whichever of the two lies among the others.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcgaps._inference.modes import consistent_order, find_modes
from hpcgaps._instrument import sky
from hpcgaps._instrument.source import PERIODS, SAME_SIGNAL_SHIFT
from hpcgaps._types import Floats, Ints

Parameters = dict[str, Floats]
"""Draws by the name of their parameter."""

# By this much must the phase's mean phasor be longer than the polarization's, for the phase to decide the folding.
# The margin keeps chance from deciding when the two are known equally well.
_CLEARLY_SHARPER = 0.2


@dataclass(frozen=True, kw_only=True)
class Description:
    """What it takes to read a band's draws without its configuration. It is stored as JSON."""

    name: str
    columns: list[str]
    """The names of one source's parameters, in the order of the stored columns."""
    fixed: dict[str, float]
    """The values of the parameters that are not sampled."""
    ranges: dict[str, list[float]]
    """The limits of the flat priors whose edges may cut a posterior."""
    binary: bool = False
    """Whether the sources are galactic binaries, and not a user's model."""
    fold: bool = False
    """Whether polarization + π/2 with phase + π, which is the same source, lies within the prior too."""
    truths: list[dict[str, float]] = field(default_factory=list)
    """The parameters of the sources that were injected into the band, if the data state them."""
    amplitude_prior: str | None = None
    """The prior is "physical", "gaussian", or "given" by the band's key `amplitude`."""
    amplitude_scale: float | None = None
    """The width of the Gaussian prior, as a strain."""
    amplitude_range: list[float] | None = None
    """The limits of the physical prior, as strains."""
    linear: bool = False
    """Whether all four linear amplitudes have the Gaussian prior."""
    periodic: dict[str, list[float]] = field(default_factory=dict)
    """The range of each periodic parameter of a user's model."""
    noise_alone: bool = False
    """Whether the band's models include one without any source."""
    frequencies: list[float] = field(default_factory=list)
    """The limits, in Hz, of a binary's prior of frequency, whatever its shape."""
    places: list[dict[str, float]] = field(default_factory=list)
    """Where the sources are expected, if that is known: within a "radius" of the ecliptic components "x" and "y" of a
    unit vector, and perhaps at a "frequency". This serves only to tell them from their neighbours."""
    drift_shares: list[float] = field(default_factory=list)
    """The share of the prior of fdot that the band samples, for each source whose drift was located by a scan. The
    rest of the prior holds none of its posterior, so its evidence is that of the band times this share."""

    def period(self, parameter: str) -> float | None:
        """Return the period of a parameter, or None if it has none."""
        if parameter in self.periodic:
            return self.periodic[parameter][1] - self.periodic[parameter][0]
        return PERIODS.get(parameter) if self.binary else None

    def origin(self, parameter: str) -> float:
        """Return the value at which a periodic parameter's period starts."""
        return self.periodic[parameter][0] if parameter in self.periodic else 0.0


@dataclass(frozen=True)
class SourceDraws:
    """One source's draws, each array with the shape (chain, draw)."""

    parameters: Parameters
    """The draws of the parameters that are not fixed."""
    modes: Ints
    """The mode of each draw, from 0 for the heaviest."""

    @property
    def weights(self) -> Floats:
        """The share of the draws that each mode holds."""
        return np.bincount(self.modes.ravel()) / self.modes.size


def split_sources(description: Description, table: Floats, equatorial: bool = False) -> list[SourceDraws]:
    """Split draws (chain, draw, source × column) into their sources, in order of median frequency.

    With `equatorial`, binaries also get their declination and right ascension.
    """
    shape, width = table.shape[:2], len(description.columns)
    table = table.reshape(shape[0] * shape[1], -1, width)
    if table.shape[1] > 1:
        table = _relabel(description, table)
    sources = []
    for source_table in table.swapaxes(0, 1):
        values = dict(zip(description.columns, source_table.T, strict=True))
        modes = find_modes(*_mode_features(description, values))
        if description.fold:
            values = _folded_by_mode(values, modes)
        if description.binary:
            values = wrap_angles(values, equatorial)
        varying = {name: draws.reshape(shape) for name, draws in values.items() if name not in description.fixed}
        sources.append(SourceDraws(varying, modes.reshape(shape)))
    return sources


def describe_modes(description: Description, source: SourceDraws) -> list[dict[str, Any]]:
    """Return each mode's weight and the statistics within it, the heaviest first."""
    return [
        {
            "weight": float(weight),
            "parameters": {
                name: statistics(values[source.modes == mode], description.period(name), description.origin(name))
                for name, values in source.parameters.items()
            },
        }
        for mode, weight in enumerate(source.weights)
    ]


def _relabel(description: Description, table: Floats) -> Floats:
    """Reorder the binaries in each draw (draw, source, column), so that each keeps one place throughout."""
    values = dict(zip(description.columns, np.moveaxis(table, -1, 0), strict=True))
    phases = [2 * values["polarization"] + sign * values["phase"] for sign in (-1, 1)]  # of the circular polarizations
    features = np.stack([*_binary_features(description, values), *np.cos(phases), *np.sin(phases)], axis=-1)
    table = np.take_along_axis(table, consistent_order(features)[..., None], axis=1)
    return table[:, np.argsort(np.median(table[..., 0], axis=0), kind="stable")]


def _binary_features(description: Description, values: Parameters) -> list[Floats]:
    """Return coordinates without jumps for all of a binary's parameters but the polarization and the phase."""
    features = [values["frequency"], values["fdot"], np.log(values["amplitude"]), np.cos(values["inclination"])]
    if not {"latitude", "longitude"} <= set(description.fixed):
        features += list(np.moveaxis(sky.unit_vector(values["latitude"], values["longitude"]), -1, 0))
    return features


def _mode_features(description: Description, values: Parameters) -> tuple[Floats, list[float | None]]:
    """Return the coordinates (draw, feature) in which modes are sought, and their periods. Twins make no modes."""
    if not description.binary:
        return np.transpose(list(values.values())), [description.period(name) for name in values]
    features = _binary_features(description, values)
    angles = [] if description.fold else ["polarization", "phase"]
    periods: list[float | None] = [*[None] * len(features), *map(description.period, angles)]
    return np.transpose([*features, *(values[name] for name in angles)]), periods


def _folded_by_mode(values: Parameters, modes: Ints) -> Parameters:
    """Fold the polarization and the phase, in each mode separately."""
    result = {name: values[name].copy() for name in SAME_SIGNAL_SHIFT}
    for mode in range(modes.max() + 1):
        in_mode = {name: values[name][modes == mode] for name in SAME_SIGNAL_SHIFT}
        for name, angles in folded(in_mode, in_mode).items():
            result[name][modes == mode] = angles
    return values | result


def folded(values: Parameters, draws: Parameters) -> Parameters:
    """Return the `values`, each replaced by its twin if that lies nearer to the mean of the `draws`.

    The polarization decides, unless the phase is clearly better known, as at a pole of the ecliptic.
    """
    sharpness = {name: abs(np.exp(2j * np.pi / step * draws[name]).mean()) for name, step in SAME_SIGNAL_SHIFT.items()}
    name = "phase" if sharpness["phase"] > sharpness["polarization"] + _CLEARLY_SHARPER else "polarization"
    steps = np.rint((values[name] - _circular_mean(draws[name], SAME_SIGNAL_SHIFT[name])) / SAME_SIGNAL_SHIFT[name])
    return values | {name: values[name] - steps * step for name, step in SAME_SIGNAL_SHIFT.items()}


def wrap_angles(values: Parameters, equatorial: bool = False) -> Parameters:
    """Return the values with every angle within its period. With `equatorial`, add the sky position in that frame."""
    values = dict(values)
    if equatorial:
        values["declination"], values["right_ascension"] = sky.to_equatorial(values["latitude"], values["longitude"])
    return {name: draws % PERIODS[name] if name in PERIODS else draws for name, draws in values.items()}


def unwrap(draws: Floats, period: float | None) -> Floats:
    """Return angles within half a period of their circular mean. Draws without a period stay as they are."""
    if period is None:
        return draws
    centre = _circular_mean(draws, period)
    return centre + (draws - centre + period / 2) % period - period / 2


def shortest(offsets: Any, period: float | None) -> Any:
    """Return differences of angles the short way round. Differences without a period stay as they are."""
    return (offsets + period / 2) % period - period / 2 if period else offsets


def statistics(draws: Floats, period: float | None, origin: float = 0.0) -> dict[str, float]:
    """Return the mean, the standard deviation, the median, and the 5% and 95% quantiles of the draws.

    An angle's mean and median lie within one period above `origin`, and its quantiles stay on either side of the
    median.
    """
    unwrapped = unwrap(draws, period)
    low, median, high = np.quantile(unwrapped, [0.05, 0.5, 0.95])
    shift = (median - origin) // period * period if period else 0.0
    mean = origin + _circular_mean(draws - origin, period) if period else unwrapped.mean()
    values = mean, unwrapped.std(), median - shift, low - shift, high - shift
    return dict(zip(("mean", "std", "median", "q05", "q95"), map(float, values), strict=True))


def _circular_mean(values: Floats, period: float) -> float:
    """Return the mean direction, from 0 to `period`, as `scipy.stats.circmean` does. That takes 0.4 s to import."""
    return float(np.angle(np.exp(2j * np.pi / period * values).mean()) * period / (2 * np.pi) % period)
