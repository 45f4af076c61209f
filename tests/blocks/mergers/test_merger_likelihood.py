"""A merger's likelihood and its matched filter, against the dense Cholesky factor of the observed samples."""

import numpy as np
import pytest
from scipy import linalg

from hpcgaps._blocks.mergers import tasks
from hpcgaps._blocks.mergers.likelihood import quadratic
from hpcgaps._blocks.mergers.matched_filter import MatchedFilter
from hpcgaps._blocks.mergers.prior import merger_prior
from hpcgaps._blocks.mergers.state import MergerFit
from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._blocks.mergers.transients import bank_for
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._inference.trace import Trace
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import Sampling
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._instrument.orbits import keplerian
from hpcgaps._noise import autoregression

SIZE, DT = 5000, 40.0
PEAK = 4600
TRUTH = np.array([1.2e6, 0.35, 0.6, -0.2, PEAK * DT, 1e4, 1.1, 0.6, 0.9, 0.4, 1.3])
EARLY = [(300, 302), (700, 703), (1000, 1250), (1500, 1501)]
GAPS = {
    "beside": [*EARLY, (3000, 3300), (4560, 4563), (4620, 4800)],
    "over": [*EARLY, (3000, 3300), (4100, 4102), (4540, 4700)],
}


class Dense:
    """Gapped noise of the instrument's spectrum, and a merger of a given SNR."""

    def __init__(self, gaps, snr, tdi, random):
        detector = Detector(orbits=keplerian, channels=("A", "E"), tdi=tdi)
        self.setting = Setting(detector=detector, sampling=Sampling(t0=0.0, dt=DT, size=SIZE), waveform="IMRPhenomTHM")
        self.observed = np.ones(SIZE, bool)
        for start, stop in gaps:
            self.observed[start:stop] = False
        grid = PaddedGrid(SIZE, 2**16, DT)
        covariance = autoregression.autocovariance(lambda f: instrument_psd(f, "A", tdi, NULL_FLOOR), grid, SIZE - 1)
        self.factor = linalg.cholesky(linalg.toeplitz(covariance)[np.ix_(self.observed, self.observed)], lower=True)
        self.truth = TRUTH.copy()
        self.truth[5] *= np.linalg.norm(self.white(self.setting.signal(TRUTH))) / snr
        self.noise = np.zeros((2, SIZE))
        self.noise[:, self.observed] = random.standard_normal((2, len(self.factor))) @ self.factor.T
        taps, missing = (
            np.tile(autoregression.whitening_filter(covariance[:513]), (2, 1, 1)),
            np.tile(~self.observed, (2, 1)),
        )
        self.residual = Stretch.of(self.setting, 0, self.noise, missing, taps, np.zeros(SIZE, int))

    def white(self, values):
        return linalg.solve_triangular(self.factor, values[:, self.observed].T, lower=True, check_finite=False)

    def log_likelihood(self, merger):
        return (
            -0.5
            * np.square(self.white(self.noise + self.setting.signal(self.truth) - self.setting.signal(merger))).sum()
        )


@pytest.mark.long
@pytest.mark.parametrize(("gaps", "snr", "tdi"), [("beside", 1000, 2), ("over", 150, 2), ("beside", 20, 1.5)])
def test_differences_of_ln_l_are_right_to_a_tenth_across_the_posterior(gaps, snr, tdi):
    dense = Dense(GAPS[gaps], snr, tdi, np.random.default_rng(1))
    fit = MergerFit(present=dense.truth, snr=snr, glitch_two_f=0.0, draws=Trace.empty(1, 0, 0))
    proposer = tasks.new_proposer((dense.residual, fit, tasks.LadderShape(2, 1, 64), np.empty(0), (1,)))
    stretch = dense.residual.between(proposer.nodes[0], proposer.nodes[-1])
    basis, _, gram, _ = tasks.build((stretch, proposer))
    mergers = np.vstack([dense.truth, merger_prior(dense.setting.sampling).physical(proposer.walkers[0, 0, :30])[:, 0]])
    vectors = basis.vectors(mergers, dense.setting.splines(mergers))
    ours = quadratic(vectors - vectors[0], basis.slopes(stretch), gram)
    exact = np.array([dense.log_likelihood(merger) for merger in mergers])
    assert 1 < exact[1:].std() < 5  # so the walkers do span a posterior of eleven dimensions
    assert exact[1:].max() > exact[0] - 3
    assert np.abs(ours - exact - np.mean(ours - exact)).max() < 0.1


@pytest.mark.parametrize("gaps", GAPS)
def test_the_matched_filter_gets_most_of_the_observed_snr_and_nothing_from_noise(gaps):
    dense = Dense(GAPS[gaps], 30, 2, np.random.default_rng(2))
    bank, data = bank_for(dense.setting), dense.residual.plus(dense.residual.signal(dense.truth))
    best = max(MatchedFilter(data, 0).triggers(bank), key=lambda trigger: trigger.two_f)
    assert 0.8 * 30 < best.two_f**0.5 < 30 + 3
    assert abs(best.time - TRUTH[4]) < 4000
    assert MatchedFilter(dense.residual, 86_400).triggers(bank) == []
