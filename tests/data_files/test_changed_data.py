"""Tapers, smooth fills and filters take the noise out of the data. What they have changed is masked or refused."""

import numpy as np
import pytest
from data_files.made_up import noise, read, refusal, save_ldc, warnings_of
from scipy import interpolate, signal
from support import AS_SIMULATED, model_of, problem_of, pulls, sample, small

from hpcgaps import InputError
from hpcgaps._config.simulation import Simulation
from hpcgaps._simulation.simulate import simulate

SIZE = 2**17
INDEX = np.arange(SIZE)
GAP_STARTS = range(3000, SIZE - 3000, 3001)
INSTRUMENTS = pytest.mark.parametrize(("dt", "tdi"), [(5, 2), (40, 1.5), (400, 2)])


def masked(tmp_path, values, dt, tdi, **keys):
    series = read(save_ldc(tmp_path / "a.h5", values, dt=dt), tdi=tdi, **keys)
    return np.isnan(series.channels["X"]), warnings_of(series)


def filtered(kind, corner, dt=5):
    return signal.sosfiltfilt(signal.butter(8, corner, kind, fs=1 / dt, output="sos"), noise(SIZE, dt, 2))


@INSTRUMENTS
@pytest.mark.parametrize("share", [0.02, 0.2])
def test_the_ends_of_a_tukey_window_are_masked(tmp_path, dt, tdi, share):
    window = signal.windows.tukey(SIZE, share)
    lost, warnings = masked(tmp_path, window * noise(SIZE, dt, tdi), dt, tdi)
    assert window[~lost].min() > 0.95
    assert lost.mean() < 1.5 * share
    assert "tapered or filled" in warnings


@INSTRUMENTS
@pytest.mark.parametrize("length", [30, 200])
def test_the_flanks_of_tapered_gaps_are_masked(tmp_path, dt, tdi, length):
    window, flank = np.ones(SIZE), np.sin(np.linspace(0, np.pi / 2, length + 2)[1:-1]) ** 2
    for start in GAP_STARTS:
        window[start - length : start + 20 + length] = np.r_[flank[::-1], np.full(20, np.nan), flank]
    lost, _ = masked(tmp_path, window * noise(SIZE, dt, tdi), dt, tdi)
    assert window[~lost].min() > 0.95
    assert lost.sum() < 1.6 * np.count_nonzero(window != 1)


def test_a_window_over_most_of_the_data_is_refused(tmp_path):
    path = save_ldc(tmp_path / "a.h5", signal.windows.hann(SIZE) * noise(SIZE))
    assert "before it was tapered" in refusal(path)
    assert not np.isnan(read(path, filled="data", mask_transient=False).channels["X"]).any()


@INSTRUMENTS
@pytest.mark.parametrize("curve", [interpolate.CubicSpline, interpolate.PchipInterpolator])
@pytest.mark.parametrize("length", [20, 300])
def test_smooth_fills_become_gaps(tmp_path, dt, tdi, curve, length):
    values, gaps = noise(SIZE, dt, tdi), np.isin(INDEX, np.add.outer(GAP_STARTS, np.arange(length)))
    values[gaps] = curve(INDEX[~gaps], values[~gaps])(INDEX[gaps])
    lost, _ = masked(tmp_path, values.astype(np.float32), dt, tdi)
    assert lost[gaps].all()
    assert np.count_nonzero(lost & ~gaps) < 40 * len(GAP_STARTS)


@INSTRUMENTS
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_steps_in_level_is_left_alone(tmp_path, dt, tdi, seed):
    hazards = {"gaps": "mission", "level_scatter": 0.5, "foreground": True, "glitches_per_day": 4}
    values = simulate(Simulation(dt=dt, duration=min(3e7, 4e5 * dt), tdi=tdi, **hazards), seed).channels["X"]
    series = read(save_ldc(tmp_path / "a.h5", values, dt=dt), tdi=tdi, mask_transient=False)
    np.testing.assert_array_equal(np.isnan(series.channels["X"]), np.isnan(values))
    assert series.unfiltered == (0, np.inf)


@pytest.mark.parametrize(("kind", "corner", "words"), [("lowpass", 0.015, "above"), ("highpass", 1e-3, "below")])
def test_a_filter_inside_lisa_s_band_is_refused(tmp_path, kind, corner, words):
    message = refusal(save_ldc(tmp_path / "a.h5", filtered(kind, corner)), tdi=2)
    assert "look filtered" in message
    assert f"next to no noise {words}" in message


def test_an_anti_aliasing_filter_only_ends_the_range(tmp_path):
    """It cuts at four fifths of the Nyquist frequency. Signals are whole where its gain is 1."""
    data = {"file": str(save_ldc(tmp_path / "a.h5", filtered("lowpass", 0.01, 40), dt=40)), "tdi": 2} | AS_SIMULATED
    highest = problem_of({"data": data, "search": {}}).searched[1]
    _, (gain,) = signal.sosfreqz(signal.butter(8, 0.01, fs=1 / 40, output="sos"), [highest], fs=1 / 40)
    assert abs(gain) ** 2 > 0.99
    assert highest > 0.007
    with pytest.raises(InputError, match="look filtered"):
        problem_of({"data": data, "band": [{"frequency": [0.0105, 0.010501], "fdot": 0}]})


@pytest.mark.long
def test_a_tapered_year_gives_its_source_s_amplitude(tmp_path):
    source = small()["simulation"]["source"][0] | {"frequency": 6e-4, "snr": 100}
    series = simulate(Simulation(dt=200, source=[source]), 3)
    save_ldc(tmp_path / "a.h5", signal.windows.tukey(series.size, 0.3) * series.channels["X"], dt=200)
    keys = small(simulation=None, data={"file": "a.h5"} | AS_SIMULATED, band=[{"frequency": [5.999e-4, 6.001e-4]}])
    keys["sampler"] = {"iterations": 30, "temperatures": 1}
    (found,) = model_of(sample(tmp_path, keys), "band1")["sources"]
    assert abs(found["amplitude"]["median"] - series.truths[0]["amplitude"]) < 3 * found["amplitude"]["std"]
    assert np.abs(pulls(found, source)).max() < 3
