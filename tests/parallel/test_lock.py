"""One job at a time in a folder."""

import errno
import fcntl
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from launch import start_python
from parallel import scenarios

from hpcgaps._errors import InputError, StorageError
from hpcgaps._storage import lock
from hpcgaps._storage.lock import hold, is_held


def test_a_live_job_is_named_and_a_dead_one_blocks_nobody(tmp_path):
    with start_python(scenarios.__file__, "hold", tmp_path) as job:
        job.wait_until((tmp_path / "held").exists)
        assert is_held(tmp_path)
        with pytest.raises(InputError, match=f"process {job.pid} on"), hold(tmp_path):
            pass
    assert not is_held(tmp_path)
    with hold(tmp_path):
        assert is_held(tmp_path)


def test_looking_creates_nothing_and_turns_no_job_away(tmp_path):
    assert not is_held(tmp_path)
    assert not any(tmp_path.iterdir())
    finished = threading.Event()

    def look():
        while not finished.wait(0.001):
            is_held(tmp_path)

    threading.Thread(target=look, daemon=True).start()
    try:
        for _ in range(200):
            with hold(tmp_path):
                assert is_held(tmp_path)
    finally:
        finished.set()


def test_a_file_system_without_locks(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    (tmp_path / ".lock").write_text("a job that died long ago")
    os.utime(tmp_path / ".lock", (0, 0))
    assert not is_held(tmp_path)
    with hold(tmp_path):
        assert is_held(tmp_path)
        with pytest.raises(InputError, match=f"process {os.getpid()} on"), hold(tmp_path):
            pass
    assert not is_held(tmp_path)


@pytest.mark.long
def test_a_lock_that_holds_on_one_node_only(tmp_path, monkeypatch):
    """As on Lustre with localflock. The other job lives on a machine of another name, and is then killed."""
    script = "import fcntl, runpy; fcntl.flock = lambda *_: None; from hpcgaps._storage import lock; "
    script += f"lock._machine = lambda: 'other'; runpy.run_path({scenarios.__file__!r}, run_name='__main__')"
    with start_python("-c", script, "hold", tmp_path) as job:
        job.wait_until((tmp_path / "held").exists)
        assert is_held(tmp_path)
        with pytest.raises(InputError, match=f"process {job.pid} on"), hold(tmp_path):
            pass
    monkeypatch.setattr(lock, "_STALE_SECONDS", 1)
    with hold(tmp_path):
        assert len(list(tmp_path.glob(".claim*"))) == 1


def test_of_jobs_that_start_at_once_without_locks_only_one_is_ever_inside(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.02)
    inside, company, start = [], [], threading.Barrier(4)

    def job():
        start.wait()
        with suppress(InputError), hold(tmp_path):
            inside.append(1)
            time.sleep(0.3)
            company.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: job(), range(4)))
    assert set(company) == {1}


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="cannot write"), hold(tmp_path / "file/run"):
        pass
