"""A merger's likelihood in two gapped months of A and E, against lisabeta's waveform and response alone.

Ours is the call that the ladders make, for walkers of the posterior. Its error is against the whitened samples.
"""

from collections.abc import Iterator

import numpy as np
from peer import peer
from table import Line, speed_up
from timing import interleave, seconds_per_call

from hpcgaps._blocks.mergers import tasks
from hpcgaps._blocks.mergers.prior import merger_prior
from hpcgaps._blocks.mergers.state import MergerFit
from hpcgaps._inference.trace import Trace
from hpcgaps._instrument import merger_modes as modes
from validation.mergers import empty_stretch

MERGER = np.array([3.3e5, 1 / 2.4, 0.5, -0.3, 4.5e6, 1e4, 1.1, 0.6, 0.9, 0.4, 1.3])
ERROR = 0.1


def measure(quick: bool) -> Iterator[Line]:
    stretch = empty_stretch(1)
    snr = float(np.linalg.norm(stretch.white(signal := stretch.signal(MERGER))))
    fit = MergerFit(present=MERGER, snr=snr, glitch_two_f=0.0, draws=Trace.empty(1, 0, 0))
    proposer = tasks.new_proposer((stretch, fit, tasks.LadderShape(2, 1, 96), np.empty(0), (0,)))
    built = tasks.build((stretch.between(proposer.nodes[0], proposer.nodes[-1]), proposer))
    likelihood = built.likelihood(tasks.with_slopes((stretch, built.basis, proposer, MERGER)))
    walkers = merger_prior(stretch.setting.sampling).physical(np.vstack(proposer.walkers[:, 0]))[:, 0]
    exact = [-np.square(stretch.white(signal - stretch.signal(walker))).sum() / 2 for walker in walkers[:12]]
    errors = likelihood(walkers[:12]) - exact
    error = np.abs(errors - errors.mean()).max()
    masses = modes.total_mass(MERGER) * np.array([1, MERGER[1]]) / (1 + MERGER[1])
    theirs = [*masses.tolist(), *MERGER[2:4].tolist(), *MERGER[modes.DISTANCE :].tolist()]
    with peer("lisabeta_merger") as call:
        own, other = interleave(
            2 if quick else 9,
            lambda: seconds_per_call(lambda: likelihood(walkers), 0.2) / len(walkers),
            lambda: call("seconds_per_signal", theirs, 0.2),
        )
    work = f"Likelihood of a merger of SNR {snr:.0f}, five harmonics"
    yield Line(
        work, "lisabeta, PhenomHM", speed_up(10), other / own, own, other, f"ln L to {error:.2f}", error <= ERROR
    )
