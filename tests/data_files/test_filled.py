"""Gaps that another tool has filled are found, and honest samples are left alone."""

import numpy as np
import pytest
from data_files.made_up import missing, noise, read, save_ldc, warnings_of

SIZE, DT = 150_000, 400
INDEX = np.arange(SIZE)
NOISE = noise(SIZE, DT)
LONG, SHORT = [(100, 130), (60_000, 135_000), (140_000, 140_008)], [(5000, 5001), (7000, 7002)]
PRECISIONS = {
    "double": lambda values: values,
    "single": lambda values: values.astype(np.float32),
    "six digits": lambda values: np.char.mod("%.5e", values).astype(float),
}


def filled(way, gaps):
    good = np.ones(SIZE, bool)
    for start, stop in gaps:
        good[start:stop] = False
    ways = {
        "forward": lambda: NOISE[np.maximum.accumulate(np.where(good, INDEX, 0))],
        "backward": lambda: NOISE[np.minimum.accumulate(np.where(good, INDEX, SIZE - 1)[::-1])[::-1]],
        "mean": lambda: np.where(good, NOISE, NOISE.mean()),
        "sentinel": lambda: np.where(good, NOISE, -999),
        "line": lambda: np.interp(INDEX, INDEX[good], NOISE[good]),
    }
    return ways[way](), set(INDEX[~good].tolist())


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("way", ["forward", "backward", "mean", "sentinel", "line"])
def test_fills_become_gaps(tmp_path, way, precision):
    """A fill of a sample or two can be told from chance only in double precision."""
    gaps = LONG + SHORT * (precision == "double")
    values, expected = filled(way, gaps)
    path = save_ldc(tmp_path / "a.h5", PRECISIONS[precision](values), dt=DT)
    series = read(path)
    assert expected <= set(missing(series))
    assert len(missing(series)) - len(expected) <= len(gaps)  # the sample that was repeated
    assert "another tool has filled" in warnings_of(series)
    assert not missing(read(path, filled="data", check_level=False, mask_transient=False))


def test_a_fill_that_is_declared_draws_no_warning_and_costs_no_sample(tmp_path):
    values, expected = filled("forward", LONG)
    series = read(save_ldc(tmp_path / "a.h5", values, dt=DT), gaps=(DT * np.array(LONG)).tolist())
    assert set(missing(series)) == expected
    assert "filled" not in warnings_of(series)


@pytest.mark.parametrize("precision", [*PRECISIONS, "three digits"])
@pytest.mark.parametrize(
    "values",
    [
        NOISE,
        NOISE + 1e-15,
        1e-21 * np.sin(2 * np.pi * INDEX / 8),
        1e-21 * np.cos(2 * np.pi * (INDEX + 0.5) / 100),
        1e-21 * np.sin(2 * np.pi * INDEX / 40_000),
        1e-21 * np.exp(-(((INDEX - 70_000) / 6000) ** 2)) * np.cos(0.3 * INDEX),
    ],
    ids=["noise", "offset", "round period", "symmetric peaks", "slow", "burst"],
)
def test_honest_samples_are_no_fill(tmp_path, values, precision):
    rounded = PRECISIONS.get(precision, lambda values: np.char.mod("%.2e", values).astype(float))(values)
    series = read(save_ldc(tmp_path / "a.h5", rounded, dt=DT), zeros="data", check_level=False, mask_transient=False)
    assert not missing(series)
