"""The samples depend on the configuration alone."""

import numpy as np
import pytest
from launch import run_hpcgaps
from support import SMALL, arrays_of, assert_identical, sample, small, write_config

SOURCE = small()["simulation"]["source"][0]
BUSY = small(
    simulation={
        "channels": ["A", "E"],
        "dt": 100,
        "gap_interval": 20_000,
        "gap_duration": 800,
        "source": [SOURCE, SOURCE | {"frequency": 2.006e-4}],
    },
    band=[{"frequency": [1.999e-4, 2.001e-4], "sources": [1, 2]}, {"frequency": [2.005e-4, 2.007e-4]}],
    sampler={"ensembles": 3, "iterations": 5, "burn_in": 1, "walkers": 64, "temperatures": 5, "steps": 4},
)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    sample(folder, BUSY)
    return folder / "out"


@pytest.mark.long
@pytest.mark.parametrize(
    ("ranks", "setting"),
    [
        (1, "parallel.grain=ensemble"),
        (2, "parallel.grain=ensemble"),
        (5, "parallel.gap_ranks=2"),
        (4, "parallel.grain=walker"),
    ],
)
def test_any_ranks_and_either_grain_give_the_same_samples(tmp_path, alone, ranks, setting):
    done = run_hpcgaps(write_config(tmp_path, BUSY), "--output", tmp_path / "out", "--set", setting, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert_identical(alone, tmp_path / "out")


@pytest.mark.long
@pytest.mark.parametrize("method", ["exact", "window"])
def test_fixed_methods_resume_to_the_same_samples_on_either_side_of_the_switch(tmp_path, method):
    sample(tmp_path / "whole", small(sampler={"method": method, "iterations": 19}))
    for total in (7, 13, 15, 19):
        results = sample(tmp_path / "pieces", small(sampler={"method": method, "iterations": total}))
    assert results.summary["burn_in"] == 15
    assert_identical(tmp_path / "whole/out", tmp_path / "pieces/out")


@pytest.mark.long
def test_another_seed_gives_other_samples(tmp_path):
    for seed in (1, 2):
        sample(tmp_path / str(seed), small(seed=seed, simulation={"seed": 5}, sampler={"iterations": 2}))
    first, second = (arrays_of(tmp_path / f"{seed}/out")["bands/gb/1/source_1/frequency"] for seed in (1, 2))
    assert not np.isin(first, second).any()
    assert not np.isin(first[0], first[1]).any()


@pytest.mark.long
def test_sixty_four_ranks_finish_and_say_how_they_were_used(tmp_path):
    done = run_hpcgaps(SMALL, "--output", tmp_path, "--set", "sampler.iterations=3", ranks=64, timeout=550)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("64 ranks: 1 coordinator") == 1
    assert "Busy: coordinator" in done.stdout
