"""Results in Python, and the files as docs/results.md describes them."""

import csv
import json
import re
import shutil
import tomllib

import h5py
import numpy as np
import pytest
from launch import TESTS, run_python

import hpcgaps

MANUAL = (TESTS.parent / "docs/results.md").read_text("utf-8")
PARAMETERS = ["frequency", "latitude", "longitude", "amplitude", "inclination", "polarization", "phase"]
PAIR = "..双星"


def test_a_folder_and_its_posterior_file_load_alike(small):
    folder, file = hpcgaps.load(small), hpcgaps.load(str(small / "posterior.h5"))
    assert isinstance(folder, hpcgaps.Results)
    assert folder.summary == file.summary == json.loads((small / "summary.json").read_text())
    assert tomllib.loads(file.configuration)["seed"] == 7
    assert "converged" in repr(file)


def test_samples_agree_with_the_summary(small):
    results = hpcgaps.load(small)
    (source,), (statistics,) = results.samples(), results.summary["bands"]["gb"]["models"]["1"]["sources"]
    assert list(source) == PARAMETERS
    assert {draws.shape for draws in source.values()} == {(2, source["phase"].shape[1])}
    for name in ("frequency", "latitude", "amplitude"):
        expected = [statistics[name][key] for key in ("q05", "median", "q95")]
        np.testing.assert_allclose(np.quantile(source[name], [0.05, 0.5, 0.95]), expected, rtol=1e-12)


def test_samples_default_to_the_best_model_in_order_of_frequency(crowded):
    results = hpcgaps.load(crowded)
    low, high = results.samples(PAIR)
    assert (low["frequency"] < high["frequency"]).all()
    assert len(results.samples(PAIR, sources=1)) == 1


def test_psd(crowded):
    results = hpcgaps.load(crowded)
    frequency, psd = results.psd()
    assert frequency[-1] == pytest.approx(0.5 / 400) and (np.diff(frequency) > 0).all() and (psd > 0).all()
    assert np.array_equal(psd, results.psd("A")[1]) and not np.array_equal(psd, results.psd("E")[1])


def test_to_pandas(small, crowded):
    results = hpcgaps.load(small)
    table = results.to_pandas()
    assert list(table.columns) == PARAMETERS and table.index.names == ["chain", "draw"]
    assert table.loc[(1, 5), "latitude"] == results.samples()[0]["latitude"][1, 5]
    assert {"frequency_1", "right_ascension_2"} <= set(hpcgaps.load(crowded).to_pandas(PAIR).columns)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda results: results.samples(), "choose one of the bands"),
        (lambda results: results.to_pandas("gb"), "choose one of the bands"),
        (lambda results: results.samples(PAIR, 3), "models with 1 or 2 sources"),
        (lambda results: results.psd("X"), "channels A, E"),
    ],
)
def test_a_wrong_choice_names_the_right_ones(crowded, call, message):
    with pytest.raises(hpcgaps.InputError, match=message):
        call(hpcgaps.load(crowded))


def test_what_is_not_a_result_is_refused(small, tmp_path):
    with pytest.raises(hpcgaps.InputError, match="does not exist"):
        hpcgaps.load(tmp_path / "absent")
    with pytest.raises(hpcgaps.InputError, match="holds neither"):
        hpcgaps.load(tmp_path)
    path = tmp_path / "posterior.h5"
    path.write_bytes((small / "posterior.h5").read_bytes()[:5000])
    with pytest.raises(hpcgaps.InputError, match="not a whole"):
        hpcgaps.load(path)
    shutil.copy(small / "posterior.h5", path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 6
    with pytest.raises(hpcgaps.InputError, match="upgrade"):
        hpcgaps.load(path)


def test_the_manuals_examples_run(small, tmp_path):
    shutil.copytree(small, tmp_path / "output/example")
    with_hpcgaps, with_h5py = sorted(re.findall(r"```python\n(.*?)```", MANUAL, re.S), key=lambda code: "h5py" in code)
    alone = f"{with_h5py}\nimport sys\nassert 'hpcgaps' not in sys.modules"
    for code in (with_hpcgaps, alone):
        done = run_python("-c", code, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert done.stdout.split()[-2:] == ["Hz", "0.0002"]


def test_the_posterior_file_with_h5py_alone(crowded):
    with h5py.File(crowded / "posterior.h5") as file:
        assert file.attrs["format_version"] == 5
        summary = json.loads(file.attrs["summary"])
        assert summary["bands"][PAIR]["fixed"] == {"fdot": 0} and "fdot" not in file[f"bands/{PAIR}/2/source_1"]
        chains, source = file[f"chains/{PAIR}/2"], file[f"bands/{PAIR}/2/source_2"]
        iteration = chains["iteration"][:]
        assert (np.diff(iteration) >= 0).all() and iteration[-1] == summary["iterations"] - 1
        assert source["phase"].shape == (summary["ensembles"], len(iteration))
        assert chains["beta"][0, [0, -1]].tolist() == [1, 0] and chains["swap_rate"].shape == (2, 3)
        assert dict(source["longitude"].attrs) == {"units": "rad", "period": 2 * np.pi, "truth": 4.5}
        assert file["noise/E/psd"].attrs["units"] == "1/Hz"

        name = next(iter(summary["bands"]))
        longitude = file[f"bands/{name}/1/source_1/longitude"][:]
        statistics = summary["bands"][name]["models"]["1"]["sources"][0]["longitude"]
        assert ((longitude >= 0) & (longitude < 2 * np.pi)).all()
        assert statistics["q05"] < statistics["median"] < statistics["q95"] < statistics["q05"] + 0.5


def test_the_manual_names_every_key_dataset_and_column(crowded, windowed):
    def keys(value):
        if isinstance(value, dict):
            return set(value).union(*map(keys, value.values()))
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    names = set()
    for folder in (crowded, windowed):
        summary = hpcgaps.load(folder).summary
        names.update(keys(summary | {"versions": None}), (path.name for path in folder.iterdir()))
        with h5py.File(folder / "posterior.h5") as file:
            names.update(file.attrs)
            file.visititems(lambda path, node: names.update([path.rpartition("/")[2], *node.attrs]))
        with (folder / "catalogue.csv").open(encoding="utf-8") as table:
            names.update(re.sub(r"^best_|_(error|q05|q95)$", "", column) for column in next(csv.reader(table)))
        names.difference_update(
            {*summary["bands"], *summary["data"]["channels"], "1", "2", "2/1", "source_1", "source_2"}
        )
    names = {re.sub(r"^mode_of_source_\d$", "mode_of_source_<i>", name) for name in names}
    documented = {word for code in re.findall(r"`([^`\n]+)`", MANUAL) for word in (code, *re.split(r"[/., ]+", code))}
    assert {name for name in names if name not in documented and f"{name}/" not in documented} == set()
