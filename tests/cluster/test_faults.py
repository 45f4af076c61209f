"""SIGKILL at random, again and again, changes no bit of the result.

HPCGAPS_KILLS sets the number of kills for each writer, and HPCGAPS_KILL_SEED the seed.
"""

import os
import random
import signal
import time
from collections import Counter
from contextlib import suppress

import pytest
from cluster.runs import assert_finishes_as_if_undisturbed, assert_intact, command, saved
from launch import python_for, start_hpcgaps

KILLS = int(os.environ.get("HPCGAPS_KILLS", "6"))
SEED = int(os.environ.get("HPCGAPS_KILL_SEED", "1"))
MOMENTS = ("write", "sampling", "write", "start-up", "write", "results")


def drafts(folder):
    return set(folder.glob("checkpoints/.tmp-new-*"))


def kill_once(folder, writer, moment, dice):
    """Start a job and kill part or all of it. Returns what was hit, or None if it finished first."""
    start, old_drafts = saved(folder), drafts(folder)
    target, ranks = start + 4, dice.choice([2, 3, 4])
    victim = dice.choice([None, dice.randrange(ranks)])
    ready, longest_delay = {
        "start-up": (lambda: True, 1.5),
        "sampling": (lambda: saved(folder) > start, 0.1),
        "write": (lambda: any(any(draft.glob("*.h5")) for draft in drafts(folder) - old_drafts), 0.002),
        "results": (lambda: saved(folder) == target, 0.1),
    }[moment]
    delay = dice.uniform(0, longest_delay)

    litter = {"TMPDIR": folder.parent, "OMPI_MCA_btl_vader_backing_directory": folder.parent}
    arguments = command(folder, target, f"checkpoint.writer={writer}")
    with start_hpcgaps(*arguments, ranks=ranks, python=python_for(writer), env=litter) as job:
        job.wait_until(lambda: len(job.ranks()) == ranks)
        victims = list(job.processes()) if victim is None else [job.ranks()[victim]]
        while job.poll() is None:
            with suppress(FileNotFoundError):  # a draft was published while we looked into it
                if ready():
                    break
            time.sleep(0.0005)
        time.sleep(delay)
        killed = False
        for pid in victims if job.poll() is None else []:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
                killed = True
        result = job.finish()
    assert killed or result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    assert "damaged" not in result.stderr
    assert saved(folder) >= start
    if saved(folder):
        assert_intact(folder)
    if result.returncode == 0:
        return None
    return ["whole job" if victim is None else "one rank", *["in mid-write"] * bool(drafts(folder) - old_drafts)]


@pytest.mark.long
@pytest.mark.timeout(600 + 60 * KILLS)
@pytest.mark.parametrize("writer", ["virtual", "mpio"])
def test_kills_change_nothing(tmp_path, writer):
    folder, dice, tally = tmp_path / "run", random.Random(f"{SEED} {writer}"), Counter()
    for attempt in range(3 * KILLS + 20):
        if hit := kill_once(folder, writer, MOMENTS[attempt % len(MOMENTS)], dice):
            tally.update(["kills", *hit])
        if tally["kills"] >= KILLS and tally["in mid-write"] and saved(folder):
            break
    else:
        pytest.fail(f"too few kills landed: {tally}")
    assert_finishes_as_if_undisturbed(folder, ranks=3, python=python_for(writer))
    assert len(list((folder / "checkpoints").iterdir())) == 2
    print(f"\n{writer}: {dict(tally)}; identical after {saved(folder)} iterations")
