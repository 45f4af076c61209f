"""Bad input gets one message that names the cause, and exit code 2; untidy input is understood."""

import codecs
import tomllib

import pytest
from launch import run_hpcgaps
from support import ROOT, SMALL, command, small, write_config

from hpcgaps._config.load import load_config, to_toml, validate
from validation.paper.inputs import configurations


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("sampler.ensemble=2", "unknown key sampler.ensemble. Did you mean ensembles?"),
        ("sampler.seed=2", "unknown key sampler.seed. It belongs in the top level."),
        ("smapler.steps=2", "Did you mean sampler?"),
        ("sampler.method=magic", "sampler.method = 'magic': it should be 'auto', 'augment', 'window' or 'exact'"),
        ("sampler.ensembles=0", "sampler.ensembles = 0"),
        ("sampler.ensembles=true", "must be a number"),
        ("sampler.walkers=7", "walkers must be even"),
        ("sampler.walkers=6", 'band "gb" needs 8 or more'),
        ("sampler.neighbours=99999", "sampler.neighbours"),
        ("seed=-1", "seed = -1"),
        ("seed.x=1", "not a key of a table"),
        ("sampler", "table.key=value"),
        ("simulation.dt=nan", "finite"),
        ("simulation.duration=1", "it is in seconds"),
        ("simulation.duration=1e15", "samples"),
        ("simulation.tdi=1", "1.5 or 2"),
        ("simulation.channels=[X,Y]", "correlated"),
        ("simulation.noise=false", "no PSD can be estimated"),
        ("simulation.gap_duration=90000", "next to nothing is left"),
        ("simulation.orbits=nowhere.h5", "nowhere.h5"),
        ("simulation.source.amplitude=1e-20", "either amplitude or snr"),
        ("data.file=year.h5", "either a [data] table or a [simulation] table"),
        ("band.frequency=[0.1999,0.2001]", "above the Nyquist frequency, 0.00125 Hz (mHz typed for Hz?)"),
        ("band.frequency=[2e-4,1e-4]", "low < high"),
        ("band.frequency=[-1e-4,1e-4]", "frequency must be positive"),
        ("band.frequency=[1e-4,1e-3]", "split it in several"),
        ("band.frequency=[1e-8,2e-8]", "under 8 cycles"),
        ("band.frequency={mean=2e-4,sd=1e-8}", "Did you mean std?"),
        ("band.fdot=[0,1e-3]", "its fdot, in Hz/s"),
        ("band.latitude=45", "angles are in radians"),
        ("band.sources=[0]", "band[1].sources"),
        ("band.name=a/b", "without '/'"),
        ("noise.model=table", "go together"),
        ("noise.file=nowhere.txt", "nowhere.txt"),
        ("catalogue.file=nowhere.csv", "nowhere.csv"),
        ("checkpoint.every_seconds=-1", "checkpoint.every_seconds"),
    ],
)
def test_a_bad_key_is_named_and_nothing_is_written(tmp_path, capsys, setting, message):
    assert command(SMALL, "--output", tmp_path / "out", "--set", setting) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[simulation]\n", "nothing to look for"),
        ("[simulation]\n[band]\nfrequency = [1e-3, 2e-3]\n", "[[band]], with double brackets"),
        ("[simulation]\ngaps = “daily”\n", "Quotes must be straight"),
        ("[simulation]\ndt = 2,5\n", "line 2"),
        ("seed =\xa01\n", "non-breaking spaces"),
        ("seed = 1\nSeed = 2\n", "given twice"),
        ("[data]\nchannels = ['X']\n", "data.file is required"),
        ("[data]\nfile = 'a.h5'\nglitch_threshold = 6\n", "data.glitch_threshold. Remove it: glitches are found"),
        ("[simulation]\ndt = 400\n" + "[[band]]\nname = 'a'\nfrequency = 1e-3\n" * 2, 'two bands are called "a"'),
    ],
)
def test_a_bad_file_is_explained(tmp_path, capsys, text, message):
    (tmp_path / "run.toml").write_text(text)
    assert command(tmp_path / "run.toml", "--output", tmp_path / "out") == 2
    assert message in capsys.readouterr().err


def test_a_name_in_an_unknown_code_page_is_refused_and_an_ascii_terminal_is_served(tmp_path, capsys):
    text = SMALL.read_text().replace('"gb"', '"Вега"')
    (tmp_path / "run.toml").write_bytes(text.encode("cp1251"))
    assert command("check", tmp_path / "run.toml") == 2
    assert "Save the file as UTF-8" in capsys.readouterr().err
    (tmp_path / "run.toml").write_bytes(text.encode())
    done = run_hpcgaps("check", tmp_path / "run.toml", env={"PYTHONIOENCODING": "ascii"})
    assert "Band ????" in done.stdout


def test_one_rank_of_many_speaks():
    done = run_hpcgaps(SMALL, "--set", "sampler.ensemble=2", ranks=4)
    assert (done.returncode, done.stderr.count("unknown key")) == (2, 1)
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("[sampler]", "[Sampler]").replace('gaps = "daily"', 'GAPS = "Daily"').encode(),
        lambda text: f"# réglages\n{text}".encode("cp1252"),
    ],
)
def test_a_configuration_reads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / "run.toml").write_bytes(save(SMALL.read_text()))
    assert load_config(tmp_path / "run.toml") == load_config(SMALL)


def test_overrides_reach_one_band_or_all(tmp_path):
    path = write_config(tmp_path, small(band=[{"name": "a", "frequency": 1e-4}, {"frequency": 2e-4}]))
    config = load_config(
        path, ["band.sources=[2,1]", "band.a.fdot=1e-17", "band.2.latitude=0.5", "simulation.channels=[a,e]"]
    )
    assert [(band.sources, band.fdot, band.latitude) for band in config.band] == [
        ((1, 2), 1e-17, None),
        ((1, 2), None, 0.5),
    ]
    assert config.simulation.channels == ("A", "E")


def test_paths_are_relative_to_the_file_and_the_local_file_is_the_default(tmp_path, monkeypatch, capsys):
    path = write_config(tmp_path / "deep", small(simulation=None, data={"file": "year.h5"}))
    assert load_config(path).data.file == tmp_path / "deep/year.h5"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpcgaps.toml").write_text(SMALL.read_text())
    assert command("check") == 0
    assert "Configuration: hpcgaps.toml" in capsys.readouterr().out
    assert command("chek") == 2
    assert "Did you mean check?" in capsys.readouterr().err


def test_every_input_is_valid_and_survives_being_resolved():
    configs = [load_config(path) for path in (ROOT / "input").rglob("*.toml")]
    configs += [validate(keys, ROOT / "paper.toml") for keys in configurations().values()]
    assert len(configs) > 50
    for config in configs:
        assert validate(tomllib.loads(to_toml(config)), ROOT / "elsewhere.toml") == config
