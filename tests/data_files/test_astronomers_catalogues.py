"""Catalogues as astronomers keep them, against astropy and against the waveform itself."""

import math
import subprocess
import sys

import astropy.constants
import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from data_files.made_up import SAMPLES, save_hdf5, save_npy, save_text

from hpcgaps._data.catalogue import read_catalogue
from hpcgaps._errors import InputError
from hpcgaps._instrument import orbits, sky, tdi
from hpcgaps._instrument.source import Source

AM_CVN = SkyCoord("12h34m54.62s +37d37m44.1s")
ECLIPTIC = AM_CVN.barycentricmeanecliptic
MOJITO_EPOCH = 97729089.327664


def only_row(tmp_path, text, *arguments):
    (row,) = read_catalogue(save_text(tmp_path / "a.txt", text), *arguments)
    return row.values


def close(expected, tolerance=1e-6):
    return pytest.approx(expected, rel=tolerance, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        "Name,Period[sec],e_Period\na,1028.73,0.06",
        "Name,P_orb (min),P_orb_err\na,17.1455,0.001",
        "Name,period,period_std [min]\na,1028.73,0.001",
        "Name,Period[days],ErrorPeriod\na,0.011906597222,6.944444e-7",
        "Name,f_orb [mHz],f_orb_unc\na,0.97207236,5.669548e-5",
    ],
)
def test_periods(tmp_path, text):
    assert only_row(tmp_path, text) == close({"frequency": 2 / 1028.73, "frequency_error": 0.12 / 1028.73**2})


def test_any_unit_that_astropy_reads(tmp_path):
    values = only_row(tmp_path, "P [ks],fdot [1e-18 Hz/s],Dec [DEG],e_Dec [uas]\n1,6,90,3600e6\n")
    expected = {"frequency": 2e-3, "fdot": 6e-18, "declination": math.pi / 2, "declination_error": math.pi / 180}
    assert values == close(expected, 1e-15)
    assert only_row(tmp_path, "f [MHZ]\n2\n") == {"frequency": 2e-3}


@pytest.mark.parametrize("label", ["dec [h]", "fdot [Hz]", "amplitude (2)", "phase [0 rad]", "phase [-1 rad]"])
def test_a_unit_that_does_not_fit_is_refused(tmp_path, label):
    with pytest.raises(InputError, match="is not known, or does not fit"):
        only_row(tmp_path, f"f,{label}\n0.002,1e-22\n")


def test_files_in_si_units_do_not_import_astropy(tmp_path):
    table = save_text(tmp_path / "a.csv", "f [Hz],fdot [Hz^2],iota [Radian],amp [strain]\n0.002,0,1,1e-22\n")
    program = """
import sys
from hpcgaps._config.data import Data
from hpcgaps._data.catalogue import read_catalogue
from hpcgaps._data.read import read_series
read_catalogue(sys.argv[1])
for path in sys.argv[2:]:
    read_series(Data(file=path))
assert "astropy" not in sys.modules
"""
    releases = [SAMPLES / f"{name}.h5" for name in ("ldc_radler", "ldc_spritz", "mojito_l1")]
    subprocess.run([sys.executable, "-c", program, table, *releases], check=True)


def test_a_period_s_derivative(tmp_path):
    assert only_row(tmp_path, "P [s],Pdot\n321.5,-3.6e-11\n")["fdot"] == close(7.2e-11 / 321.5**2)


@pytest.mark.parametrize(
    "text",
    [
        "f,RA,Dec\n0.002,12:34:54.62,+37:37:44.1",
        "f;RAJ2000;DEJ2000\n-;h:m:s;d:m:s\n0.002;12 34 54.62;+37 37 44.1".replace("-", "Hz"),
        "f,RA,Dec\n0.002,12h34m54.62s,37°37′44.1″",
        "f,RA [deg],Dec\n0.002,188:43:39.3,37d37m44.1s",
        "f,RA [h],Dec [deg]\n0.002,12.58183889,37.62891667",
    ],
)
def test_sexagesimal_angles(tmp_path, text):
    values = only_row(tmp_path, text)
    assert (values["right_ascension"], values["declination"]) == close((AM_CVN.ra.radian, AM_CVN.dec.radian))


def test_a_declination_just_south_keeps_its_sign(tmp_path):
    assert only_row(tmp_path, "f,Dec\n0.002,-00:30:00")["declination"] == close(math.radians(-0.5))


def test_galactic_coordinates(tmp_path):
    text = f"f,GalacticLongitude[deg],GalacticLatitude[deg]\n0.002,{AM_CVN.galactic.l.deg},{AM_CVN.galactic.b.deg}"
    values = only_row(tmp_path, text)
    assert (values["latitude"], values["longitude"]) == close((ECLIPTIC.lat.radian, ECLIPTIC.lon.radian))


def test_glass_s_columns(tmp_path):
    header = "#f(Hz) | fdot(Hz/s) | costheta | phi(rad) | m1 (msun) | m2 (msun) | cosinc | d (kpc)"
    values = only_row(tmp_path, f"{header}\n0.0019441 0 0.608 2.9737 0.68 0.125 0.73 0.3\n")
    mass = (0.68 * 0.125) ** 0.6 / 0.805**0.2 * astropy.constants.GM_sun
    amplitude = 2 * mass ** (5 / 3) * (np.pi * 0.0019441 * u.Hz) ** (2 / 3) / astropy.constants.c**4 / (0.3 * u.kpc)
    expected = {"frequency": 0.0019441, "fdot": 0, "latitude": math.asin(0.608), "longitude": 2.9737}
    assert values == close(expected | {"inclination": math.acos(0.73), "amplitude": amplitude.si.value})


def test_errors_of_masses_and_distance_reach_the_amplitude(tmp_path):
    header = "Frequency,Mass1,Mass2,Distance [pc],ErrorMass1,ErrorMass2,ErrorDistance"
    values = only_row(tmp_path, f"{header}\n0.002,0.68,0.125,300,0.02,0.004,9")
    first, second, distance = np.random.default_rng(0).normal([0.68, 0.125, 300], [0.02, 0.004, 9], (100_000, 3)).T
    amplitudes = first * second / (first + second) ** (1 / 3) / distance
    assert values["amplitude_error"] / values["amplitude"] == close(amplitudes.std() / amplitudes.mean(), 0.02)
    assert "fdot" not in only_row(tmp_path, f"{header}\n0.002,0.68,0.125,300,0.02,0.004,9", ["amplitude"])


def test_an_array_without_names_is_named_in_the_configuration(tmp_path):
    path = save_npy(tmp_path / "a.npy", np.tile([2.8e-22, 2e-3, 6e-18, 0, 5.1, 0.75, 3.5, 2.97, 0.65], (12, 1)))
    names = ["amp", "f0", "fdot", "fddot", "phi0", "iota", "psi", "lam", "beta"]
    values = read_catalogue(path, labels=names)[0].values
    assert (values["frequency"], values["longitude"], values["latitude"], values["phase"]) == (2e-3, 2.97, 0.65, 5.1)
    with pytest.raises(InputError, match=r"catalogue\.columns has 8 names for 9"):
        read_catalogue(path, labels=names[1:])


@pytest.mark.parametrize(("count", "lying"), [(1, False), (3, False), (8, False), (9, False), (3, True), (12, True)])
def test_an_array_of_few_sources_is_read_as_one_of_many(tmp_path, count, lying):
    rows = np.tile([2.8e-22, 2e-3, 6e-18, 0, 5.1, 0.75, 3.5, 2.97, 0.65], (count, 1))
    rows[:, 1] += 1e-5 * np.arange(count)
    names = ["amp", "f0", "fdot", "fddot", "phi0", "iota", "psi", "lam", "beta"]
    entries = read_catalogue(save_npy(tmp_path / "a.npy", rows.T if lying else rows), labels=names)
    assert [(entry.values["frequency"], entry.values["latitude"]) for entry in entries] == [
        (f, 0.65) for f in rows[:, 1]
    ]


def test_only_what_is_needed_must_be_legible_and_the_rest_is_named(tmp_path, caplog):
    text = "name,f,RA,inclination,inclination_lo\nb'AM CVn',0.002,unknown,0.7,0.1\n"
    with caplog.at_level("INFO", "hpcgaps"):
        (row,) = read_catalogue(save_text(tmp_path / "a.csv", text), ["inclination"])
    assert (row.name, row.values) == ("AM CVn", {"frequency": 0.002, "inclination": 0.7})
    assert "Not used: RA, inclination_lo." in caplog.text
    assert "inclination_lo is not used. A known parameter is fixed" in caplog.text


def test_long_identifiers_stay_as_they_are(tmp_path):
    names = [str(1519860699806445184 + i) for i in range(1100)]
    text = "id,frequency\n" + "".join(f"{name},0.001\n" for name in names)
    assert [row.name for row in read_catalogue(save_text(tmp_path / "a.csv", text))] == names


@pytest.mark.parametrize("kind", ["ascii.ecsv", "votable", "fits"])
def test_astropy_s_formats(tmp_path, kind):
    table = Table({"source_id": [1519860699806445184, 7], "Period": [17.1455, 5.36] * u.min})
    table["RA_ICRS"], table["DE_ICRS"] = [188.7, 121.6] * u.deg, [37.6, 15.5] * u.deg
    table["e_DE_ICRS"] = MaskedColumn([2.0, 0], mask=[False, True], unit=u.mas)
    table["fdot"] = [6.0, 700] * u.Unit("1e-18 Hz/s")
    table.write(tmp_path / "a.bin", format=kind)
    first, second = read_catalogue(tmp_path / "a.bin")
    assert first.name == "1519860699806445184"
    expected = {"right_ascension": math.radians(188.7), "declination": math.radians(37.6), "fdot": 6e-18}
    assert first.values == close(
        expected | {"frequency": 2 / 1028.73, "declination_error": (2 * u.mas).to_value(u.rad)}
    )
    assert "declination_error" not in second.values
    (tmp_path / "cut").write_bytes((tmp_path / "a.bin").read_bytes()[:400])
    with pytest.raises(InputError, match="astropy cannot read"):
        read_catalogue(tmp_path / "cut")


def test_a_sky_coordinate_in_ecsv(tmp_path):
    QTable({"frequency": [2] * u.mHz, "position": SkyCoord([AM_CVN]).galactic}).write(tmp_path / "a.ecsv")
    assert read_catalogue(tmp_path / "a.ecsv")[0].values["declination"] == close(AM_CVN.dec.radian)


@pytest.mark.parametrize(("declination", "right_ascension"), [(0.9, 1.0), (-0.5, 4.2), (1.3, 4.7)])
def test_a_row_of_mojito_gives_the_waveform_that_it_has_in_mojito_s_frame(tmp_path, declination, right_ascension):
    """There the orbits and the source are both equatorial. The row is also carried to another epoch."""
    source = Source(4e-3, declination, right_ascension, 1e-22, 1.1, 0.6, 2.5, fdot=3e-16)
    columns = {
        "Amplitude": source.amplitude,
        "GW22FrequencySSBFrame": source.frequency,
        "GW22FrequencyDerivativeSourceFrame": source.fdot,
        "RightAscension": right_ascension,
        "Declination": declination,
        "InclinationAngle": source.inclination,
        "PolarisationAngle": source.polarization,
        "TrueAnomaly": source.phase,
        "TimeReferenceSSBFrame": MOJITO_EPOCH,
    }
    (row,) = read_catalogue(save_hdf5(tmp_path / "a.h5", {f"Binaries/{key}": [v] for key, v in columns.items()}))
    values = row.at_epoch(1.1e8).values
    position = sky.to_ecliptic(*(np.array(values.pop(key)) for key in ("declination", "right_ascension")))
    ours = Source(latitude=position[0], longitude=position[1], **values)
    times = MOJITO_EPOCH + np.linspace(0, 3e7, 50)

    def signal(source, orbits, epoch):
        envelope = tdi.envelope(source, orbits, times, "X", 2, epoch)
        return envelope * np.exp(2j * np.pi * source.frequency * (times - epoch))

    theirs = signal(source, lambda t: orbits.keplerian(t) @ sky.EQUATORIAL_TO_ECLIPTIC, MOJITO_EPOCH)
    np.testing.assert_allclose(signal(ours, orbits.keplerian, 1.1e8), theirs, atol=1e-6 * np.abs(theirs).max())
