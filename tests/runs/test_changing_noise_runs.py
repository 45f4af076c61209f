"""Whole runs on noise that changes, on lines, and on unequal arms; and the checks of the fit."""

import re

import numpy as np
import pytest
from launch import run_hpcgaps
from support import assert_identical, model_of, problem_of, pulls, sample, small, write_config

import hpcgaps
from hpcgaps._config.simulation import Simulation
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import DAY, YEAR
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._simulation.galaxy import foreground_psd, seasons
from hpcgaps._simulation.simulate import coloured_noise, simulate

SOURCE = small()["simulation"]["source"][0] | {"snr": 40}
BRIEF = {"iterations": 30, "temperatures": 1, "method": "exact"}
DT, SIZE = 200.0, 157_790
TIMES = DT * np.arange(SIZE)


def year(seed=0, **keys):
    """With daily gaps, unless the keys say otherwise."""
    return simulate(Simulation(**{"dt": DT, "gaps": "daily", "source": [SOURCE]} | keys), seed).channels["X"]


def run_on(folder, values, **tables):
    keys = {"simulation": None, "data": {"dt": DT, "tdi": 1.5, "orbits": "equal-arm"}, "sampler": BRIEF} | tables
    return hpcgaps.run(small(**keys), folder, data={"X": values})


def widths(results):
    (source,) = model_of(results)["sources"]
    return np.array([source[name]["std"] for name in ("frequency", "latitude", "longitude")])


def complaints(results):
    return [text for text in results.summary["warnings"] if "too few to converge" not in text]


def failed(results, test):
    return [text for text in results.summary["warnings"] if f"the residual is not {test}" in text]


@pytest.mark.long
def test_the_instrument_and_the_foreground_are_followed_apart(tmp_path):
    gaps = np.isnan(year(gaps="mission"))
    steps = np.array([0, *np.flatnonzero(np.diff(gaps.astype(int)) < 0)[::100] + 1])
    gaps[np.subtract.outer(steps[1:], np.arange(1, 60))] = True
    power = np.repeat(np.random.default_rng(0).lognormal(0, 1, len(steps)), np.diff([*steps, SIZE]))
    both = year(gaps="none", source=[], foreground=True)
    instrument = year(gaps="none", source=[])
    values = year(gaps="none", noise=False) + np.sqrt(power) * instrument + both - instrument
    results = run_on(tmp_path, np.where(gaps, np.nan, values), output={"report": True})

    starts, frequencies, psd = results.psd_by_segment()
    seen = np.flatnonzero(~gaps)[::50]
    for frequency in (2e-4, 5e-4, 1e-3, 2e-3):
        truth = power[seen] * instrument_psd(frequency, "X", 1.5)
        truth += seasons(TIMES[seen], "X", equal_arm) * foreground_psd(frequency, "X", 1.5, YEAR)
        fitted = psd[starts.searchsorted(TIMES[seen], "right") - 1, frequencies.searchsorted(frequency)]
        assert np.std(np.log(truth)) > 0.3
        assert np.std(np.log(fitted / truth)) < 0.13
        assert np.mean(truth / fitted) == pytest.approx(1, abs=0.06)
    assert complaints(results) == []
    assert np.abs(pulls(model_of(results)["sources"][0], SOURCE)).max() < 4
    assert (tmp_path / "report_figures/levels_X.png").exists()
    filled = hpcgaps.Imputer(gaps, results.psd_by_segment(), DT, neighbours=128).draw(values, rng=0)
    assert np.std(np.diff(filled)[gaps[1:]]) == pytest.approx(np.std(np.diff(values)[gaps[1:]]), rel=0.25)


@pytest.mark.long
def test_level_steps_are_weighed_unless_the_noise_is_called_stationary(tmp_path):
    values = year(gaps="mission", level_scatter=0.5)
    quiet = {"transients": {"mask": False}}
    exact = run_on(tmp_path / "exact", values, **quiet)
    augment = run_on(tmp_path / "augment", values, sampler=BRIEF | {"method": "augment", "iterations": 60}, **quiet)
    held = run_on(tmp_path / "held", values, noise={"stationary": True}, **quiet)
    np.testing.assert_allclose(widths(augment), widths(exact), rtol=0.1)
    assert np.mean(widths(held) / widths(exact)) > 1.3
    assert len(held.psd_by_segment()[0]) == 1
    assert failed(held, "stationary")
    assert not failed(exact, "") and not failed(augment, "")


@pytest.mark.long
def test_level_steps_in_tdi_2_at_10_s_are_no_jumps(tmp_path):
    """Its noise is flat at low frequency. A false jump would add a red tail, which takes thousands of neighbours."""
    simulation = {"dt": 10, "tdi": 2, "channels": ["A", "E"], "gaps": "mission", "gap_duration": None}
    keys = small(seed=13, simulation=simulation | {"level_scatter": 0.5}, sampler={"iterations": 1, "temperatures": 1})
    results = sample(tmp_path, keys)
    assert "and 0 jump(s) across gaps" in (tmp_path / "out/run.log").read_text()
    assert not [text for text in results.summary["warnings"] if "neighbours" in text]


def test_stationary_noise_gives_the_same_samples_either_way(tmp_path):
    for name in ("free", "held"):
        results = sample(tmp_path / name, small(sampler={"iterations": 3}, noise={"stationary": name == "held"}))
        assert not failed(results, "")
    assert_identical(tmp_path / "free/out", tmp_path / "held/out")


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact"])
def test_ranks_and_restarts_change_nothing(tmp_path, method):
    line = SOURCE | {"frequency": 7e-4, "snr": 300}
    hazards = {"gaps": "mission", "gap_duration": None, "level_scatter": 0.5, "foreground": True}
    simulation = hazards | {"duration": YEAR / 3, "channels": ["A", "E"], "source": [SOURCE, line]}
    keys = small(simulation=simulation, sampler={"iterations": 4, "temperatures": 4, "method": method})
    assert len(sample(tmp_path / "whole", keys).psd_by_segment("E")[0]) > 5
    assert "are taken out of the data" in (tmp_path / "whole/out/run.log").read_text()
    brief = write_config(tmp_path, keys | {"checkpoint": {"wall_time": 1e-3}, "parallel": {"gap_ranks": 2}})
    assert run_hpcgaps(brief, "--output", tmp_path / "out", ranks=4).returncode == 75
    sample(tmp_path, keys)
    assert_identical(tmp_path / "whole/out", tmp_path / "out")


def line(kind):
    """An SNR of some thousands, a hundredth of a millihertz from the source."""
    level = instrument_psd(2.3e-4, "X", 1.5)
    if kind == "steady":
        return 3000 * np.sqrt(level / YEAR) * np.cos(2 * np.pi * 2.300123e-4 * TIMES)
    return coloured_noise(
        lambda f: 1e4 * level * np.exp(-(((f - 6e-4) / 5e-6) ** 2)), SIZE, DT, np.random.default_rng(1)
    )


@pytest.mark.long
@pytest.mark.parametrize("kind", ["steady", "wandering"])
def test_an_instruments_line_costs_nothing(tmp_path, kind):
    values = year(gap_duration=7200)
    plain, spoiled = run_on(tmp_path / "plain", values), run_on(tmp_path / "line", values + line(kind))
    np.testing.assert_allclose(widths(spoiled), widths(plain), rtol=0.1)
    shifts = pulls(model_of(spoiled)["sources"][0], SOURCE) - pulls(model_of(plain)["sources"][0], SOURCE)
    assert np.abs(shifts).max() < 0.5
    above = plain.psd()[0] > 1e-4
    np.testing.assert_allclose(spoiled.psd()[1][above], plain.psd()[1][above], rtol=0.1)
    assert complaints(spoiled) == []


def numbers(text, pattern):
    return [float(number) for number in re.search(pattern, text).groups()]


def test_each_check_says_when_and_where_it_fails(tmp_path):
    values, random, few = year(), np.random.default_rng(2), {"sampler": BRIEF | {"iterations": 1}}

    def between(low, high, factor):
        return coloured_noise(lambda f: factor * instrument_psd(f, "X", 1.5) * (low < f) * (f < high), SIZE, DT, random)

    (text,) = failed(run_on(tmp_path / "colour", values + between(1e-3, 1.02e-3, 1), **few), "white")
    assert numbers(text, r"from (\S+) to (\S+) mHz") == pytest.approx([1, 1.02], abs=0.02)

    month = (TIMES > 100 * DAY) & (TIMES < 130 * DAY)
    held = few | {"noise": {"stationary": True}, "transients": {"mask": False}}
    (text,) = failed(run_on(tmp_path / "level", values + month * between(7e-4, 1.2e-3, 2), **held), "stationary")
    assert numbers(text, r"t = (\S+) to (\S+) s") == pytest.approx([100 * DAY, 130 * DAY], abs=12 * DAY)
    assert numbers(text, r"power from (\S+) to (\S+) mHz") == pytest.approx([0.62, 1.25], abs=0.1)

    spikes = np.zeros(SIZE)
    spikes[1000::1500], spikes[70_000] = 9, 20
    (text,) = failed(run_on(tmp_path / "tails", values + spikes * np.nanstd(np.diff(values)), **held), "Gaussian")
    assert numbers(text, r"near t = (\S+) s") == pytest.approx([70_000 * DT], abs=10 * DT)


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact"])
@pytest.mark.parametrize("model", ["spline", "instrument"])
def test_t_adds_nothing_at_low_frequency_on_unequal_arms(tmp_path, method, model):
    """The SNR is a mean over one draw, which scatters by 1, of each ensemble and iteration. So 1% takes 500 of them."""
    source = SOURCE | {"amplitude": 2e-20, "snr": None}
    sampler = BRIEF | {"method": method, "ensembles": 8, "iterations": 90}
    snrs = []
    for channels in (["A", "E"], ["A", "E", "T"]):
        simulation = {"channels": channels, "orbits": "keplerian", "source": [{k: v for k, v in source.items() if v}]}
        keys = small(simulation=simulation, noise={"model": model}, sampler=sampler)
        results = sample(tmp_path / "".join(channels), keys)
        snrs.append(model_of(results)["snr"])
        assert len(results.psd_by_segment()[0]) == 1
    assert snrs[1] == pytest.approx(snrs[0], rel=0.01)
    assert "T is left out of the bands below 4 mHz" in " ".join(results.summary["data"]["notes"])
    assert complaints(results) == []
    with pytest.raises(InputError, match="T alone"):
        problem_of(small(simulation={"channels": ["T"], "orbits": "keplerian"}))
