"""Let the named binaries move with their neighbours, in the tiles' chains.

A band and its neighbours would otherwise take turns once an iteration, each with the other held, and so creep wherever
they overlap. So the tiles take over the draw that the band has just subtracted, move it under the band's own prior, and
hand it back. A parameter whose prior a tile cannot express is held, which leaves the posterior as it is too.
"""

from dataclasses import replace

import numpy as np

from hpcgaps._blocks.binaries.amplitude_priors import PhysicalAmplitudes
from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._blocks.binaries.block import BinariesState, NamedBinaries
from hpcgaps._blocks.galaxy.prior import FLOOR, HIGH, LOW, allows, log_intensity, named_prior
from hpcgaps._blocks.galaxy.sources import COLUMNS, amplitudes_of, at_epoch, from_epoch
from hpcgaps._data.series import Observation
from hpcgaps._fit.block import Context
from hpcgaps._instrument.source import INTRINSIC
from hpcgaps._residual.narrow_bands import subtract_bands
from hpcgaps._types import Floats, Ints

# A band needs its neighbours drawn anew in each iteration. In a crowd, that takes about so many sweeps.
_SWEEPS = 4
# A band that still needs draws after so many iterations is in a blend, so its sweeps grow. They stop growing where
# all bands together take about as long as the rest of an iteration, which is what so many plain bands do.
_ITERATIONS_OF_A_PLAIN_BAND, _PLAIN_BANDS = 40, 10


class MovingNamed:
    """The sources of those bands that have moved in this iteration, as rows of the Galaxy's `sources`."""

    def __init__(self, block: NamedBinaries | None, context: Context, observation: Observation) -> None:
        self._block, self._context, self._lead = block, context, observation.lead
        state, leading = block and context.moved.get(block.name), {}
        if block and isinstance(state, BinariesState):
            leading = block.subtracted_draws(state, context)
            leading = {index: draw for index, draw in leading.items() if _can_move(block.bands[index])}
        self._owners = np.array([index for index, draw in leading.items() for _ in draw], int)
        self.sources = from_epoch(np.vstack([np.empty((0, COLUMNS)), *leading.values()]), observation.lead)
        self._priors = [
            _prior_of(block.bands[owner], source, observation)
            for owner, source in zip(self._owners, self.sources, strict=True)
            if block
        ]

    @property
    def sweeps(self) -> int:
        """The number of sweeps in which each moves with its neighbours."""
        grown = 1 + self._context.fit.iteration // _ITERATIONS_OF_A_PLAIN_BAND
        return _SWEEPS * max(1, min(grown, _PLAIN_BANDS // max(1, len(self.sources))))

    def in_tile(self, tile_prior: Floats) -> tuple[Ints, Floats]:
        """Return the indices of the sources that a tile moves, and their priors (source, entry).

        Those are the ones within its limits. No move leads out of that set.
        """
        indices, priors = [], []
        for index in np.flatnonzero((self.sources[:, 0] >= tile_prior[LOW]) & (self.sources[:, 0] < tile_prior[HIGH])):
            source, prior = self.sources[index], self._priors[index].copy()
            prior[FLOOR : FLOOR + 2] = tile_prior[FLOOR]
            amplitudes = amplitudes_of(source[None])[0].tolist()
            if (
                allows(tile_prior, source)
                and allows(prior, source)
                and log_intensity(prior, source, *amplitudes) > -np.inf
            ):
                indices.append(index)
                priors.append(prior)
        return np.array(indices, int), np.reshape(priors, (len(indices), len(tile_prior)))

    def hand_back(self, indices: Ints, sources: Floats) -> None:
        """Subtract these moved `sources` from the data, as their bands' signals."""
        block, moved = self._block, self._context.moved
        if not (block and len(indices) and isinstance(state := moved[block.name], BinariesState)):
            return
        self.sources[indices], signals = sources, list(state.signals)
        for owner in np.unique(self._owners[indices]):
            signal = block.bands[owner].mean_signal(at_epoch(self.sources[self._owners == owner], self._lead)[None])
            signals[owner] = replace(signals[owner], values=signal.values)
        moved[block.name] = replace(state, signals=signals)
        subtract_bands(self._context.residual, signals)


def _can_move(band: BinaryBand) -> bool:
    """Tell whether a band's prior is isotropic in orientation and flat in ln A, which a tile can express."""
    return isinstance(band.amplitudes, PhysicalAmplitudes) and tuple(band.prior.marginals) == INTRINSIC


def _prior_of(band: BinaryBand, source: Floats, observation: Observation) -> Floats:
    """Return a band's prior for a tile. A parameter that is held gets a range of a bin around the `source`."""
    assert band.amplitude_prior is not None
    frequency, fdot, latitude = (band.prior.marginals[name] for name in INTRINSIC[:3])
    holds_frequency = frequency.shape != "flat"
    holds_fdot = holds_frequency or fdot.shape != "flat"  # since it shifts the frequency at the middle of the data
    holds_sky = not (band.prior.free_sky and latitude.shape == "sine")
    bin_around, at_the_epoch = np.array([-1, 1]) / observation.duration, source[0] - observation.lead * source[1]
    return named_prior(
        frequencies=at_the_epoch + bin_around if holds_frequency else np.array([frequency.low, frequency.high]),
        fdots=source[1] + bin_around / observation.duration if holds_fdot else np.array([fdot.low, fdot.high]),
        amplitudes=band.amplitude_prior.limits,
        lead=observation.lead,
        held=[holds_frequency, holds_fdot, holds_sky, holds_sky],
    )
