"""ln Z where the PSD and other bands are not known beforehand: its quoted error must cover its scatter."""

import numpy as np
import pytest
from launch import run_hpcgaps
from support import model_of, sample, small, write_config

import hpcgaps

SOURCE = small()["simulation"]["source"][0] | {"snr": 100}
BAND = small()["band"][0]


def evidences(folder, seeds, **tables):
    models = []
    for seed in range(seeds):
        keys = small(**tables) | {"seed": seed}
        keys["simulation"]["seed"] = small()["seed"]
        models.append(model_of(sample(folder / str(seed), keys)))
    values, errors = (np.array([model[key] for model in models]) for key in ("log_evidence", "log_evidence_error"))
    return values, np.sqrt(np.mean(errors**2))


@pytest.mark.long
@pytest.mark.parametrize("method", ["augment", "exact"])
def test_the_error_covers_what_a_frozen_psd_adds(tmp_path, method):
    sampler = {"method": method, "iterations": 24, "ensembles": 1, "temperatures": 12}
    values, error = evidences(tmp_path, 8, simulation={"source": [SOURCE]}, sampler=sampler)
    assert 0.4 < values.std(ddof=1) / error < 1.8
    assert error < 2e-3 * values.mean()


@pytest.mark.long
def test_a_distant_band_hardly_moves_it(tmp_path):
    """At 12 bins from this band's edge, one draw of the other source would move ln Z by about 2."""
    other = {"name": "other", "frequency": [2.009e-4, 2.010e-4]}
    keys = {"simulation": {"source": [SOURCE, SOURCE | {"frequency": 2.0095e-4}]}, "band": [BAND, other]}
    sampler = {"method": "exact", "iterations": 24, "ensembles": 1, "temperatures": 14}
    values, error = evidences(tmp_path, 6, **keys, noise={"model": "instrument"}, sampler=sampler)
    assert not model_of(hpcgaps.load(tmp_path / "0/out"))["log_evidence_approximate"]
    assert values.std(ddof=1) < min(1.5 * error, 0.4)


@pytest.mark.long
def test_walkers_that_carry_the_amplitude_give_the_same_evidence(tmp_path):
    """A range of phase makes them carry it. The prior then holds signals of SNR 100,000, and ln L of −10¹⁰."""
    keys = {"noise": {"model": "instrument"}, "sampler": {"iterations": 30, "temperatures": 24, "walkers": None}}
    plain, carried = (
        model_of(sample(tmp_path / str(len(band)), small(**keys, band=[band])))
        for band in (BAND, BAND | {"phase": [0, 2 * np.pi]})
    )
    error = np.hypot(plain["log_evidence_error"], carried["log_evidence_error"])
    assert carried["log_evidence"] == pytest.approx(plain["log_evidence"], abs=3 * error)
    assert error < 2


@pytest.mark.long
def test_a_run_that_is_not_over_marks_its_evidence_and_gets_the_true_one_when_it_is(tmp_path):
    keys = small(simulation={"source": [SOURCE]}, noise={"model": "instrument"}, sampler={"iterations": 12})
    brief = write_config(tmp_path, keys | {"checkpoint": {"wall_time": 1e-3}})
    assert run_hpcgaps(brief, "--output", tmp_path / "out").returncode == 75
    stopped, finished = model_of(hpcgaps.load(tmp_path / "out")), model_of(sample(tmp_path, keys))
    assert (stopped["log_evidence_approximate"], finished["log_evidence_approximate"]) == (True, False)
    assert finished == model_of(sample(tmp_path / "unbroken", keys))
    keys["sampler"] |= {"method": "exact", "iterations": 20}
    exact = model_of(sample(tmp_path / "exact", keys))
    error = np.hypot(exact["log_evidence_error"], finished["log_evidence_error"])
    assert finished["log_evidence"] == pytest.approx(exact["log_evidence"], abs=3 * error)
    assert stopped["log_evidence"] > exact["log_evidence"] + 50
