"""The start of a band's walkers is at least as likely as the truth, however its sources overlap."""

import pytest

from hpcgaps._instrument.constants import YEAR
from validation.starts import SLACK, overlapping_sources, shortfall

PAIR = [
    {"frequency": 2e-4, "latitude": 0.47, "longitude": 4.19, "snr": 46, "inclination": 0.18},
    {"frequency": 2e-4 + 0.79 / YEAR, "latitude": -1.0, "longitude": 5.5, "snr": 40, "inclination": 1.0},
]
"""One source between the two explains more than either does."""


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_that_one_source_at_a_time_would_misplace(seed):
    assert shortfall(PAIR, seed) < SLACK


@pytest.mark.parametrize("seed", range(2))
def test_three_sources_within_a_few_bins(seed):
    assert shortfall(overlapping_sources(3, 2e-4, seed), seed) < SLACK


@pytest.mark.long
@pytest.mark.parametrize(("frequency", "seed"), [(1e-3, 102), (3e-3, 103)])
def test_three_sources_of_which_the_third_must_give_way_to_a_pair(frequency, seed):
    assert shortfall(overlapping_sources(3, frequency, seed), seed) < SLACK


def test_a_pair_on_both_sides_of_longitude_zero():
    pair = [source | {"longitude": longitude} for source, longitude in zip(PAIR, (0.01, 6.27), strict=True)]
    assert shortfall(pair, 0) < SLACK


def test_a_pair_whose_walkers_carry_the_orientation():
    pair = [source | {"polarization": 0.4} for source in PAIR]
    assert shortfall(pair, 0, inclination=[0.1, 1.5]) < SLACK


@pytest.mark.parametrize("count", [1, 2])
def test_walkers_that_carry_all_parameters(count):
    sources = [source | {"snr": None, "amplitude": 3e-20, "polarization": 0.4, "phase": 2.0} for source in PAIR]
    assert shortfall(sources[:count], 0, phase=[1, 3]) < SLACK


def test_a_pair_at_one_known_place():
    pair = [source | {"latitude": 0.3, "longitude": 2.0} for source in PAIR]
    assert shortfall(pair, 0, latitude=0.3, longitude=2.0) < SLACK
