"""TDI 2 signals of galactic binaries on Keplerian orbits, from lisaorbits, lisagwresponse and pytdi alone."""

from collections.abc import Callable

import numpy as np
from astropy.coordinates import SkyCoord
from lisagwresponse import GalacticBinary
from lisaorbits import KeplerianOrbits
from numpy.typing import NDArray
from pytdi.michelson import X2_ETA, Y2_ETA, Z2_ETA
from scipy.interpolate import make_interp_spline

Array = NDArray[np.float64]
Source = dict[str, float]

LINKS = (12, 23, 31, 13, 32, 21)
MICHELSON = (X2_ETA, Y2_ETA, Z2_ETA)
TO_AE = np.array([[-1, 0, 1], [1, -2, 1]]) / np.sqrt([[2], [6]])

_BEFORE, _AFTER = 28, 16  # samples that pytdi's delays and interpolation reach at 10 s
_STRETCHES = 385
_CHECKED_SAMPLES = 2000


class Constellation:
    """The default Keplerian orbits in ecliptic axes, in which lisagwresponse's angles are ecliptic too."""

    def __init__(self, duration: float) -> None:
        times = np.linspace(-1e5, duration + 1e5, 1000)
        orbits = KeplerianOrbits()
        icrs = SkyCoord(*np.moveaxis(orbits.compute_position(times), -1, 0), unit="m", representation_type="cartesian")
        ecliptic = icrs.barycentricmeanecliptic.cartesian.xyz.value
        self.positions = {
            name: {craft: make_interp_spline(times, axis[:, craft - 1], 5) for craft in (1, 2, 3)}
            for name, axis in zip("xyz", ecliptic, strict=True)
        }
        travel = dict(zip(LINKS, orbits.compute_ltt(times, LINKS).T, strict=True))
        self.travel_times = {link: make_interp_spline(times, values, 5) for link, values in travel.items()}
        self.mean_delays = {f"D_{link}": values.mean() for link, values in travel.items()}

    def observer(self, times: Array, dt: float) -> Callable[[Source], Array]:
        """A function from a source to X, Y, Z (3, time). It is right away from the ends of evenly spaced stretches."""
        delays = {f"d_{link}": travel(times) for link, travel in self.travel_times.items()}
        rates = {f"d_{link}": travel(times, 1) for link, travel in self.travel_times.items()}
        built = [combination.build(delays, 1 / dt, rates) for combination in MICHELSON]

        def observe(source: Source) -> Array:
            binary = GalacticBinary(
                *(source[key] for key in ("amplitude", "frequency", "fdot", "phase", "inclination", "polarization")),
                ra=source["longitude"],
                dec=source["latitude"],
                orbits="keplerian",
                ltt=self.travel_times,
                **self.positions,
            )
            links = binary.compute_gw_response(times, LINKS).T
            measured = {f"eta_{link}": values for link, values in zip(LINKS, links, strict=True)}
            return np.array([combination(measured) for combination in built])

        return observe


class Signals:
    """Whole series, interpolated from the complex envelope at the middles of short stretches."""

    def __init__(self, constellation: Constellation, size: int, dt: float) -> None:
        self._times = dt * np.arange(size)
        self._knots = np.linspace(0, size * dt, _STRETCHES)
        stretches = self._knots[:, None] + dt * np.arange(-_BEFORE, _AFTER + 1)
        self._sparse = constellation.observer(stretches.ravel(), dt)
        # The envelope is least certain half way between two knots.
        self._checked = round(self._knots[100:102].mean() / dt) + np.arange(_CHECKED_SAMPLES)
        self._direct = constellation.observer(self._times[self._checked], dt)

    def series(self, source: Source) -> tuple[Array, float]:
        """X, Y, Z (3, sample), and their relative error on a stretch that is computed directly."""
        quadrature = source | {"phase": source["phase"] + np.pi / 2}
        real, imaginary = (self._sparse(each).reshape(3, _STRETCHES, -1)[..., _BEFORE] for each in (source, quadrature))
        envelope = (real + 1j * imaginary) * _carrier(source, self._knots).conj()
        spline = make_interp_spline(self._knots, envelope, 7, axis=1)
        series = (spline(self._times) * _carrier(source, self._times)).real
        inner = slice(_BEFORE, -_AFTER)
        direct = self._direct(source)[:, inner]
        return series, float(np.linalg.norm(series[:, self._checked[inner]] - direct) / np.linalg.norm(direct))


def _carrier(source: Source, times: Array) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * (source["frequency"] + source["fdot"] * times / 2) * times)
