"""Our amplitude-marginalised likelihood against the faster peer's waveform alone, per source.

Our mismatch is the worst of a dozen sources; the peer's is its mean over 60. Each line also gives the ratio against
a peer with fewer bins and a mismatch of 1%, which is enough for a search but biases a posterior at SNR 46.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from cases import COMPLETE, KNOWN_PSD, completed_likelihood, example
from peer import Peer, peer
from sources import BAND_WIDTH, PEER_MISMATCH, as_source, draw_sources, node_values
from table import Line, speed_up
from timing import interleave, seconds_per_call

from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._instrument import tdi
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._types import Floats

FREQUENCIES = (2e-4, 2e-3, 1e-2)
BATCHES = (60, 1000)
PEER_BATCHES = (60, 250, 1000)
OUR_MISMATCH = 1e-6
ROUGH_MISMATCH = 1e-2
_READING = 0.1  # seconds


@dataclass(frozen=True)
class _Setting:
    label: str
    mismatch: float
    clock: Callable[[], float]


def measure(quick: bool) -> Iterator[Line]:
    cases = list(itertools.product(FREQUENCIES, ("X", "AE")))
    with peer("waveforms") as call:
        for frequency, channels in cases[-1:] if quick else cases:
            yield from _case(call, frequency, channels, rounds=1 if quick else 5)


def _case(call: Peer, frequency: float, channels: str, rounds: int) -> Iterator[Line]:
    band = f"band.frequency={[frequency - BAND_WIDTH / 2, frequency + BAND_WIDTH / 2]}"
    keys = band, "band.fdot=0", f"simulation.source.frequency={frequency}", f"simulation.channels={list(channels)}"
    likelihood = completed_likelihood(example(COMPLETE, KNOWN_PSD, *keys))
    sources = draw_sources(frequency, max(*BATCHES, *PEER_BATCHES))
    mismatch = max(_mismatch(likelihood, row) for row in sources[:12])
    rough, fine = _fastest_peers(call, channels, sources)

    def ours(batch: int) -> float:
        parameters = sources[:batch, None, :4].copy()
        likelihood.at(parameters)
        return seconds_per_call(lambda: likelihood.at(parameters), _READING) / batch

    def near_a_source() -> float:
        prior, random = likelihood.band.prior, np.random.default_rng(0)
        points = 0.4 + 1e-3 * random.standard_normal((max(BATCHES), prior.dimensions))
        evaluate = likelihood.near(prior, points[0], functools.partial(likelihood, prior))
        return seconds_per_call(lambda: evaluate(points), _READING) / len(points)

    clocks = [*(functools.partial(ours, batch) for batch in BATCHES), near_a_source]
    labels = [*(f"batches of {batch}" for batch in BATCHES), "near a source"]
    other, roughly, *times = interleave(rounds, fine.clock, rough.clock, *clocks)
    for label, seconds in zip(labels, times, strict=True):
        yield Line(
            f"Likelihood at {1e3 * frequency:g} mHz, {'+'.join(channels)}, {label}",
            fine.label,
            speed_up(25),
            other / seconds,
            seconds,
            other,
            f"mismatch {mismatch:.0e}, the peer's {fine.mismatch:.1e}; "
            f"{roughly / seconds:.1f}× at {rough.mismatch:.0e}",
            mismatch <= OUR_MISMATCH and fine.mismatch <= PEER_MISMATCH,
        )


def _fastest_peers(call: Peer, channels: str, sources: Floats) -> list[_Setting]:
    """The best peer and batch size at ROUGH_MISMATCH, and at PEER_MISMATCH."""
    candidates: tuple[list[_Setting], ...] = [], []
    for name in ("GBGPU", "jaxgb"):
        found = call("fewest_bins", name, channels, sources[: min(PEER_BATCHES)], ROUGH_MISMATCH, PEER_MISMATCH)
        for (own, (bins, mismatch)), batch in itertools.product(zip(candidates, found, strict=True), PEER_BATCHES):
            clock = functools.partial(call, "seconds_per_waveform", name, channels, bins, sources[:batch], _READING)
            own.append(_Setting(f"{name}, {bins} bins, batches of {batch}", mismatch, clock))
    return [min(own, key=lambda setting: setting.clock()) for own in candidates]


def _mismatch(likelihood: BinaryLikelihood, row: Floats) -> float:
    """Against the time-domain response, with no freedom of phase."""
    basis, source = likelihood.band.basis, as_source(row)
    times = np.linspace(0, basis.duration, 1000)
    found = node_values(likelihood, source) @ basis.matrix(times).T
    found *= np.exp(2j * np.pi * (basis.carrier - source.frequency) * times)
    true = np.array([tdi.envelope(source, equal_arm, times, name, basis.tdi) for name in likelihood.band.channels])
    return float(1 - np.vdot(true, found).real / (np.linalg.norm(true) * np.linalg.norm(found)))
