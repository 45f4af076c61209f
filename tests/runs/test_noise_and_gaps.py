"""Spectra that are not the instrument's, and gaps that are long, many or heavy."""

import numpy as np
import pytest
from support import AS_SIMULATED, command, model_of, problem_of, pulls, sample, small, write_config

from hpcgaps._config.data import Data
from hpcgaps._data.read import read_series
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._simulation.simulate import coloured_noise

SOURCE = small()["simulation"]["source"][0]


def with_foreground(f):
    """The confusion noise of one year (Robson, Cornish and Liu 2019, eq. 14), through TDI 2."""
    x = 2 * np.pi * f * 8.339
    strain = (
        9e-45 * f ** (-7 / 3) * np.exp(-(f**0.171) + 292 * f * np.sin(1020 * f)) * (1 + np.tanh(1680 * (2.15e-3 - f)))
    )
    return instrument_psd(f, "A", 2) + 1.5 * 0.15 * (4 * x * np.sin(x)) ** 2 * strain * 4 * np.sin(2 * x) ** 2


@pytest.mark.long
@pytest.mark.parametrize("given", [False, True], ids=["spline", "table"])
def test_a_foreground_and_the_nulls_of_tdi_2_are_followed(tmp_path, given):
    size, dt = 2_000_000, 5.0
    data = coloured_noise(with_foreground, size, dt, np.random.default_rng(0))
    data[np.arange(size) % 17_280 < 120] = np.nan
    np.savez(tmp_path / "data.npz", t=dt * np.arange(size), A=data)
    table = np.geomspace(1e-7, 0.1, 5000)
    np.savetxt(tmp_path / "psd.txt", np.column_stack([table, with_foreground(table)]))
    keys = small(simulation=None, data={"file": "data.npz", "tdi": 2} | AS_SIMULATED, sampler={"iterations": 6})
    keys |= {"band": [{"frequency": [1e-3, 1.0002e-3]}], "noise": {"file": "psd.txt"} if given else {}}
    results = sample(tmp_path, keys)
    frequency, psd = results.psd()
    useful = (frequency > 3e-4) & (frequency < 0.027)
    assert (with_foreground(frequency) / instrument_psd(frequency, "A", 2))[useful].max() > 3
    np.testing.assert_allclose(psd[useful], with_foreground(frequency[useful]), rtol=0.01 if given else 0.1)
    assert not [text for text in results.summary["warnings"] if "neighbours" in text or "more power" in text]


@pytest.mark.long
def test_the_papers_plain_spline_finds_the_spectrum(tmp_path):
    noise = {"model": "plain-spline", "knot_spacing": "paper"}
    frequency, psd = sample(tmp_path, small(simulation={"dt": 50}, noise=noise, sampler={"iterations": 8})).psd()
    np.testing.assert_allclose(psd[frequency > 1e-4], instrument_psd(frequency[frequency > 1e-4], "X", 1.5), rtol=0.08)


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact", "window"])
@pytest.mark.parametrize("pattern", ["a fortnight", "ten thousand", "a fifth", "none"])
def test_hard_gaps_in_every_method(tmp_path, method, pattern):
    dt, duration = (5, 4e6) if pattern == "a fortnight" else (40, 2e7)
    truth = SOURCE | {"frequency": 2e-3, "snr": 60}
    data = {"dt": dt, "duration": duration, "gaps": None, "gap_duration": None, "source": [truth]}
    values = problem_of(small(simulation=data)).series.channels["X"]
    random, index = np.random.default_rng(1), np.arange(len(values))
    if pattern == "a fortnight":
        values[250_000 : 250_000 + 14 * 17_280] = np.nan
    elif pattern == "ten thousand":
        values[random.integers(len(values) - 1, size=10_000)[:, None] + [0, 1]] = np.nan
    elif pattern == "a fifth":
        values[np.isin(index // 270, random.choice(len(values) // 270, len(values) // 1350, replace=False))] = np.nan
    np.savez(tmp_path / "data.npz", t=dt * index, X=values)
    band = {"name": "gb", "frequency": [1.9999e-3, 2.0001e-3], "latitude": 0.47, "longitude": 4.19}
    sampler = {"method": method, "iterations": 22, "ensembles": 1, "temperatures": 4, "burn_in": 4}
    sampler |= {"neighbours": 512} if pattern == "a fortnight" else {}
    keys = small(
        simulation=None,
        data={"file": "data.npz", "tdi": 1.5} | AS_SIMULATED,
        band=[band],
        noise={"model": "instrument"},
        sampler=sampler,
    )
    model = model_of(sample(tmp_path, keys))
    modes = [mode["parameters"] for mode in model["modes"][0] if mode["weight"] > 0.01] or model["sources"]
    assert min(abs(pulls(mode, truth, ["frequency"])[0]) for mode in modes) < 4  # 46 days leave the handedness open
    kept = 60 * np.sqrt(np.isfinite(values).mean())
    assert (0.3 if method == "window" else 0.8) * kept < model["snr"] < kept + 5


@pytest.mark.long
def test_fill_keeps_the_data_and_continues_signal_and_noise_through_the_gaps(tmp_path):
    keys = small(simulation={"source": [SOURCE | {"snr": 3000}]})
    assert command("simulate", write_config(tmp_path, keys), "--output", tmp_path / "gapped.h5") == 0
    config = write_config(tmp_path, small(simulation=None, data={"file": "gapped.h5"}))
    assert command("fill", config, "--output", tmp_path / "filled.h5", "--count", 2) == 0
    gapped, first, second = (
        read_series(Data(file=tmp_path / f"{name}.h5")).channels["X"] for name in ("gapped", "filled_1", "filled_2")
    )
    whole = problem_of(
        small(simulation={"source": [SOURCE | {"snr": 3000}], "gaps": "none", "gap_duration": None})
    ).series.channels["X"]
    missing = np.isnan(gapped)
    np.testing.assert_array_equal(first[~missing], gapped[~missing])
    # The truth is one more draw from the same distribution.
    assert np.std((first - whole)[missing]) == pytest.approx(np.std((first - second)[missing]), rel=0.1)
    assert np.std((first - whole)[missing]) < 0.3 * np.std(whole)

    assert command("fill", tmp_path / "gapped.h5", "--output", tmp_path / "filled_1.h5") == 2
    assert command("fill", tmp_path / "gapped.h5", "--output", tmp_path / "gapped.h5", "--overwrite") == 2
    assert command("fill", tmp_path / "gapped.h5", "--output", tmp_path / "noise_only.h5") == 0
    assert np.isfinite(read_series(Data(file=tmp_path / "noise_only.h5")).channels["X"]).all()


def test_snr_prints_the_curve_and_check_writes_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = write_config(tmp_path, small())
    assert command("snr", config) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[4:]]
    (best,) = (float(row[1]) for row in rows if row[-1] == "best")
    assert best == pytest.approx(max(float(row[1]) for row in rows), rel=0.01)
    assert command("check", config, "--ranks", 64) == 0
    printed = capsys.readouterr().out
    for fact in ("78,895 samples every 400 s", "363 gaps", "Band gb", "2 gap ranks, 61 chain ranks", "Memory"):
        assert fact in printed
    assert [path.name for path in tmp_path.iterdir()] == ["run.toml"]
