"""A block that the package knows nothing of: the amplitude of one known burst, drawn from its Gaussian conditional.

As a script, `python toy_block.py CONFIG OUTPUT` fits it beside whatever the configuration holds.
"""

import sys
from dataclasses import dataclass

import numpy as np

import hpcgaps
from hpcgaps._catalogue.entries import entry_of
from hpcgaps._fit.block import Block
from hpcgaps._fit.state import BlockState, Standing
from hpcgaps._residual.regions import Region
from hpcgaps._residual.views import RegionGrid, View
from hpcgaps._storage.checkpoint import Snapshot

CENTRE, WIDTH, FREQUENCY = 600_000.0, 6000.0, 7e-4
REGION = Region(time=(CENTRE - 6 * WIDTH, CENTRE + 6 * WIDTH))
DRAWS = 400


def burst(times):
    return np.exp(-0.5 * ((times - CENTRE) / WIDTH) ** 2) * np.cos(2 * np.pi * FREQUENCY * (times - CENTRE))


@dataclass(frozen=True)
class BurstState(BlockState):
    kind = "toy burst"

    amplitudes: np.ndarray
    """The start, and then one draw from each iteration."""

    def kept(self, fit):
        return self.amplitudes[1 + fit.plan.recording :]

    def standing(self, fit, targets):
        count = len(self.kept(fit))
        done = count >= DRAWS
        return Standing(finished=done, converged=done, iterations_left=DRAWS - count, words=f"{count} toy draws")

    def add_results(self, draft):
        draws = self.kept(draft.fit)
        entries, verdict = [entry_of("burst", {"amplitude": draws})], f"The burst has {len(draws)} draws."
        draft.add_entries("toy", entries, title="A toy burst", converged=len(draws) >= DRAWS, verdict=verdict)

    def save(self):
        return Snapshot({}, {"amplitudes": self.amplitudes})

    @classmethod
    def load(cls, snapshot):
        return cls(snapshot.arrays["amplitudes"])


class Burst(Block):
    name = "toy"

    def regions(self, state):
        return [REGION]

    def start(self, state, context):
        return state or BurstState(np.zeros(1))

    def step(self, state, context):
        grid, shape = self._shape(context)
        view = View.of(context.residual, grid, context.noise)
        white = view.whiten(shape)
        precision = white @ white
        mean = state.amplitudes[-1] + white @ view.data / precision  # the residual lacks the last draw's signal
        draw = mean + context.random(self).standard_normal() / np.sqrt(precision)
        return BurstState(np.append(state.amplitudes, draw))

    def signal(self, state, context):
        grid, shape = self._shape(context)
        return grid.signal(grid.transform(state.amplitudes[-1] * shape))

    def _shape(self, context):
        residual = context.residual
        grid = RegionGrid.of(REGION, residual.t0, residual.padded_grid)
        return grid, np.tile(burst(grid.times), (len(residual.names), 1))


if __name__ == "__main__":
    hpcgaps.run(sys.argv[1], sys.argv[2], blocks=[Burst()])
