"""The residual in a narrow strip of frequency, as a short series in time: what a tile of the search sees.

There the noise is white, so G is a weight at each time. Long gaps get no weight, which integrates them out. Short gaps
keep their draws. Strips lie on a circle an eighth longer than the data's, in whose spare part a signal can fade slowly
enough to stay within its strip. Times and phases count from the middle sample.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.channel import Channel
from hpcgaps._types import Complexes, Floats

OVERSAMPLING = 4.4
"""Points in a strip for each bin of its reach. The product of two signals needs 4, and the rest is for its taper."""

_LEAST_WEIGHT = 0.01  # of the highest; the weights ring about zero in a gap


@dataclass(frozen=True)
class Strip:
    centre: int
    """Its carrier, as a bin of the longer circle."""
    points: int

    @property
    def bins(self) -> slice:
        return slice(self.centre - self.points // 2, self.centre + self.points // 2)


@dataclass(frozen=True)
class StripData:
    """For a signal of envelope h, ln L = Σ Re(h* residual) − ½ weight |h|². Both are (…, time)."""

    residual: Complexes
    weight: Floats

    @property
    def power(self) -> float:
        """The residual's χ², which bounds the SNR² of any signal in it."""
        seen = self.weight > _LEAST_WEIGHT * self.weight.max(axis=-1, keepdims=True)
        return float(np.sum(np.abs(self.residual[seen]) ** 2 / self.weight[seen]))


def longer(circle: Circle) -> Circle:
    return replace(circle, length=circle.length // 8 * 9)


def take_out_sources(channel: Channel, first: int, spectrum: Complexes) -> None:
    """Subtract Re Σ spectrum · exp(2πi f t), over the longer circle's bins from the `first` on."""
    circle, length = channel.circle, longer(channel.circle).length
    whole = np.zeros(first + len(spectrum), np.result_type(channel.residual, 1j))
    whole[first:] = spectrum * (length / 2)
    channel.take_out("sources", np.roll(fft.irfft(whole, length), circle.size // 2)[: circle.length])
