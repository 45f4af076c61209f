"""Finding separate modes, and telling sources apart, in draws whose origin is known."""

import numpy as np
import pytest

from hpcgaps._inference.modes import consistent_order, find_modes


def repeated(random, draws):
    """As a chain gives them, which stays put now and then."""
    return np.repeat(draws, random.geometric(0.6, len(draws)), axis=0)


@pytest.mark.parametrize("count", [300, 3000, 30_000])
@pytest.mark.parametrize("shape", ["gaussian", "flat", "heavy tails", "skewed", "banana", "shoulder"])
def test_one_mode_is_not_cut(shape, count):
    random = np.random.default_rng(0)
    for _ in range(10):
        x = random.standard_normal((count, 5))
        draws = {
            "gaussian": x @ random.standard_normal((5, 5)),
            "flat": random.random(x.shape),
            "heavy tails": x / np.sqrt(random.chisquare(2, (count, 1))),
            "skewed": np.exp(1.5 * x),
            "banana": x + np.outer(3 * x[:, 0] ** 2, [0, 1, 0, 0, 0]),
            "shoulder": x + 2.5 * (random.random((count, 1)) < 0.3) * [1, 0, 0, 0, 0],
        }[shape]
        assert not find_modes(repeated(random, draws), [None] * 5).any()


@pytest.mark.parametrize(
    ("weights", "centres", "widths"),
    [
        ([0.6, 0.4], [[0, 0], [8, 0]], [1, 1]),
        ([0.98, 0.02], [[0, 0], [0, 300]], [1, 1]),
        ([0.7, 0.3], [[0, 0], [6, 0]], [1, 1e-4]),
        ([0.4, 0.3, 0.2, 0.1], [[0, 0], [20, 0], [0, 20], [40, 0]], [1, 1, 2, 1]),
    ],
)
def test_modes_get_their_draws(weights, centres, widths):
    random = np.random.default_rng(1)
    origins = random.choice(len(weights), 4000, p=weights)
    draws = np.array(centres)[origins] + np.array(widths)[origins, None] * random.standard_normal((4000, 2))
    assert np.mean(find_modes(draws, [None] * 2) == origins) > 0.995


def test_modes_that_no_single_parameter_separates():
    random = np.random.default_rng(2)
    origins, along = random.random(4000) < 0.3, 30 * random.standard_normal(4000)
    draws = np.column_stack([along, along + 12 * origins + random.standard_normal(4000)])
    assert np.mean(find_modes(draws, [None] * 2) == origins) > 0.995


def test_a_period_joins_the_ends_of_a_range():
    phases = np.random.default_rng(3).normal(0.003, 0.01, (3000, 1)) % (2 * np.pi)
    assert find_modes(phases, [None]).max() == 1
    assert find_modes(phases, [2 * np.pi]).max() == 0
    assert find_modes(np.r_[phases, phases[:900] + np.pi], [2 * np.pi]).sum() == 900


@pytest.mark.parametrize("sources", [2, 3, 5])
def test_labels_follow_the_whole_source(sources):
    """The first feature, by which the draws come sorted, tells nothing. Neither does any one other, for all."""
    random = np.random.default_rng(4)
    centres = np.array([[0, 0, 0], [0.3, 12, 0], [0.1, 0, 12], [0.2, 12, 12], [0, 24, 0]])[:sources]
    draws = centres + random.standard_normal((3000, sources, 3))
    sorted_by_first = np.argsort(draws[..., 0], axis=1)
    order = consistent_order(np.take_along_axis(draws, sorted_by_first[..., None], 1))
    origins = np.take_along_axis(sorted_by_first, order, 1)
    assert (origins == origins[0]).all()


def test_a_source_that_roams_leaves_the_other_its_label():
    random = np.random.default_rng(5)
    draws = np.stack([random.normal(0.5, 0.005, (3000, 4)), random.random((3000, 4))], axis=1)
    sorted_by_first = np.argsort(draws[..., 0], axis=1)
    order = consistent_order(np.take_along_axis(draws, sorted_by_first[..., None], 1))
    origins = np.take_along_axis(sorted_by_first, order, 1)
    assert (origins == origins[0]).all()
