"""The export against lisacattools, and against GBGPU's spectra, which make_gbgpu_answers.py has stored."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from launch import require, run_python
from support import AS_SIMULATED, DATA, ROOT, command, sample

import hpcgaps
from hpcgaps._config.simulation import Simulation
from hpcgaps._data.catalogue import read_binaries, read_catalogue
from hpcgaps._instrument import tdi
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import BINARY, Source
from hpcgaps._simulation.simulate import simulate

ANSWERS = dict(np.load(Path(__file__).with_name("gbgpu_answers.npz")))
GBGPU_COLUMNS = ["amp", "f0", "fdot", "fddot", "minus_phase", "iota", "psi", "lam", "beta"]
READER = """
import json, logging, sys
from lisacattools import GWCatalogs, GWCatalogType, convert_ecliptic_to_galactic, get_Mchirp
logging.disable()
catalogue = GWCatalogs.create(GWCatalogType.UCB, sys.argv[1], "*.h5", "*chain*").get_last_catalog()
table = catalogue.get_detections(catalogue.get_attr_detections())
convert_ecliptic_to_galactic(table)
get_Mchirp(table)
draws = {name: catalogue.get_source_samples(name, ["Frequency"])["Frequency"].tolist() for name in table.index}
print(json.dumps([catalogue.name, table["SNR"].tolist(), table["evidence"].tolist(), draws]))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A search of GBGPU's own signals, in a little noise."""
    folder, duration, dt = tmp_path_factory.mktemp("gbgpu"), float(ANSWERS["duration"]), 100.0
    simulation = {"dt": dt, "duration": duration, "channels": ["A", "E"]}
    noise = np.array(list(simulate(Simulation.model_validate(simulation), 0).channels.values()))
    spectra = np.zeros((2, noise.shape[1] // 2 + 1), complex)
    for first, own in zip(ANSWERS["first"], ANSWERS["spectra"], strict=True):
        spectra[:, first : first + own.shape[1]] += own / dt
    np.savez(folder / "data.npz", **dict(zip("AE", noise + np.fft.irfft(spectra), strict=True)))
    data = {"file": "data.npz", "dt": dt, "channels": ["A", "E"], "tdi": 1.5} | AS_SIMULATED
    sample(
        folder, {"data": data, "search": {"frequency": [2.999e-3, 3.005e-3], "draws": 80}, "output": {"report": False}}
    )
    assert command("export", folder / "out") == 0
    return folder / "out"


@pytest.mark.long
def test_the_rows_are_those_that_gbgpu_was_given(folder):
    table = pandas.read_hdf(folder / "lisacattools/catalogue.h5", "detections")
    assert len(table) == 3 and table["SNR"].min() > 50
    for (name, row), given in zip(table.iterrows(), ANSWERS["rows"], strict=True):
        chain = pandas.read_hdf(folder / "lisacattools" / row["chain file"], f"{name}_chain")
        places = {"Amplitude": 0, "Frequency": 1, "Inclination": 5, "Ecliptic Longitude": 7, "Ecliptic Latitude": 8}
        for column, place in places.items():
            assert abs(row[column] - given[place]) < 4 * chain[column].std(), column
        for sign in (1, -1):  # the phases of the two circular polarizations, which the twin modes share
            turns = [np.exp(1j * (own["minus_phase"] + sign * 2 * own["Polarization"])) for own in (row, chain)]
            width = np.angle(turns[1] / turns[0]).std()
            assert abs(np.angle(turns[0] / np.exp(1j * (given[4] + sign * 2 * given[6])))) < 4 * width < 1.2


def test_gbgpu_s_rows_are_read_as_the_binaries_of_its_spectra(tmp_path):
    np.save(tmp_path / "rows.npy", ANSWERS["rows"])
    duration, count = float(ANSWERS["duration"]), ANSWERS["spectra"].shape[-1]
    times, binaries = np.arange(count) * duration / count, read_binaries(tmp_path / "rows.npy", GBGPU_COLUMNS, 0.0)
    for row, first, theirs in zip(binaries.tolist(), ANSWERS["first"], ANSWERS["spectra"], strict=True):
        source = Source(**dict(zip(BINARY.names, row, strict=True)))
        turns = np.exp(2j * np.pi * (source.frequency - first / duration) * times)
        ours = np.fft.fft([tdi.envelope(source, equal_arm, times, name, 1.5) * turns for name in "AE"])
        assert np.linalg.norm(ours * duration / count / 2 - theirs) < 2e-3 * np.linalg.norm(theirs)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:serializing objects with pickle")
@pytest.mark.parametrize("written_by", ["us", "GLASS"])
def test_the_export_is_a_catalogue_with_the_run_s_own_phase(folder, tmp_path, written_by):
    path = folder / "lisacattools/catalogue.h5"
    if written_by == "GLASS":  # in pandas' fixed format, and without our further columns
        table = pandas.read_hdf(path, "detections").filter(regex="^(?!minus_phase)(?!.*Error)")
        table.to_hdf(path := tmp_path / "glass.h5", key="detections")
    rows = hpcgaps.load(folder).catalogue()
    for entry, row in zip(read_catalogue(path), rows, strict=True):
        assert entry.name == row["name"]
        assert {name: entry.values[name] for name in BINARY.names} == pytest.approx(
            {name: row[f"best_{name}"] for name in BINARY.names}, rel=1e-6, abs=0
        )
        assert entry.values.get("frequency_error") == (row["frequency_error"] if written_by == "us" else None)


def test_the_export_prints_one_line(tmp_path):
    done = run_python("-m", "hpcgaps", "export", shutil.copytree(DATA / "format2-search/out", tmp_path / "out"))
    assert (len(done.stdout.splitlines()), done.stderr) == (1, "")


def test_lisacattools_opens_the_export(folder):
    python = ROOT / ".venv-lisacattools/bin/python"
    require(python.exists(), "lisacattools: run .ci/lisacattools")
    done = run_python("-c", READER, folder / "lisacattools", python=python, cwd=folder)
    assert done.returncode == 0, done.stderr
    name, snrs, probabilities, draws = json.loads(done.stdout.splitlines()[-1])
    results = hpcgaps.load(folder)
    rows = results.catalogue()
    assert (name, snrs, probabilities) == ("out", [row["snr"] for row in rows], [row["probability"] for row in rows])
    assert draws == {row["name"]: results.samples(row["name"])[0]["frequency"][0].tolist() for row in rows}


@pytest.mark.parametrize("stored", ["format1", "format2"])
def test_bands_are_exported_too_and_no_export_is_replaced_unasked(stored, tmp_path, capsys):
    folder = shutil.copytree(DATA / stored / "out", tmp_path / "out")
    assert command("export", folder) == 0
    chain = pandas.read_hdf(folder / "lisacattools/chains_0.h5", "gb_chain")
    np.testing.assert_array_equal(chain["Frequency"], hpcgaps.load(folder).samples("gb")[0]["frequency"].ravel())
    assert command("export", folder) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert command("export", folder, "--overwrite") == 0
