"""Every rank of `python -m hpcgaps` starts here, and only rank 0 goes on to read the arguments."""

import atexit
import gc
import sys

from hpcgaps._parallel import process, stop


def main() -> int:
    """Run the command line, and return its exit code."""
    stop.install()
    process.limit_threads()
    process.tune_memory()
    atexit.register(gc.freeze)  # the last collections would take half a second to free what exiting frees
    from hpcgaps._parallel.world import World, launch

    def lead(world: World) -> int:
        from hpcgaps._cli.main import dispatch

        return dispatch(sys.argv[1:], world)

    return launch(lead)


if __name__ == "__main__":
    sys.exit(main())
