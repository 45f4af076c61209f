import numpy as np
import pytest
from data_files.made_up import missing, noise, read, refusal, save_ldc, seeded, tone, warnings_of
from hypothesis import given
from hypothesis import strategies as st

SIZE = 2**15
INDEX = np.arange(SIZE)


def foreground(frequency):
    return 1 + 30 * np.exp(-(np.log(frequency / 1e-3) ** 2) / 0.6)


@pytest.mark.parametrize("dt", [2.5, 5, 15, 60, 400, 2000])
@pytest.mark.parametrize("shape", [lambda frequency: 3, lambda frequency: 0.4, foreground])
@pytest.mark.parametrize("tdi", [2, 1.5])
def test_the_noise_tells_the_generation_at_any_sampling(tmp_path, dt, shape, tdi):
    values = noise(dt=dt, tdi=tdi, shape=shape)
    values[9000:9500] = np.nan
    path = save_ldc(tmp_path / "a.h5", values, 0, dt)
    series = read(path)
    assert (series.tdi, list(series.unstated), warnings_of(series)) == (tdi, ["orbits"], "")
    assert f"looks like TDI {tdi:g}, not" in warnings_of(read(path, tdi=3.5 - tdi, check_level=False))


@seeded
@given(
    seed=st.integers(0, 1000),
    dt=st.sampled_from([0.25, 2.5, 10, 100, 1000]),
    tdi=st.sampled_from([1.5, 2]),
    power=st.sampled_from([0, 1 / 500, 1, 500]),
    amplitude=st.sampled_from([1e-24, 1e-21, 1e-17]),
    cycles_per_sample=st.floats(1e-4, 0.4),
    gap=st.integers(0, 900),
)
def test_honest_data_are_left_alone(tmp_path_factory, seed, dt, tdi, power, amplitude, cycles_per_sample, gap):
    values = power**0.5 * noise(dt=dt, tdi=tdi, seed=seed)
    values += amplitude * np.cos(2 * np.pi * cycles_per_sample * INDEX + 1)
    values[gap : gap + 700] = np.nan
    series = read(save_ldc(tmp_path_factory.mktemp("honest") / "a.h5", values, dt=dt), tdi=tdi)
    assert missing(series) == list(range(gap, gap + 700))


def test_scattered_gaps_leave_no_spectrum_to_check(tmp_path):
    values = np.where(INDEX % 20 == 7, np.nan, noise())
    assert len(missing(read(save_ldc(tmp_path / "a.h5", values)))) == 1639
    assert '"hertz"' in refusal(save_ldc(tmp_path / "a.h5", values * 2.8e14))


@pytest.mark.parametrize(
    ("values", "keys", "words"),
    [
        (noise() * 2.816e14, {}, 'set data.units = "hertz"'),
        (tone() * 2.816e14, {}, 'set data.units = "hertz"'),
        (noise(), {"units": "hertz"}, 'set data.units = "fractional"'),
        (noise() * 1e3, {}, "1e+06 times"),
        (noise() / 1e3, {}, "1e-06 times"),
        (noise() * 1e20, {}, "Convert the data"),
        (np.where(INDEX == 20_000, -999, noise()), {}, "X is -999 at t = 100000 s"),
    ],
)
def test_wrong_level(tmp_path, values, keys, words):
    path = save_ldc(tmp_path / "a.h5", values)
    assert words in refusal(path, **keys)
    assert missing(read(path, check_level=False, **keys)) == []


@pytest.mark.parametrize("height", [1e4, 1e5])
@pytest.mark.parametrize(
    "form",
    [
        np.exp(-INDEX / 30),
        np.exp(-INDEX / 40) * np.cos(INDEX),
        (INDEX < 300) * np.random.default_rng(1).normal(size=SIZE),
        np.exp(-(((INDEX - 200) / 50) ** 2)),
    ],
)
def test_opening_transient_is_masked(tmp_path, height, form):
    quiet = noise(tdi=2)
    transient = height * quiet.std() * form
    path = save_ldc(tmp_path / "a.h5", quiet + transient, 8899200)
    series = read(path)
    length = len(missing(series))
    assert missing(series) == list(range(length))
    assert length < 700
    assert np.abs(transient[length:]).max() < 0.3 * quiet.std()
    assert any(f"opening transient of {length} samples" in note for note in series.notes)
    assert series.tdi == 2
    assert missing(read(path, mask_transient=False)) == []
