"""ESS, R-hat, the statistics of angles and the thinning of traces, on draws whose laws are known."""

import numpy as np
import pytest

from hpcgaps._inference.diagnostics import convergence
from hpcgaps._inference.summary import folded, statistics, wrap_angles
from hpcgaps._inference.trace import Trace
from hpcgaps._instrument.source import complex_amplitudes


def walkers(random, shared, memory=0.0, iterations=400, count=50):
    """Two ensembles whose walkers all follow one imputation, which carries `shared` of the variance."""
    common = np.empty(iterations)
    common[0] = random.standard_normal()
    for i in range(1, iterations):
        common[i] = memory * common[i - 1] + np.sqrt(1 - memory**2) * random.standard_normal()
    draws = np.sqrt(shared) * common[:, None] + np.sqrt(1 - shared) * random.standard_normal((2, iterations, count))
    return draws.reshape(2, -1), np.repeat(np.arange(iterations), count)


@pytest.mark.parametrize(("shared", "memory"), [(0, 0), (0.02, 0), (0.2, 0.5)])
def test_ess_counts_what_walkers_share(shared, memory):
    random = np.random.default_rng(0)
    expected = 400 / (shared * (1 + memory) / (1 - memory) + (1 - shared) / 100)
    ess, rhat = np.array([convergence(*walkers(random, shared, memory)) for _ in range(20)]).T
    assert 0.8 < np.median(ess) / expected < 1.1
    assert np.median(rhat) < 1.005


def test_a_long_run_shows_that_iterations_which_share_much_are_independent():
    """So it is for a named binary whose neighbours are drawn anew, together with it, between two iterations."""
    random = np.random.default_rng(5)
    ess = [convergence(*walkers(random, 0.7, 0.0))[0] for _ in range(20)]
    assert 0.7 < np.median(ess) * 0.7 / 400 < 1


@pytest.mark.parametrize("fault", ["shift", "width", "drift"])
def test_rhat_sees_ensembles_that_disagree(fault):
    draws, iterations = walkers(np.random.default_rng(1), 0.01)
    draws[0] = {"shift": draws[0] + 0.4, "width": 1.6 * draws[0], "drift": draws[0] + iterations / 300 - 0.67}[fault]
    ess, rhat = convergence(draws, iterations)
    assert rhat > 1.01
    assert ess < 500 or fault == "width"


def test_angles_are_summarised_on_the_circle():
    draws, _ = walkers(np.random.default_rng(2), 0)
    summary = statistics((0.1 * draws - 0.05) % (2 * np.pi), 2 * np.pi)
    expected = {"mean": -0.05, "median": -0.05, "q05": -0.2145, "q95": 0.1145}
    for name, value in expected.items():
        assert summary[name] == pytest.approx(2 * np.pi + value, abs=0.004)
    assert summary["std"] == pytest.approx(0.1, rel=0.02)


def test_the_two_equal_modes_of_polarization_and_phase_become_one():
    random = np.random.default_rng(3)
    mode = random.integers(2, size=1000)
    values = {"polarization": random.normal(0.02, 0.05, 1000) + mode * np.pi / 2, "phase": 1 + mode * np.pi}
    tidy = wrap_angles(folded(values, values))
    np.testing.assert_allclose(tidy["phase"], 1)
    np.testing.assert_allclose(complex_amplitudes(1, 1, *tidy.values()), complex_amplitudes(1, 1, *values.values()))


def test_a_sharp_phase_stays_whole_where_the_polarization_is_unknown():
    random = np.random.default_rng(4)
    values = {"polarization": random.uniform(0, np.pi, 1000), "phase": random.normal(2, 0.1, 1000)}
    values["phase"] += np.pi * random.integers(2, size=1000)
    tidy = wrap_angles(folded(values, values))
    assert tidy["phase"].std() == pytest.approx(0.1, rel=0.1)
    np.testing.assert_allclose(complex_amplitudes(1, 1, *tidy.values()), complex_amplitudes(1, 1, *values.values()))


def test_a_trace_thins_evenly_within_its_buffer():
    trace = Trace.empty(1, 50, 1)
    for iteration in range(300):
        trace.append((7 * iteration + np.arange(7.0))[None, :, None], iteration)
    assert trace.values.shape == (1, 50, 1)
    np.testing.assert_array_equal(trace.values[0, : trace.count, 0], np.arange(0, 2100, 64))
    np.testing.assert_array_equal(trace.iterations[: trace.count], np.arange(0, 2100, 64) // 7)
