"""The likelihood near a source, from fewer nodes, against the band's own."""

import functools

import numpy as np
import pytest
from support import problem_of

from hpcgaps._blocks.binaries.band import Focus
from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._instrument.basis import gauss_rule
from hpcgaps._instrument.constants import YEAR


def loud_source(frequency, years, orbits, source, random):
    """A band, and the likelihood of that source alone at an SNR of 100, in noise that changes at every node."""
    duration = years * YEAR
    simulation = {"dt": 0.4 / frequency, "duration": duration, "channels": ["A", "E"], "orbits": orbits, "noise": False}
    band = {"frequency": [frequency - 20 / duration, frequency + 20 / duration], "amplitude_prior": "gaussian"}
    keys = {"simulation": simulation, "band": [band], "noise": {"model": "instrument"}}
    band = problem_of(keys).bands[0]
    signal = band.mean_signal(np.array([[[*source, band.scale, 1.0, 0.4, 2.0]]])).values
    weights = np.tile(gauss_rule(band.basis.size)[1][0], 2) * random.uniform(0.2, 1, signal.shape)
    weights *= 100**2 / (weights * signal**2).sum()
    return band, band.likelihood(QuadraticLikelihood(weights * signal, np.array([np.diag(row) for row in weights])))


@pytest.mark.parametrize(
    ("frequency", "years", "orbits", "latitude"),
    [
        (1e-3, 1, "equal-arm", 0.1),
        (2e-3, 3, "keplerian", -0.7),
        (1e-2, 0.3, "keplerian", 1.4),
        (2e-2, 1, "equal-arm", 0.5),
    ],
)
def test_all_that_a_focus_reaches_has_the_signal_of_the_whole_band(frequency, years, orbits, latitude):
    random, duration = np.random.default_rng(0), years * YEAR
    source = np.array([frequency + 7 / duration, 2e-7 * frequency ** (11 / 3), latitude, 2.5])
    _, whole = loud_source(frequency, years, orbits, source, random)
    focus = Focus(whole, source)
    widths = np.array([1 / duration, 2 / duration**2, *[min(1, 4e-4 / frequency)] * 2])
    sources = source + widths * random.standard_normal((2000, 4)) * random.uniform(0, 2, (2000, 1))
    near = focus.reaches(sources)
    assert 0.2 < near.mean() < 0.8
    expected = whole.at(sources[near, None])
    assert np.ptp(expected) > 4000
    # A mismatch of 1e-7 could be an error of 2 in ln L.
    np.testing.assert_allclose(focus.likelihood.at(sources[near, None]), expected, atol=0.5, rtol=0)
    on_the_peak = source + widths * random.standard_normal((200, 4)) / 20
    np.testing.assert_allclose(focus.likelihood.at(on_the_peak[:, None]), whole.at(on_the_peak[:, None]), atol=0.01)


def test_only_points_out_of_reach_go_to_the_whole_band():
    random, source = np.random.default_rng(0), np.array([5e-3, 0, 0.5, 2.5])
    band, whole = loud_source(5e-3, 1, "equal-arm", source, random)
    point = np.array(
        [prior.fraction(value) for prior, value in zip(band.prior.marginals.values(), source, strict=True)]
    )
    points = np.vstack([point + 1e-4 * random.standard_normal((30, 4)), band.prior.draw((20,), random)])
    asked = []
    plain = functools.partial(whole, band.prior)
    evaluate = whole.near(band.prior, point, lambda far: asked.append(len(far)) or plain(far))
    np.testing.assert_allclose(evaluate(points), plain(points), atol=0.01)
    assert asked == [20]
