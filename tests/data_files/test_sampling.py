import numpy as np
import pytest
from data_files.made_up import missing, read, refusal, save_ldc, seeded, tone
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

X = tone()
STEPS = st.sampled_from([0.25, 0.1, 2.5, 10 / 3, 5.0, 10.0, 15.0])


@seeded
@given(
    dt=STEPS,
    t0=st.floats(-1e4, 2e8),
    gaps=st.lists(st.tuples(st.integers(1, 1850), st.integers(1, 140)), max_size=8),
)
def test_absent_rows_become_gaps(tmp_path_factory, dt, t0, gaps):
    kept = np.ones(2000, bool)
    for start, length in gaps:
        kept[start : start + length] = False
    times = t0 + dt * np.arange(2000)
    series = read(save_ldc(tmp_path_factory.mktemp("rows") / "a.h5", X[kept], times=times[kept]))
    assert series.t0 == t0
    assert series.dt == pytest.approx(dt, abs=2e-10)
    assert_array_equal(series.channels["X"], np.where(kept, X, np.nan))


@pytest.mark.parametrize(
    ("form", "t0", "dt", "error"),
    [
        ("%.2f", 97729089.327664, 10 / 3, 0.005),
        ("%.0f", 0, 2.5, 0),
        ("%.0f", 1e8, 10 / 3, 0.1),
        ("%.6e", 9_990_000, 15, 0),
        ("%.6e", 2e7, 15, 0),
        ("%.6e", 1e8, 5, 3),
        ("%g", 990_000, 5, 0),
        ("%g", 9_990_000, 10, 0),
        ("single", 1e8, 5, 0),
    ],
)
def test_rounded_times_are_even(tmp_path, form, t0, dt, error):
    exact = t0 + dt * np.arange(6000)
    times = exact.astype(np.float32) if form == "single" else np.array([float(form % t) for t in exact])
    series = read(save_ldc(tmp_path / "a.h5", tone(1, 6000), times=times))
    assert (series.size, missing(series)) == (6000, [])
    assert np.abs(series.t0 + series.dt * np.arange(6000) - exact).max() <= error


def test_rounded_times_with_absent_rows(tmp_path):
    rows = np.delete(np.arange(2000), [7, *range(500, 900)])
    series = read(save_ldc(tmp_path / "a.h5", X[rows], times=np.round(1e8 + rows * 10 / 3, 1)))
    assert missing(series) == [7, *range(500, 900)]


@pytest.mark.parametrize("t0", [0, 1e6, 1e8])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t[::-1], "row 2: the times are not in increasing order"),
        (lambda t: np.r_[t[:50], t[51], t[50], t[52:]], "row 52: the times are not in increasing order"),
        (lambda t: np.r_[t[:1000], t[999:-1]], "row 1001: the times are uneven"),
        (lambda t: np.r_[t[:700], t[700:] + 3], "row 701: the times are uneven"),
        (lambda t: np.r_[t[:700], t[700:] + 1004], "row 701: the times are uneven"),
        (lambda t: t + np.random.default_rng(0).uniform(-1, 1, 2000), "the times are uneven"),
        (lambda t: np.r_[t[:9], np.nan, t[10:]], "row 10: the time is missing"),
        (lambda t: np.r_[t[:-1], np.inf], "row 2000: the time is missing"),
        (lambda t: np.r_[t[:-1], t[-1] + 1e8], "over 99% of the span has no rows"),
    ],
)
def test_bad_times(tmp_path, t0, change, words):
    assert words in refusal(save_ldc(tmp_path / "a.h5", X, times=change(t0 + 10.0 * np.arange(2000))))
