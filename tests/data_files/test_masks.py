import shutil

import h5py
import numpy as np
import pytest
from data_files.made_up import (
    SAMPLE_GAPS,
    SAMPLES,
    missing,
    read,
    refusal,
    save_hdf5,
    save_ldc,
    save_npy,
    save_text,
    seeded,
    tone,
)
from hypothesis import given
from hypothesis import strategies as st

RADLER = SAMPLES / "ldc_radler.h5"
GOOD = ~np.isin(np.arange(2000), SAMPLE_GAPS)


@pytest.mark.parametrize("name", ["lisaglitch_gap_mask", "lisaglitch_quality_flags", "mojito_l1"])
def test_sample_masks(name):
    assert missing(read(RADLER, mask=SAMPLES / f"{name}.h5")) == SAMPLE_GAPS


@pytest.mark.long
@seeded
@given(
    gaps=st.lists(st.tuples(st.integers(0, 1999), st.integers(1, 150)), min_size=1, max_size=6),
    t0=st.floats(0, 1e8),
    dt=st.sampled_from([0.1, 2.5, 10 / 3, 15.0]),
)
def test_every_way_to_declare_gaps_agrees(tmp_path_factory, gaps, t0, dt):
    folder = tmp_path_factory.mktemp("gaps")
    lost = sorted({index for start, length in gaps for index in range(start, min(start + length, 2000))})
    good = ~np.isin(np.arange(2000), lost)
    values = tone() + 2e-21
    intervals = [(t0 + start * dt, t0 + (start + length) * dt) for start, length in gaps]
    table = "start,stop\n" + "".join(f"{start!r},{stop!r}\n" for start, stop in intervals)
    whole = save_ldc(folder / "whole.h5", values, t0, dt)
    for path, keys in [
        (save_ldc(folder / "nan.h5", np.where(good, values, np.nan), t0, dt), {}),
        (save_ldc(folder / "zero.h5", values * good, t0, dt), {"zeros": "gap"}),
        (save_hdf5(folder / "flags.h5", {"X": values * good, "flags": ~good * 4}, dt=dt), {}),
        (whole, {"mask": save_npy(folder / "good.npy", good)}),
        (whole, {"mask": save_npy(folder / "bad.npy", ~good), "mask_ones": "gap"}),
        (whole, {"gaps": intervals}),
        (whole, {"gaps": save_npy(folder / "gaps.npy", intervals)}),
        (whole, {"gaps": save_text(folder / "gaps.csv", table)}),
    ]:
        assert missing(read(path, **keys)) == lost


def test_tapers_count_as_missing_but_not_as_inversion(tmp_path):
    mask = np.ones(2000)
    mask[100:1300], mask[700:710] = 0.999, 0
    assert missing(read(RADLER, mask=save_npy(tmp_path / "m.npy", mask))) == list(range(100, 1300))


@pytest.mark.parametrize("per_row", [True, False])
def test_mask_beside_absent_rows(tmp_path, per_row):
    rows = np.delete(np.arange(2000), [5, 6])
    data = save_ldc(tmp_path / "a.h5", tone()[rows], times=5.0 * rows)
    mask = save_npy(tmp_path / "m.npy", GOOD[rows] if per_row else GOOD)
    assert missing(read(data, mask=mask)) == [5, 6, *SAMPLE_GAPS]


def test_text_mask_with_times(tmp_path):
    text = "".join(f"{15 * index},{good}\n" for index, good in enumerate(GOOD))
    assert missing(read(RADLER, mask=save_text(tmp_path / "m.csv", text))) == SAMPLE_GAPS


@pytest.mark.parametrize(
    ("mask", "words"),
    [
        (GOOD[1:], "1,999 values and the data have 2,000"),
        (~GOOD, 'looks inverted. Set data.mask_ones = "gap"'),
        (GOOD * 2, "row 1: the mask is 2"),
    ],
)
def test_bad_masks(tmp_path, mask, words):
    message = refusal(RADLER, mask=save_npy(tmp_path / "m.npy", mask))
    assert message.startswith(str(tmp_path / "m.npy"))
    assert words in message


def test_a_stated_sense_is_believed_until_nothing_is_left(tmp_path):
    mask = save_npy(tmp_path / "m.npy", ~GOOD)
    assert len(missing(read(RADLER, mask=mask, mask_ones="good"))) == 2000 - 123
    assert "every sample of A is missing" in refusal(SAMPLES / "ldc_spritz.h5", mask=mask, mask_ones="good")


@pytest.mark.parametrize(
    ("text", "lost"),
    [
        ("30 60\n", [2, 3]),
        ("label,Start [min],Duration [s]\nantenna,1,31\n", [4, 5, 6]),
        ("t_start;t_end\n14,5;15,5\n29990;1e9\n", [1]),
        ("start,stop\n", []),
    ],
)
def test_gap_tables(tmp_path, text, lost):
    assert missing(read(RADLER, gaps=save_text(tmp_path / "gaps.txt", text))) == lost


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start,stop\n10,20\n300,40\n", "line 3: the gap lacks a time, or stops before it starts"),
        ("start,stop\n1e6,2e6\n", "outside the data, which run from t = 0 s to t = 30000 s"),
        ("1,2,3\n", "needs the columns start and stop"),
        ("start\tstop\n1,000\t2,000\n", "decimals or thousands"),
    ],
)
def test_bad_gap_tables(tmp_path, text, words):
    assert words in refusal(RADLER, gaps=save_text(tmp_path / "gaps.txt", text))


def test_runs_of_zeros_are_found_in_the_columns_of_a_formed_channel(tmp_path):
    path = save_npy(tmp_path / "a.npy", np.c_[tone(1) * GOOD, tone(2), tone(3)])
    assert "2 run(s) of exact zeros, the first of 120 samples at t = 1500 s" in refusal(path, dt=5, channels="A")
    assert missing(read(path, dt=5, channels="A", zeros="data"), "A") == []


def timed_mask(path, times, good, header="time,gap_mask\n"):
    return save_text(path, header + "".join(f"{time},{int(own)}\n" for time, own in zip(times, good, strict=True)))


@pytest.mark.parametrize("header", ["time,gap_mask\n", ""])
@pytest.mark.parametrize("form", ["begins earlier", "finer", "coarser", "shuffled"])
def test_a_mask_is_matched_by_its_times(tmp_path, form, header):
    times = {
        "begins earlier": 15.0 * np.arange(-700, 2100),
        "finer": 5.0 * np.arange(6000),
        "coarser": 60.0 * np.arange(500),
        "shuffled": 15.0 * np.random.default_rng(0).permutation(2000),
    }[form]
    mask = timed_mask(tmp_path / "m.csv", times, (times < 4500) | (times >= 6300), header)
    assert missing(read(RADLER, mask=mask)) == list(range(300, 420))


def test_a_mask_of_the_right_length_for_other_times_is_refused(tmp_path):
    mask = timed_mask(tmp_path / "m.csv", 9000 + 15.0 * np.arange(2000), GOOD)
    assert "do not cover the data" in refusal(RADLER, mask=mask)
    mask = save_hdf5(tmp_path / "m.h5", {"gap_mask": GOOD}, t0=9000, dt=15)
    assert "do not cover the data" in refusal(RADLER, mask=mask)


def test_a_mask_without_rows_is_refused(tmp_path):
    assert "the mask has 0 row(s)" in refusal(RADLER, mask=timed_mask(tmp_path / "m.csv", [], []))


def test_mojito_s_flags_of_single_links_count_as_far_as_tdi_spreads_them(tmp_path):
    path = shutil.copyfile(SAMPLES / "mojito_l1.h5", tmp_path / "a.h5")
    with h5py.File(path, "a") as file:
        file["tdis/eta_flags"][1000:1010] = 1
    series = read(path)
    added = series.dt * (np.setdiff1d(missing(series), SAMPLE_GAPS) - 1000)
    assert added.min() < 0 and added.max() >= 9 * series.dt + 7 * 8.34  # TDI 2 delays a link by up to seven arms
    assert len(added) * series.dt < 10 * series.dt + 100
