"""Untidy data give the answer of tidy ones, or the cause is named before sampling."""

import resource
import sys

import h5py
import numpy as np
import pytest
from data_files.made_up import noise, save_hdf5, save_text
from launch import Job
from support import command, model_of, problem_of, pulls, sample, small, write_config

from hpcgaps._config.simulation import Simulation
from hpcgaps._data.write import write_series
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._simulation.simulate import simulate

SOURCE = {"frequency": 6e-4, "latitude": 0.47, "longitude": 4.19, "snr": 40, "inclination": 1.0, "phase": 2.0}
BAND = [{"name": "gb", "frequency": [5.999e-4, 6.001e-4]}]
QUICK = {"sampler": {"temperatures": 5, "effective_samples": 300}, "output": {"report": False}}


def simulated(**keys):
    return simulate(Simulation(**{"dt": 400, "gaps": "daily", "source": [SOURCE]} | keys), 1)


def check(tmp_path, capsys, keys):
    """The exit code, and what went to standard error."""
    code = command("check", write_config(tmp_path, {"band": BAND} | keys))
    return code, capsys.readouterr().err


def assert_recovered(results, truth, names=("frequency", "latitude", "longitude", "amplitude")):
    assert results.summary["converged"]
    assert np.abs(pulls(model_of(results)["sources"][0], truth, names)).max() < 3.5


@pytest.mark.long
def test_unstated_tdi_2_in_the_other_definition_with_filled_gaps(tmp_path):
    series = simulated(tdi=2, channels=["A", "E"], gaps="five-day", gap_duration=43_200)
    a, e = series.channels.values()
    x, y, z = -a / 2**0.5 + e / 6**0.5, -2 * e / 6**0.5, a / 2**0.5 + e / 6**0.5
    held = np.maximum.accumulate(np.where(np.isnan(a), 0, np.arange(len(a))))
    np.savez(tmp_path / "a.npz", dt=400, A=((2 * x - y - z) / 3)[held], E=((z - y) / 3**0.5)[held])
    data = {"file": "a.npz", "orbits": "equal-arm", "ae_convention": "x-aligned"}
    results = sample(tmp_path, QUICK | {"data": data, "band": BAND})
    assert_recovered(results, series.truths[0])
    assert model_of(results)["snr"] == pytest.approx(38, abs=3)
    assert (results.summary["data"]["tdi"], list(results.summary["data"]["channels"])) == (2, ["A", "E"])
    assert ["another tool has filled" in text for text in results.summary["warnings"]] == [True, True]


@pytest.mark.long
def test_a_file_without_noise_far_from_zero_gives_its_source_back(tmp_path):
    series = simulated(noise=False, t0=1.4e9, epoch=1.4e9)
    write_series(tmp_path / "a.h5", series)
    results = sample(tmp_path, QUICK | {"data": {"file": "a.h5"}, "band": BAND})
    assert np.abs(pulls(model_of(results)["sources"][0], series.truths[0])).max() < 0.3
    assert model_of(results)["snr"] == pytest.approx(40, rel=0.05)
    assert ["without noise" in text for text in results.summary["warnings"]] == [True]


@pytest.mark.long
@pytest.mark.parametrize("noise_model", ["spline", "instrument", "table"])
def test_a_decimated_file_has_the_posterior_of_the_whole(tmp_path, noise_model):
    source = SOURCE | {"frequency": 6e-3, "snr": 100}
    write_series(tmp_path / "a.h5", simulated(dt=2, duration=2e6, tdi=2, gaps="five-day", source=[source]))
    frequencies = np.linspace(1e-5, 0.25, 20_000)
    np.savetxt(tmp_path / "psd.txt", np.c_[frequencies, instrument_psd(frequencies, "X", 2, 1e-4)])
    fixed = {"model": noise_model} | ({"file": str(tmp_path / "psd.txt")} if noise_model == "table" else {})
    band = [{"name": "gb", "frequency": [5.999e-3, 6.001e-3], "fdot": 0, "latitude": 0.47, "longitude": 4.19}]
    band[0]["inclination"] = 1.0  # three weeks would not tell it from its mirror image
    keys = QUICK | {"band": band, "sampler": {"temperatures": 1, "effective_samples": 3000}}
    path = str(tmp_path / "a.h5")
    kept = sample(tmp_path / "kept", keys | {"data": {"file": path}, "noise": fixed})
    whole = sample(
        tmp_path / "whole", keys | {"data": {"file": path, "decimation": 1}, "noise": {"model": "instrument"}}
    )
    assert (kept.summary["data"]["dt"], whole.summary["data"]["dt"], kept.summary["warnings"]) == (30, 2, [])
    ours, other = (model_of(results)["sources"][0] for results in (kept, whole))
    for name in ("frequency", "amplitude", "phase"):
        assert ours[name]["median"] == pytest.approx(other[name]["median"], rel=0, abs=0.2 * other[name]["std"])
        assert ours[name]["std"] == pytest.approx(other[name]["std"], rel=0.1, abs=0)


def test_what_would_spoil_a_run_is_named_first(tmp_path, capsys):
    values = noise(dt=400)
    save_hdf5(tmp_path / "clean.h5", {"X": values}, dt=400, orbits="equal-arm")
    write_series(tmp_path / "quiet.h5", simulated(noise=False))
    assert check(tmp_path, capsys, {"data": {"file": "clean.h5"}}) == (0, "")
    assert "44.4 years before" in check(tmp_path, capsys, {"data": {"file": "clean.h5", "t0": 1.4e9}})[1]
    code, said = check(tmp_path, capsys, {"data": {"file": "quiet.h5"}, "noise": {"model": "spline"}})
    assert (code, 'set noise.model = "instrument"' in said) == (2, True)


@pytest.mark.parametrize("dt", [15, 400])
@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda f, psd: psd, 0, ""),
        (lambda f, psd: 1.2 * psd, 0, ""),
        (lambda f, psd: psd / 2, 0, "two-sided"),
        (lambda f, psd: 2 * psd, 0, "doubled"),
        (lambda f, psd: 10 * psd, 0, "times above the noise of X"),
        (lambda f, psd: np.where(np.abs(f - 6e-4) < 1.5e-4, psd / 4, psd), 0, "near 0.6"),
        (lambda f, psd: instrument_psd(f, "X", 2), 0, "looks like that of TDI 2"),
        (lambda f, psd: np.sqrt(psd), 2, "amplitude spectrum"),
        (lambda f, psd: psd * 2.816e14**2, 2, "Hz^2/Hz"),
    ],
)
def test_a_fixed_psd_is_compared_with_the_data(tmp_path, capsys, dt, change, code, words):
    frequencies = np.geomspace(1e-6, 0.5 / dt, 2000)
    np.savetxt(tmp_path / "psd.txt", np.c_[frequencies, change(frequencies, instrument_psd(frequencies, "X", 1.5))])
    keys = {"simulation": {"dt": dt, "duration": 1e7, "source": [SOURCE]}, "noise": {"file": "psd.txt"}}
    found, said = check(tmp_path, capsys, keys)
    assert (found, words in said, bool(said)) == (code, True, bool(words))


def test_data_are_told_from_a_configuration_by_their_content(tmp_path, capsys):
    np.savetxt(tmp_path / "tdi.txt", np.c_[400 * np.arange(4000), noise(4000, 400)], header="t X")
    assert command("check", tmp_path / "tdi.txt", "--set", "data.orbits=keplerian") == 0
    assert command("check", write_config(tmp_path, small()).rename(tmp_path / "run.txt")) == 0
    assert "Data: tdi.txt" in capsys.readouterr().out


def bands_of(tmp_path, text, **keys):
    catalogue = {"file": str(save_text(tmp_path / "a.csv", text))} | keys
    return problem_of(small(band=None, catalogue=catalogue)).band_settings


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("J1,6e-4,0.47,4.19\nJ1,6e-4,0.47,4.19", ["J1"]),
        ("J1,6e-4,0.47,4.19\nalias,6.000001e-4,0.4701,4.19", ["J1"]),
        ("J1,6e-4,,\nJ1,6e-4,,", ["J1"]),
        ("J1,6e-4,0.47,4.19\nJ2,6e-4,0.5,4.19", ["J1+J2"]),
    ],
)
def test_a_source_that_is_listed_twice_is_fitted_once(tmp_path, caplog, rows, names):
    assert [band.name for band in bands_of(tmp_path, f"name,f,lat,lon\n{rows}\n")] == names
    assert ("lists a source twice" in caplog.text) == (names == ["J1"])


def test_a_crowd_of_rows_is_told_apart_by_the_sky(tmp_path, caplog):
    rows = "".join(f"{6e-4 + 1e-7 * i},0.5,{i}\n" for i in range(6)) + "7e-4,0.5,1\n"
    assert [band.longitude for band in bands_of(tmp_path, f"f,lat,lon\n{rows}")] == [0, 1, 2, 3, 4, 5, None]
    assert "6 rows of the catalogue overlap" in caplog.text


def _huge_orbits(folder):
    with h5py.File(folder / "orbits.h5", "w") as file:
        file.create_dataset("tcb/x", (2**30, 3, 3), float, chunks=True)
        file.attrs.update(t0=0, dt=1)
    return small(simulation={"orbits": "orbits.h5"})


def _overlapping_rows(folder):
    save_text(folder / "a.csv", "frequency\n" + "".join(f"{1e-4 + 1e-8 * i}\n" for i in range(20_000)))
    return small(band=None, catalogue={"file": "a.csv"})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda folder: "a = " + "[" * 5000 + "]" * 5000, "nested more than"),
        (lambda folder: "[" + "a." * 1500 + "a]", "nested more than"),
        (lambda folder: "a." * 40_000 + "a = 1", "nested more than"),
        (lambda folder: "b = {" + '"a" . ' * 40_000 + "a = 1}", "nested more than"),
        (_huge_orbits, "the limit is 67,108,864"),
        (_overlapping_rows, "20,000 bands overlap"),
        (lambda folder: small(sampler={"walkers": 10_000, "temperatures": 200, "ensembles": 1024}), "GB are available"),
        (lambda folder: small(sampler={"walkers": 10_000}), "sampler.walkers = 10000"),
    ],
)
def test_what_is_too_large_gets_one_line_under_a_cap_on_memory(tmp_path, make, words):
    keys = make(tmp_path)
    path = save_text(tmp_path / "run.toml", keys) if isinstance(keys, str) else write_config(tmp_path, keys)
    words_of_command = [sys.executable, "-m", "hpcgaps", path, "--output", tmp_path / "out"]
    with Job(words_of_command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))) as job:
        done = job.finish()
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert words in done.stderr
    assert len(done.stderr) < 400
