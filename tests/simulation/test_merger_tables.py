"""One merger, given by its keys and by made-up tables in the layouts of the LDC and of Mojito."""

import h5py
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from hpcgaps._config.simulation import Simulation
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import LIGHT_SPEED, MOJITO_EPOCH
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._simulation.simulate import simulate

T0, PEAK = MOJITO_EPOCH, MOJITO_EPOCH + 2e5
KEYS = {"time": PEAK, "mass": 5e6, "mass_ratio": 0.25, "chi_1": 0.4, "chi_2": -0.3, "luminosity_distance": 9000.0}
KEYS |= {"latitude": 0.6, "longitude": 0.9, "inclination": 1.1, "polarization": 0.4, "phase": 1.3}
LATITUDE, LONGITUDE = KEYS["latitude"], KEYS["longitude"]
TOWARDS = np.array([np.cos(LATITUDE) * np.cos(LONGITUDE), np.cos(LATITUDE) * np.sin(LONGITUDE), np.sin(LATITUDE)])
AT_BARYCENTRE = PEAK + TOWARDS @ equal_arm(np.array([PEAK]))[0].mean(axis=0) / LIGHT_SPEED
U = np.array([np.sin(LONGITUDE), -np.cos(LONGITUDE), 0])
AXIS = -np.cos(1.1) * TOWARDS + np.sin(1.1) * (np.cos(0.4) * U + np.sin(0.4) * np.cross(U, TOWARDS))
LDC = {"Mass1": 1e6, "Mass2": 4e6, "Spin1": 0.6, "Spin2": 0.8, "PolarAngleOfSpin1": 2 * np.pi / 3}
LDC |= {"PolarAngleOfSpin2": np.pi / 3, "CoalescenceTime": AT_BARYCENTRE, "Distance": 9000.0}
LDC |= {"EclipticLatitude": LATITUDE, "EclipticLongitude": LONGITUDE, "PhaseAtCoalescence": 1.3 + np.pi}
LDC |= {"InitialPolarAngleL": np.arccos(AXIS[2]), "InitialAzimuthalAngleL": np.arctan2(AXIS[1], AXIS[0])}


def signal_of(**table):
    keys = {"t0": T0, "duration": 2.5e5, "dt": 50, "channels": ["A", "E"], "noise": False, "merger": [table]}
    return np.array(list(simulate(Simulation(**keys), 0).channels.values()))


def assert_is_the_merger(path):
    expected = signal_of(**KEYS)
    assert np.abs(signal_of(file=path) - expected).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize("place", ["sky/mbhb/cat", "sky/cat"])
def test_the_ldcs_table_with_the_lighter_body_first(tmp_path, place):
    with h5py.File(tmp_path / "ldc.h5", "w") as file:
        file[place] = np.array([[tuple(LDC.values())]], [(name, float) for name in LDC])
    assert_is_the_merger(tmp_path / "ldc.h5")


def test_the_same_as_text_from_a_spreadsheet(tmp_path):
    rows = ["Mergers", ";".join(LDC).lower(), ";".join(f"{value:.15g}" for value in LDC.values()), ""]
    (tmp_path / "ldc.csv").write_text("\r\n".join(rows), encoding="utf-8-sig")
    assert_is_the_merger(tmp_path / "ldc.csv")


def test_a_table_without_rows_is_refused(tmp_path):
    (tmp_path / "ldc.csv").write_text(",".join(LDC) + "\n")
    with pytest.raises(InputError, match="no rows"):
        signal_of(file=tmp_path / "ldc.csv")


def test_mojitos_table(tmp_path):
    source, pole = (
        SkyCoord(*angles, unit="rad", frame="barycentricmeanecliptic").icrs for angles in ((0.9, 0.6), (0, np.pi / 2))
    )
    columns = {
        "PrimaryMassSSBFrame": 4e6,
        "SecondaryMassSSBFrame": 1e6,
        "PrimarySpinCompZ": 0.4,
        "SecondarySpinCompZ": -0.3,
    }
    columns |= {"TimeCoalescencePhenomTPHMSSBFrame": AT_BARYCENTRE - MOJITO_EPOCH, "LuminosityDistance": 9000.0}
    columns |= {"InclinationAngle": 1.1, "Declination": source.dec.rad, "RightAscension": source.ra.rad}
    columns |= {"PolarisationAngle": 0.4 + source.position_angle(pole).rad, "PhaseReferenceSourceFrame": 1.3}
    with h5py.File(tmp_path / "mojito.h5", "w") as file:
        for name, value in columns.items():
            file[f"Binaries/{name}"] = [value]
    assert_is_the_merger(tmp_path / "mojito.h5")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Distance": None}, "needs the column Distance"),
        ({"Mass1": 2e36}, "total mass"),
        ({"Spin2": 3}, "spins between"),
    ],
)
def test_a_bad_table_is_named(tmp_path, changes, cause):
    columns = {name: value for name, value in (LDC | changes).items() if value is not None}
    (tmp_path / "bad.csv").write_text(f"{','.join(columns)}\n{','.join(map(str, columns.values()))}\n")
    with pytest.raises(InputError, match=cause):
        signal_of(file=tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("table", "cause"),
    [({"snr": 10}, "time"), (KEYS | {"snr": 10}, "either snr or"), ({"file": "x.h5", "mass": 1e6}, "mass cannot")],
)
def test_bad_keys_are_named(table, cause):
    with pytest.raises(ValueError, match=cause):
        signal_of(**table)
