"""What the LDC's, Mojito's, gwpy's and GWOSC's files state is used, or else named."""

import shutil

import h5py
import numpy as np
import pytest
from data_files.made_up import SAMPLES, noise, read, refusal, save_hdf5, save_ldc, save_text, tone, warnings_of
from numpy.testing import assert_allclose

X, Y, Z = tone(1), tone(2), tone(3)
OURS = {"A": (Z - X) / 2**0.5, "E": (X - 2 * Y + Z) / 6**0.5, "T": (X + Y + Z) / 3**0.5}
X_ALIGNED = {"A": (2 * X - Y - Z) / 3, "E": (Z - Y) / 3**0.5, "T": (X + Y + Z) / 3}


def ldc(path, **settings):
    save_ldc(path, tone())
    with h5py.File(path, "a") as file:
        file["instru/config/TDI_GENERATION"] = 2.0
        file.update({f"obs/config/{key}": value for key, value in settings.items()})
    return path


@pytest.mark.parametrize(("kind", "orbits"), [(b"keplerian", "keplerian"), ("analytic", "equal-arm")])
def test_an_ldc_training_file_states_its_instrument(tmp_path, kind, orbits):
    series = read(ldc(tmp_path / "a.h5", orbit_type=kind, initial_position=0, nominal_arm_length=2.5e9))
    assert (series.tdi, series.orbits, warnings_of(series)) == (2, orbits, "")


@pytest.mark.parametrize("settings", [{"orbit_type": "file"}, {"orbit_type": "analytic", "initial_rotation": 0.3}])
def test_orbits_that_are_not_built_in_are_named(tmp_path, settings):
    path = ldc(tmp_path / "a.h5", **settings)
    assert f"no built-in orbits have the file's {list(settings)[-1]}" in refusal(path)
    assert "overrides the file's" in warnings_of(read(path, orbits="keplerian"))


def test_mojito_has_its_epoch_and_needs_its_orbits(tmp_path):
    path = shutil.copyfile(SAMPLES / "mojito_l1.h5", tmp_path / "a.h5")
    assert (read(path).epoch, warnings_of(read(path))) == (97729089.327664, "")
    with h5py.File(path, "a") as file:
        del file["orbits"]
    assert "needs an orbit file" in refusal(path)
    assert "needs an orbit file" in warnings_of(read(path, orbits="keplerian"))
    assert warnings_of(read(path, orbits=str(SAMPLES / "mojito_l1.h5"))) == ""


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("X", {"x0": 1e6, "dx": 400, "xunit": "s", "unit": ""}),
        ("L1:TDI", {"x0": 1e6 / 60, "dx": 400 / 60, "xunit": "min"}),
        ("strain/Strain", {"Xstart": 1_000_000, "Xspacing": 400, "Xunits": b"second", "Yunits": b""}),
        ("data", {"start_time": 1e6, "delta_t": 400}),
    ],
)
def test_other_libraries_attributes(tmp_path, name, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset(name, data=X).attrs.update(attributes)
    series = read(tmp_path / "a.h5")
    assert (series.t0, series.dt, series.epoch) == (pytest.approx(1e6), pytest.approx(400), 0)


def test_channels_on_different_grids_and_spectra_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, start in (("A", 0), ("E", 400)):
            file.create_dataset(name, data=X).attrs.update(x0=start, dx=400)
    assert "its x0 is 400, and another channel's 0" in refusal(tmp_path / "a.h5", channels=["A", "E"])
    assert 'axis is "hz"' in refusal(save_hdf5(tmp_path / "b.h5", {"X": X}, dx=1e-6, xunit="Hz"))


def test_what_may_mark_gaps_is_named_if_it_is_not_used(tmp_path):
    path = save_hdf5(tmp_path / "a.h5", {"tdi/X": X, "quality/simple/DQmask": np.ones(50)}, dt=5)
    assert "If quality/simple/DQmask marks gaps" in read(path).unstated["gaps"]
    assert "gaps" not in read(path, gaps=[]).unstated
    rows = "".join(f"{5 * i},{value},0\n" for i, value in enumerate(noise(500)))
    assert "If bad_flag marks gaps" in read(save_text(tmp_path / "a.csv", f"t,X,bad_flag\n{rows}")).unstated["gaps"]


@pytest.mark.parametrize(
    ("datasets", "attributes", "keys"),
    [
        (X_ALIGNED, {}, {"ae_convention": "x-aligned"}),
        (X_ALIGNED, {"ae_convention": "x-aligned"}, {}),
        (X_ALIGNED | {"X": X, "Y": Y, "Z": Z}, {}, {}),
        (OURS | {"X": X, "Y": Y, "Z": Z}, {}, {}),
        ({"X": X, "Y": Y, "Z": Z}, {}, {"ae_convention": "x-aligned"}),
        (OURS, {}, {}),
    ],
)
def test_either_definition_of_a_and_e_gives_ours(tmp_path, datasets, attributes, keys):
    series = read(save_hdf5(tmp_path / "a.h5", datasets, dt=5, **attributes), channels=list("AET"), **keys)
    for name, values in OURS.items():
        assert_allclose(series.channels[name], values, atol=1e-35)
    assert ("ae_convention" in series.unstated) == (datasets is OURS)


def test_the_other_definition_takes_both_channels(tmp_path):
    path = save_hdf5(tmp_path / "a.h5", {"A": X_ALIGNED["A"]}, dt=5)
    assert "must hold both A and E" in refusal(path, channels="A", ae_convention="x-aligned")


@pytest.mark.parametrize(
    "header",
    [
        "# gap start [days]  gap end [days]",
        "# gap start [days] gap end [days]",
        "# Columns: start (d) | stop (d)",
        "% made today\n% start_d\tstop_d",
        "gap start [d] | gap end [d]",
    ],
)
def test_a_header_that_is_set_out_freely_keeps_its_units(tmp_path, header):
    path = save_ldc(tmp_path / "a.h5", noise(dt=400), dt=400)
    series = read(path, gaps=save_text(tmp_path / "gaps.txt", f"{header}\n1 1.5\n10 10.2\n"))
    assert np.isnan(series.channels["X"]).sum() == (43_200 + 17_600) / 400


@pytest.mark.parametrize("header", ["# the gaps of the first year in days", "# times [h]\nstart stop"])
def test_a_unit_that_fits_no_column_is_not_dropped(tmp_path, header):
    gaps = save_text(tmp_path / "gaps.txt", f"{header}\n1 1.5\n10 10.2\n")
    assert "cannot be matched to the columns" in refusal(save_ldc(tmp_path / "a.h5", noise()), gaps=gaps)


def test_gaps_that_hold_no_sample_are_refused(tmp_path):
    message = refusal(save_ldc(tmp_path / "a.h5", noise(dt=400), dt=400), gaps=[[1, 1.5], [10, 10.2]])
    assert "no interval of data.gaps holds a sample" in message


def test_comments_give_settings_or_are_logged(tmp_path, caplog):
    np.savetxt(tmp_path / "a.txt", np.c_[X, Y, Z], header="dt = 15 s\nt0: 1e3\nmy very first try")
    with caplog.at_level("INFO", "hpcgaps"):
        series = read(tmp_path / "a.txt")
    assert (series.dt, series.t0) == (15, 1000)
    assert '"my very first try" does not name its 3 column(s)' in caplog.text


def test_pickles_are_named_and_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    objects = np.array([Trap()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", X=objects)
    objects.dump(tmp_path / "a.pkl")
    for name in ("a.npy", "a.npz", "a.pkl"):
        assert "pickled Python objects" in refusal(tmp_path / name)
    assert not (tmp_path / "sprung").exists()
