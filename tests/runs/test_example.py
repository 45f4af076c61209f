"""The packaged example at full size, and imputation on the paper's year."""

import json

import numpy as np
import pytest
from launch import run_hpcgaps
from support import model_of, problem_of, pulls, small

import hpcgaps
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._residual.noise_fit import pilot


def test_the_example_converges_on_four_ranks_to_its_source_and_spectrum(tmp_path):
    done = run_hpcgaps(ranks=4, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "the packaged example" in done.stdout
    assert "1 coordinator, 1 gap rank, 2 chain ranks" in done.stdout
    assert "\r" not in done.stdout + done.stderr
    folder = tmp_path / "output/example"
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    assert all((folder / name).stat().st_size for name in ("report.html", "resolved.toml", "run.log", "catalogue.csv"))

    results = hpcgaps.load(folder)
    (source,) = model_of(results)["sources"]
    assert min(own["ess"] for own in source.values()) >= 1000
    assert max(own["rhat"] for own in source.values()) < 1.01
    assert np.abs(pulls(source, {"frequency": 2e-4, "latitude": 0.47, "longitude": 4.19})).max() < 3.5
    assert model_of(results)["snr"] == pytest.approx(46, abs=3.5)
    frequency, psd = results.psd()
    np.testing.assert_allclose(psd[frequency > 1e-4], instrument_psd(frequency[frequency > 1e-4], "X", 1.5), rtol=0.05)


@pytest.mark.long
@pytest.mark.parametrize(("gaps", "tdi"), [("daily", 1.5), ("five-day", 1.5), ("daily", 2)])
def test_imputation_restores_each_octave_and_zero_filling_does_not(gaps, tdi):
    year = {"dt": 10, "tdi": tdi, "gap_duration": None, "source": []}
    problem = problem_of(small(simulation=year | {"gaps": gaps}))
    complete = problem_of(small(simulation=year | {"gaps": "none"})).series.channels["X"]
    data = problem.new_residual(Team(plan(1, 1, None)))
    pilot(data, None, problem.config.seed)
    (residual,) = data.channels.call(lambda channel: channel.residual)

    def octaves(series):
        series = series[: len(complete)] - series[: len(complete)].mean()
        edge = np.minimum(1, np.minimum(np.arange(len(series)), np.arange(len(series))[::-1]) / 50_000)
        power = np.abs(np.fft.rfft(series * np.sin(np.pi / 2 * edge) ** 2, 3_200_000)) ** 2
        return np.add.reduceat(power, ((5e-5 * 2.0 ** np.arange(10)).clip(max=0.02) * 3.2e7).astype(int))[:-1]

    np.testing.assert_allclose(octaves(residual.astype(float)), octaves(complete), rtol=0.02)
    zero_filled = np.where(problem.series.missing[0], 0, complete - complete.mean())
    assert (octaves(zero_filled) / octaves(complete)).max() > 1.2
