"""Against ArviZ. `.ci/arviz-1` runs these with its version 1, and the main suite with whichever is installed."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import hpcgaps
from hpcgaps._inference.diagnostics import convergence

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def chains(memory, seed, count=4, length=4000):
    """Skewed draws whose ranks follow an autoregression."""
    steps = np.random.default_rng(seed).standard_normal((count, length + 500))
    return np.exp(signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps)[:, 500:])


def theirs(draws):
    import arviz

    return float(arviz.ess(draws, method="bulk")), float(arviz.rhat(draws, method="rank"))


def test_results_become_a_posterior_group_that_arviz_can_summarise():
    import arviz

    results = hpcgaps.load(Path(__file__).parents[1] / "data/format1/out/posterior.h5")
    (draws,), converted = results.samples(), results.to_arviz()
    assert list(converted.posterior.data_vars) == list(draws)
    assert converted.posterior["phase"].dims == ("chain", "draw")
    np.testing.assert_array_equal(converted.posterior["phase"], draws["phase"])
    assert list(arviz.summary(converted).index) == list(draws)


@pytest.mark.parametrize("fault", ["none", "shift", "width", "drift"])
def test_rhat_is_that_of_arviz(fault):
    draws = chains(0.5, seed=0)
    draws[0] = {
        "none": draws[0],
        "shift": draws[0] + 0.5,
        "width": draws[0] ** 2,
        "drift": draws[0] * np.linspace(0.3, 3, draws.shape[1]),
    }[fault]
    rhat = convergence(draws, np.arange(draws.shape[1]))[1]
    assert rhat == pytest.approx(theirs(draws)[1], abs=1e-6)
    assert (rhat > 1.01) == (fault != "none")


@pytest.mark.parametrize(("memory", "per_iteration"), [(0.0, 1), (0.5, 1), (0.9, 1), (0.0, 2), (0.0, 10), (0.5, 100)])
def test_the_ess_of_independent_chains_is_that_of_arviz(memory, per_iteration):
    """A long run is thinned to a draw or two an iteration. Ours takes the worst of several estimates."""
    ratios = []
    for seed in range(10):
        draws = chains(memory, seed)
        ratios.append(convergence(draws, np.arange(draws.shape[1]) // per_iteration)[0] / theirs(draws)[0])
    assert 0.85 < np.median(ratios) < 1.05
