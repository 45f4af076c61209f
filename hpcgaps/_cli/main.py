"""From arguments to a command, and from its end to an exit code."""

import io
import sys

from hpcgaps._cli import commands
from hpcgaps._cli.arguments import parse
from hpcgaps._errors import InputError, Interrupted, ModelFailure, NotConverged, StorageError
from hpcgaps._parallel import stop
from hpcgaps._parallel.world import World

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, STOPPED = 0, 1, 2, 3, 75


def dispatch(words: list[str], world: World) -> int:
    """Run the command that these words of a command line name, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal is no reason to fail
    try:
        arguments = parse(words)
        if arguments.command != "run":  # there is no checkpoint to wait for
            stop.uninstall()
        getattr(commands, arguments.command)(arguments, world)
    except InputError as error:
        return _say(f"error: {error}", BAD_INPUT)
    except (StorageError, ModelFailure) as error:
        return _say(f"error: {error}", FAILED)
    except NotConverged as reason:
        return _say(str(reason), NOT_CONVERGED)
    except Interrupted as reason:
        return _say(f"stopped by {reason}", STOPPED)
    return DONE


def _say(message: str, code: int) -> int:
    print(f"hpcgaps: {message}", file=sys.stderr, flush=True)
    return code
