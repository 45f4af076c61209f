"""Small jobs for the tests to launch: `python scenarios.py NAME [ARGUMENT ...]`."""

import json
import os
import signal
import sys
import time
from pathlib import Path

from hpcgaps._errors import Interrupted, StorageError
from hpcgaps._parallel import process, stop
from hpcgaps._parallel.world import launch


def work_until_stopped(folder):
    Path(folder, f"begun-{os.urandom(4).hex()}").touch()
    while True:
        stop.check()
        time.sleep(0.01)


def fail(_):
    raise ZeroDivisionError("on purpose")


def fail_or_sleep(seconds):
    time.sleep(seconds or fail(None))


def fail_in_collective(comm, failing):
    if failing:
        fail(None)
    comm.Barrier()


def unpicklable(_):
    return lambda: None


def own_pid(_):
    return os.getpid()


def cpu_seconds(_):
    return time.process_time()


def no_team(world):
    print(world.size, world.hosts, "mpi4py.MPI" in sys.modules)
    sys.exit(3)


def doctor(world):
    from hpcgaps._cli import commands

    commands.doctor(None, world)
    return 0


def endless(world, folder, budget=None):
    team = world.team(None)
    if budget:
        stop.set_deadline(float(budget))
    try:
        team.map(work_until_stopped, [folder] * 100)
    except Interrupted:
        print("stopped by", stop.reason(), team.on_gap_ranks(abs, [-1]), team.on_ranks(abs, [-2]))
    return 75


def failure(world, where):
    team = world.team(None)
    match where:
        case "main":
            fail(None)
        case "task":
            team.map(fail_or_sleep, [0, 1000])
        case "every task":
            team.map(fail, range(9))
        case "post":
            team.post_to_gap_ranks(fail, [None])
            time.sleep(1000)
        case "collective":
            team.collectively(fail_in_collective, [False, True])
        case "result":
            team.map(unpicklable, [None])
        case "exit":
            team.map(sys.exit, [0])
    return 0


def idle(world):
    """Print each rank's CPU seconds over three seconds of waiting, with tasks queued."""
    team = world.team(None)
    everyone = range(team.ranks_in_use)
    before = team.on_ranks(cpu_seconds, everyone)
    team.map(time.sleep, [0.5] * 4 * team.layout.parallel_chains)
    time.sleep(1)
    after = team.on_ranks(cpu_seconds, everyone)
    print(json.dumps([end - start for start, end in zip(before, after, strict=True)]))
    return 0


def workers(world):
    pids = world.team(None).map(own_pid, range(50))
    print(world.cores, len(set(pids)))
    return 0


def snapshot(iteration, size):
    import numpy as np

    from hpcgaps._storage.checkpoint import Snapshot

    random = np.random.default_rng(iteration)
    arrays = {"walkers": random.random((size, 4))[:, ::2], "none": np.empty((0, 3)), "one": np.array(np.nan)}
    return Snapshot({"iteration": iteration, "size": size}, arrays)


def save(world, folder, writer, *sizes):
    """Save a checkpoint of each size in turn, or small ones until killed."""
    from hpcgaps._storage import checkpoint

    team = world.team(None)
    try:
        for iteration, size in enumerate(map(int, sizes) if sizes else iter(lambda: 1000, None)):
            checkpoint.save(Path(folder), iteration, snapshot(iteration, size), team, writer)
    except StorageError as error:
        print(error, file=sys.stderr)
        return 4
    return 0


def load(world, folder):
    from hpcgaps._storage import checkpoint

    assert_as_saved(found := checkpoint.load(Path(folder), sys.exit))
    print(found.meta["iteration"])
    return 0


def assert_as_saved(found):
    import numpy as np

    expected = snapshot(**found.meta).arrays
    assert list(found.arrays) == list(expected)
    for name, array in expected.items():
        np.testing.assert_array_equal(found.arrays[name], array, strict=True)


def hold(world, folder):
    from hpcgaps._storage import lock

    with lock.hold(Path(folder)):
        Path(folder, "held").touch()
        signal.pause()


if __name__ == "__main__":
    stop.install()
    process.limit_threads()
    sys.exit(launch(lambda world: globals()[sys.argv[1]](world, *sys.argv[2:])))
