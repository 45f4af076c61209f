"""The exact gapped likelihood against gaplike's, whose answers make_gaplike_answers.py has stored."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import AS_SIMULATED

from hpcgaps._blocks.binaries.amplitude_priors import CarriedAmplitudes
from hpcgaps._config.schema import Config
from hpcgaps._fit.sweep import Sweep
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import define


def exact_likelihood(file, dt, tdi):
    """The likelihood as a run builds it."""
    keys = {
        "data": {"file": file, "channels": ["A"], "dt": dt, "tdi": tdi} | AS_SIMULATED,
        "band": [{"frequency": [2.99e-3, 3.01e-3]}],
        "noise": {"model": "instrument"},
        "sampler": {"method": "exact"},
    }
    problem, team = define(Config.model_validate(keys)), Team(plan(1, 1, None))
    data = problem.new_residual(team)
    sweep = Sweep(problem, data, team)
    sweep.iterate()
    (state,), context = sweep.state.blocks.values(), sweep.context
    (reduction,) = problem.blocks[0].observed_data(state, state.signals, context.noise, context)
    return replace(problem.bands[0], amplitudes=CarriedAmplitudes()).likelihood(reduction)


@pytest.mark.parametrize("tdi", [1.5, 2])
def test_differences_in_log_likelihood_agree_at_snr_50(tdi, tmp_path):
    with np.load(Path(__file__).with_name("gaplike_answers.npz")) as stored:
        series, points, expected = (stored[f"{name}_{tdi}"] for name in ("series", "points", "log_likelihood"))
        dt = float(stored["dt"])
    np.save(tmp_path / "series.npy", series)
    found = exact_likelihood(tmp_path / "series.npy", dt, tdi).at(points[:, None])
    assert np.sqrt(2 * expected[0]) == pytest.approx(50, abs=3)
    assert np.ptp(expected) > 30
    assert np.ptp(found - expected) < 0.05
