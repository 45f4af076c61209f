"""`hpcgaps.run`, in a process that goes on afterwards, and in a script under mpirun."""

import json
import logging
import os
import pickle
import signal
import threading
import time

import numpy as np
import pandas
import pytest
from launch import run_python
from support import AS_SIMULATED, SMALL, assert_identical, problem_of, sample, small, write_config

import hpcgaps
from hpcgaps._catalogue import results as stored_results

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
BRIEF = {"iterations": 3, "temperatures": 1}
TONE = "import numpy as np\ndef tone(times, channel, size):\n    return {} * size * np.cos(4e-3 * times)\n"


def own_model(folder, code):
    (folder / "model.py").write_text(code)
    band = {"model": f"{folder}/model.py:tone", "parameters": {"size": [0, 1e-20]}}
    days = {"duration": 409_600, "source": []}
    return small(simulation=days, band=[band], noise={"model": "instrument"}, sampler=BRIEF | {"walkers": 8})


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Two channels, and the run of a file that holds them."""
    folder = tmp_path_factory.mktemp("measured")
    channels = problem_of(small(simulation={"channels": ["A", "E"]})).series.channels
    np.savez(folder / "data.npz", **channels)
    keys = small(simulation=None, data={"file": "data.npz", "dt": 400} | AS_SIMULATED, sampler=BRIEF)
    sample(folder, keys)
    return channels, folder / "out"


@pytest.mark.long
def test_a_path_and_a_dict_give_what_the_command_gives(tmp_path):
    keys = small(sampler={"iterations": 4}, output={"report": True})
    expected = sample(tmp_path, keys)
    keys["band"][0]["frequency"] = np.array(keys["band"][0]["frequency"])
    keys["sampler"] |= {"walkers": np.int64(32), "smoothing": None}
    before = pickle.dumps(keys)
    for name, config in (("path", tmp_path / "run.toml"), ("text", str(tmp_path / "run.toml")), ("dict", keys)):
        results = hpcgaps.run(config, tmp_path / name)
        assert_identical(tmp_path / "out", tmp_path / name)
        assert results.summary == json.loads((tmp_path / name / "summary.json").read_text())
        np.testing.assert_array_equal(results.samples()[0]["phase"], expected.samples()[0]["phase"])
        assert {path.name for path in (tmp_path / name).iterdir()} == {path.name for path in tmp_path.glob("out/*")}
    assert pickle.dumps(keys) == before


def test_a_second_call_returns_extends_refuses_or_replaces_the_run(tmp_path):
    first = hpcgaps.run(small(sampler=BRIEF), tmp_path)
    assert hpcgaps.run(small(sampler=BRIEF), tmp_path).summary == first.summary
    assert hpcgaps.run(small(sampler=BRIEF | {"iterations": 5}), tmp_path).summary["iterations"] == 5
    with pytest.raises(hpcgaps.InputError, match="seed was 7"):
        hpcgaps.run(small(seed=8, sampler=BRIEF), tmp_path)
    assert hpcgaps.run(small(seed=8, sampler=BRIEF), tmp_path, overwrite=True).summary["iterations"] == 3


@pytest.mark.parametrize("form", ["dict", "times", "table", "masked", "matrix"])
def test_arrays_give_what_their_file_gives_and_are_left_alone(tmp_path, measured, form):
    channels, expected = measured
    times = {"t": 400.0 * np.arange(len(channels["A"]))}
    hidden = {name: np.ma.array(np.nan_to_num(own, nan=1.0), mask=np.isnan(own)) for name, own in channels.items()}
    data, settings = {
        "dict": (channels, {"dt": 400}),
        "times": (times | channels, {}),
        "table": (pandas.DataFrame(times | channels), {}),
        "masked": (hidden, {"dt": 400}),
        "matrix": (np.array(list(channels.values())), {"dt": 400, "channels": ["A", "E"]}),
    }[form]
    before, settings = pickle.dumps(data), settings | AS_SIMULATED
    hpcgaps.run(small(simulation=None, data=settings, sampler=BRIEF), tmp_path, data=data)
    assert_identical(expected, tmp_path)
    assert pickle.dumps(data) == before


def test_other_arrays_do_not_resume_a_run(tmp_path, measured):
    keys, values = small(simulation=None, data={"dt": 400} | AS_SIMULATED, sampler=BRIEF), measured[0]["A"]
    assert list(hpcgaps.run(keys, tmp_path, data={"A": values}).summary["data"]["channels"]) == ["A"]
    with pytest.raises(hpcgaps.InputError, match="fingerprint"):
        hpcgaps.run(keys, tmp_path, data={"A": values[::-1]})


@pytest.mark.parametrize(
    ("config", "data", "message"),
    [
        ("absent.toml", None, "absent.toml"),
        (3, None, "a path or a dict, not int"),
        (small(sampler={"walker": 4}), None, "Did you mean walkers"),
        (small(band=None) | {"band": {"frequency": [1e-3, 2e-3]}}, None, "a list of dicts"),
        (small(simulation=None, data={"dt": 1}), None, "data.file is required"),
        (SMALL, np.ones(9), "no data.file and no simulation"),
        (small(simulation=None), np.ones(9), "Set data.dt"),
        (small(simulation=None), {}, "data is empty"),
        (small(simulation=None), "year.h5", "as data.file"),
        (small(simulation=None), {"X": np.ones(9), "dt": 5}, "belong in the configuration"),
        (small(simulation=None), {"X": [[1], [1, 2]]}, "not an array of numbers"),
        (small(simulation=None, data={"dt": 1}), {"A": np.ones(9), "E": np.ones(8)}, "the lengths differ"),
        (small(simulation=None, data={"dt": 1}), np.ones(9, complex), "complex"),
        (small(simulation=None, data={"dt": 1}), np.full(999, np.nan), "every sample of X is missing"),
    ],
)
def test_bad_input_raises_and_writes_nothing(tmp_path, config, data, message):
    with pytest.raises(hpcgaps.InputError, match=message):
        hpcgaps.run(config, tmp_path / "out", data=data)
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_the_process_is_left_as_it_was_found(tmp_path):
    (tmp_path / "script.py").write_text(f"""
import logging, os, signal, sys, threading, warnings
import matplotlib, numpy as np, scipy.linalg, threadpoolctl
import hpcgaps

def state():
    loggers = [logging.getLogger(name) for name in (None, "hpcgaps", "matplotlib")]
    return (
        [signal.getsignal(number) for number in signal.valid_signals()],
        [(own.level, own.propagate, list(own.handlers)) for own in loggers],
        [pool["num_threads"] for pool in threadpoolctl.threadpool_info()][:2],
        [repr(dict.items(matplotlib.rcParams)), np.geterr(), np.random.get_state()[1].tolist()],
        [os.getcwd(), dict(os.environ), sys.excepthook, threading.active_count()],
    )

logging.basicConfig(level=logging.DEBUG, filename="own.log")
signal.signal(signal.SIGUSR1, print)
matplotlib.rcParams["font.size"] = 30
threadpoolctl.threadpool_limits(2)
before = state()
hpcgaps.run({small(sampler=BRIEF, output={"report": True})}, "out")
assert state() == before
try:
    hpcgaps.run({{}}, "out")
except hpcgaps.InputError:
    assert state() == before
    print("unchanged")
""")
    unlimited = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "")
    done = run_python("script.py", cwd=tmp_path, env=unlimited)
    assert done.stdout.endswith("unchanged\n"), done.stderr
    assert ":hpcgaps" not in (tmp_path / "own.log").read_text()


@pytest.mark.parametrize(
    ("number", "kind"),
    [
        (signal.SIGINT, KeyboardInterrupt),
        (signal.SIGUSR1, hpcgaps.Interrupted),
    ],
)
def test_a_signal_raises_after_a_checkpoint_and_the_next_call_goes_on(tmp_path, number, kind):
    def send():
        while not list(tmp_path.glob("checkpoints/0*")):
            time.sleep(0.01)
        os.kill(os.getpid(), number)

    handlers = [signal.getsignal(own) for own in SIGNALS]
    keys = small(sampler=BRIEF | {"iterations": 100_000}, checkpoint={"every_seconds": 0})
    threading.Thread(target=send, daemon=True).start()
    with pytest.raises(kind, match=f"stopped by {number.name}, with a checkpoint"):
        hpcgaps.run(keys, tmp_path)
    assert [signal.getsignal(own) for own in SIGNALS] == handlers
    keys["sampler"]["iterations"] = hpcgaps.load(tmp_path).summary["iterations"] + 2
    assert hpcgaps.run(keys, tmp_path).summary["status"] == "completed"


def test_the_wall_time_counts_from_each_call(tmp_path, monkeypatch):
    with pytest.raises(hpcgaps.Interrupted, match="wall-time budget"):
        hpcgaps.run(small(sampler=BRIEF, checkpoint={"wall_time": 1e-3}), tmp_path)
    monkeypatch.setattr("hpcgaps._parallel.stop._process_start", lambda: time.monotonic() - 1e6)
    assert hpcgaps.run(small(sampler=BRIEF, checkpoint={"wall_time": 1e5}), tmp_path).summary["iterations"] == 3


def test_it_works_outside_the_main_thread(tmp_path):
    thread = threading.Thread(target=hpcgaps.run, args=(small(sampler=BRIEF), tmp_path))
    thread.start()
    thread.join()
    assert hpcgaps.load(tmp_path).summary["status"] == "completed"


def test_a_model_that_was_edited_is_loaded_again_and_its_exception_is_raised(tmp_path):
    hpcgaps.run(own_model(tmp_path, TONE.format("1 / 1")), tmp_path / "first")
    with pytest.raises(RuntimeError, match="ZeroDivisionError") as caught:
        hpcgaps.run(own_model(tmp_path, TONE.format("1 / 0")), tmp_path / "second")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert not logging.getLogger("hpcgaps").handlers


@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, 4])
def test_under_mpirun_every_rank_gets_the_results_or_the_exception(tmp_path, measured, ranks):
    """The script has messages of its own under way, and only rank 0 has the data."""
    channels, expected = measured
    np.savez(tmp_path / "data.npz", **channels)
    write_config(tmp_path / "faulty", own_model(tmp_path, TONE.format("(1 if size == 5e-21 else 1 / 0)")))
    (tmp_path / "script.py").write_text(f"""
from mpi4py import MPI
import numpy as np
import hpcgaps

comm, seen = MPI.COMM_WORLD, []
letter = comm.isend(comm.rank, dest=(comm.rank + 1) % comm.size)
data = dict(np.load("data.npz")) if comm.rank == 0 else None
keys = {small(simulation=None, data={"dt": 400} | AS_SIMULATED, sampler=BRIEF)}
for config, arrays in ((keys, data), ("absent.toml", None), ("faulty/run.toml", None), (keys, data)):
    try:
        results = hpcgaps.run(config, f"out{{len(seen)}}", data=arrays)
        seen.append(float(results.samples()[0]["phase"].sum()))
    except (hpcgaps.InputError, RuntimeError) as error:
        seen.append(isinstance(error, hpcgaps.InputError) or "ZeroDivisionError" in str(error))
assert comm.recv() == (comm.rank - 1) % comm.size
letter.wait()
everyone = comm.gather(seen)
if comm.rank == 0:
    print(everyone)
""")
    done = run_python("script.py", cwd=tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    total = float(hpcgaps.load(expected).samples()[0]["phase"].sum())
    assert done.stdout.splitlines()[-1] == str([[total, True, True, total]] * ranks)
    assert f"{ranks} ranks: 1 coordinator" in done.stdout
    for name in ("out0", "out3"):
        assert_identical(expected, tmp_path / name)


def test_large_results_reach_the_other_ranks_by_their_file(measured, monkeypatch):
    monkeypatch.setattr(stored_results, "_LIGHT_BYTES", 0)
    results = hpcgaps.load(measured[1])
    message = pickle.dumps(stored_results.light_copy(results, measured[1]))
    assert len(message) < len(pickle.dumps(results)) / 5
    np.testing.assert_array_equal(pickle.loads(message).samples()[0]["phase"], results.samples()[0]["phase"])
