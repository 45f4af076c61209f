import csv
import math

import h5py
import numpy as np
import pytest
from data_files.made_up import SAMPLES, read, save_hdf5, save_ldc, save_text, seeded, tone
from hypothesis import given
from hypothesis import strategies as st

from hpcgaps._data.catalogue import Entry, read_catalogue
from hpcgaps._errors import InputError

LDC = {
    "Name": [b"AM CVn", b"HM Cnc"],
    "Amplitude": [2.8e-22, 6.4e-23],
    "Frequency": [1.9e-3, 6.2e-3],
    "FrequencyDerivative": [6e-18, 7e-16],
    "EclipticLatitude": [0.65, -0.08],
    "EclipticLongitude": [2.97, 2.1],
    "Inclination": [0.75, 0.66],
    "Polarization": [3.5, 1.0],
    "InitialPhase": [5.1, 0.2],
}
OURS = ["amplitude", "frequency", "fdot", "latitude", "longitude", "inclination", "polarization", "phase"]
ENTRIES = [Entry(name.decode(), dict(zip(OURS, row, strict=True))) for name, *row in zip(*LDC.values(), strict=True)]


@pytest.mark.parametrize("place", ["sky/vgb/cat", "sky/cat"])
def test_data_file_serves_as_catalogue_and_gives_truths(tmp_path, place):
    path = save_ldc(tmp_path / "a.h5", tone())
    with h5py.File(path, "a") as file:
        file[place] = np.rec.fromarrays(list(LDC.values()), names=list(LDC))[:, None]
        file[place].attrs.update(Frequency="Hz", FrequencyDerivative="Hz^2", Inclination="Radian")
    assert read_catalogue(path) == ENTRIES
    assert read(path).truths == tuple(entry.values for entry in ENTRIES)


def test_radler_group(tmp_path):
    group = {f"H5LISA/GWSources/GalBinaries/{name}": value for name, value in (LDC | {"Cadence": 15}).items()}
    assert read_catalogue(save_hdf5(tmp_path / "a.h5", group)) == ENTRIES


def test_units_errors_and_names(tmp_path):
    text = (
        "Name,band,Frequency [mHz],frequency_error,ra_deg,Dec (°),dec_error [arcsec],phase,snr\n"
        "'=J0651,b1,2.5,1e-6,180,-45,3600,,high\n"
        ",b2,4,,90,0,,1.5,\n"
        "twin,b3,5,,,,,,\n"
        "twin,b3,6,,,,,,\n"
    )
    first, second, *twins = read_catalogue(save_text(tmp_path / "a.csv", text))
    assert [entry.name for entry in (first, second, *twins)] == ["=J0651", "source_2", "twin", "twin_4"]
    assert first.values == pytest.approx(
        {
            "frequency": 2.5e-3,
            "frequency_error": 1e-9,
            "right_ascension": math.pi,
            "declination": -math.pi / 4,
            "declination_error": math.pi / 180,
        },
        rel=1e-15,
        abs=0,
    )
    assert second.values == {
        "frequency": 4e-3,
        "right_ascension": math.pi / 2,
        "declination": 0,
        "phase": 1.5,
    }


@seeded
@given(
    sources=st.dictionaries(
        st.text('AJ019 ,;+."', min_size=1, max_size=9).map(lambda name: f"J{name}5"),
        st.tuples(st.floats(1e-4, 0.025), st.floats(-1.5, 1.5)),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t"),
)
def test_any_names_survive(tmp_path_factory, sources, delimiter):
    path = tmp_path_factory.mktemp("catalogue") / "a.csv"
    with open(path, "w", newline="") as stream:
        rows = [[name, *values] for name, values in sources.items()]
        csv.writer(stream, delimiter=delimiter).writerows([["name", "frequency", "latitude"], *rows])
    assert read_catalogue(path) == [
        Entry(name, {"frequency": frequency, "latitude": latitude}) for name, (frequency, latitude) in sources.items()
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,frequency\na,0.002\nb,6.2\n", r"line 3: frequency is 6.2.*\[mHz\]"),
        ("f0,ra\n0.002,188.7\n", r"line 2: right_ascension is 188.7.*\[deg\]"),
        ("f0,dec\n0.002,2\n", "declination is 2"),
        ("f0,amplitude\n0.002,-22\n", "amplitude is -22"),
        ("f0,f0_error\n0.002,-1e-9\n", "frequency_error is -1e-09"),
        ("name,f0,phase\na,,1\n", "line 2: the frequency is missing"),
        ("name,mass\na,1028\n", "no column holds the frequency; there are: name, mass"),
        ("name,period\na,17.1\n", r"line 2: the period is too short for seconds.*\[min\]"),
        ("f0,ra\n0.002,12:34:54\n0.003,1.5\n", 'line 3: "1.5" in column ra is not an angle like the others'),
        ("f0,dec\n0.002,0.3\n0.003,(0.6)\n", r'line 3: "\(0\.6\)" in column dec is not an angle'),
        ("f0,dec\n0.002,north\n", '"north" in column dec is not an angle'),
        ("f0,dec,dec_err\n0.002,+37:37:44,1\n", "dec_err needs a unit"),
        ("f0,m1,m2,distance\n0.002,0.6,0.2,300\n", "distance needs a unit"),
        ("1e-22 0.002 0 0 1 1 1 1 1\n", "catalogue.columns; for GBGPU's nine"),
        ("f0,frequency\n0.002,0.002\n", "f0, frequency mean the same"),
        ("frequency [rpm]\n0.002\n", 'the unit "rpm"'),
        ("name,frequency\n", "has 0 sources"),
    ],
)
def test_bad_catalogues(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_catalogue(save_text(tmp_path / "a.csv", text))


def test_data_file_without_a_catalogue():
    with pytest.raises(InputError, match="no column holds the frequency"):
        read_catalogue(SAMPLES / "ldc_spritz.h5")


def test_names_in_legacy_code_pages(tmp_path):
    western = save_text(tmp_path / "a.csv", "name,f [µHz]\nMüller\xa01,500\n", "cp1252")
    assert read_catalogue(western) == [Entry("Müller 1", {"frequency": 5e-4})]
    with pytest.raises(InputError, match=r"line 2: .* Save the file as UTF-8"):
        read_catalogue(save_text(tmp_path / "a.csv", "name,f\nЗвезда,0.002\n", "cp1251"))
