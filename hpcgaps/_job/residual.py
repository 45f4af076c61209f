"""The data less all fitted signals, with the gaps filled, for a search for other signals."""

from dataclasses import replace

import numpy as np

from hpcgaps._data.series import Series
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import end_to_end
from hpcgaps._sampler.state import State
from hpcgaps._types import Floats


def residual_of(problem: Problem, data: Residual, state: State) -> Series:
    """With the state's last draw. Masked transients, notched lines and the Galaxy outside a search are all left in."""
    series = problem.unmasked
    assert series
    data.impute(state.signals, state.noise, (problem.config.seed, Purpose.FILL, state.iteration, 0))
    parts = data.channels.call(_parts, end_to_end(state.signals, len(data.names)))
    channels = {
        name: np.where(np.isnan(values), drawn, values - fitted)
        for (name, values), (fitted, drawn) in zip(series.channels.items(), parts, strict=True)
    }
    return replace(series, channels=channels, truths=(), galaxy=None)


def _parts(channel: Channel, signals: Floats) -> tuple[Floats, Floats]:
    """All fitted signals, and the completed data less those."""
    fitted = channel.subtract(np.empty(0)) - channel.subtract(signals) + channel.taken_out("sources")
    left = channel.residual.astype(float) + channel.taken_out("lines", "jumps") + channel.offset
    return fitted[: channel.padded_grid.size], left[: channel.padded_grid.size]
