"""Run the command that a command line names, and turn its expected failures into a message and an exit code."""

import io
import sys

from hpcgaps._cli import commands
from hpcgaps._cli.arguments import parse
from hpcgaps._errors import InputError, Interrupted, ModelFailure, NotConverged, StorageError
from hpcgaps._parallel import stop
from hpcgaps._parallel.world import World

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, STOPPED = 0, 1, 2, 3, 75  # 75 is EX_TEMPFAIL of sysexits.h: try again


def dispatch(words: list[str], world: World) -> int:
    """Run the command in these `words`, which follow the program's name, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal is no reason to fail
    try:
        arguments = parse(words)
        if arguments.command != "run":  # only a run has a checkpoint to write, so signals may end the others at once
            stop.uninstall()
        getattr(commands, arguments.command)(arguments, world)
    except InputError as error:
        return _end_with(f"error: {error}", BAD_INPUT)
    except (StorageError, ModelFailure) as error:
        return _end_with(f"error: {error}", FAILED)
    except NotConverged as reason:
        return _end_with(str(reason), NOT_CONVERGED)
    except Interrupted as reason:
        return _end_with(f"stopped by {reason}", STOPPED)
    return DONE


def _end_with(message: str, code: int) -> int:
    print(f"hpcgaps: {message}", file=sys.stderr, flush=True)
    return code
