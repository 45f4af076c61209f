"""Every MPI rank of `python -m hpcgaps` starts here. Rank 0 runs the command line, and the others wait for tasks."""

import atexit
import gc
import sys

from hpcgaps._parallel import process, stop


def main() -> int:
    """Run the command line, and return its exit code."""
    stop.install()
    process.limit_threads()
    process.tune_memory()
    atexit.register(gc.freeze)  # skips the garbage collection at exit, which takes half a second
    # NumPy reads the limit on threads when it is imported, so this import must come after the limit is set.
    from hpcgaps._parallel.world import World, launch

    def lead(world: World) -> int:
        from hpcgaps._cli.main import dispatch  # only rank 0 needs it

        return dispatch(sys.argv[1:], world)

    return launch(lead)


if __name__ == "__main__":
    sys.exit(main())
