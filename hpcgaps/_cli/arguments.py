"""Define the arguments and the help of each command, and parse a command line."""

import argparse
import difflib
import functools
from pathlib import Path

from hpcgaps import __version__
from hpcgaps._errors import InputError

_COMMANDS = {
    "check": "print what a configuration means, without sampling",
    "simulate": "write the data of a [simulation] table to a file",
    "fill": "write realisations of the data with the gaps filled",
    "snr": "print the effective SNR of windowing against the smoothing time",
    "status": "show a run's progress, convergence and time left",
    "report": "rebuild report.html, or overlay several runs",
    "export": "write a run's catalogue and draws for lisacattools",
    "doctor": "show the MPI library, launcher and HDF5 mode",
}
_EXIT_CODES = "exit codes: 0 done, 2 bad input, 3 not converged at the limit, 75 stopped early, 1 anything else"


def parse(words: list[str]) -> argparse.Namespace:
    """Parse the words of a command line. The first may name the command, which otherwise is "run"."""
    first = words[0] if words else ""
    if first not in (*_COMMANDS, "run"):
        if first.isalpha() and not Path(first).exists() and (close := difflib.get_close_matches(first, _COMMANDS, 1)):
            raise InputError(f"{first} is neither a command nor a file. Did you mean {close[0]}?")
        words = ["run", *words]
    arguments = _parser(words[0]).parse_intermixed_args(words[1:])
    arguments.command = words[0]
    return arguments


def _parser(command: str) -> argparse.ArgumentParser:
    if command == "run":
        listing = "\n".join(f"  {name:<10}{text}" for name, text in _COMMANDS.items())
        parser = argparse.ArgumentParser(
            "[mpirun -n N] python -m hpcgaps",
            description="Bayesian parameter estimation for LISA data with gaps.\n"
            "The same command resumes an unfinished run.",
            epilog=f"other commands, each with its own --help:\n{listing}\n\n{_EXIT_CODES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        parser.add_argument("--version", action="version", version=f"hpcgaps {__version__}")
    else:
        text = _COMMANDS[command]
        parser = argparse.ArgumentParser(f"python -m hpcgaps {command}", description=f"{text[0].upper()}{text[1:]}.")
    add = parser.add_argument
    add_output = functools.partial(add, "-o", "--output", type=Path)

    if command in ("run", "check", "simulate", "fill", "snr"):
        meaning = "or a data file; default: ./hpcgaps.toml, else the packaged example"
        add("config", nargs="?", type=Path, metavar="CONFIG.toml", help=meaning)
        add("--set", action="append", default=[], metavar="table.key=value", help="override a key; may be repeated")
    if command in ("run", "check"):
        add_output(metavar="DIR", help="the run's folder; default: output/<name of CONFIG>")
    if command in ("simulate", "fill"):
        default = Path("simulation.h5" if command == "simulate" else "filled.h5")
        add_output(default=default, metavar="FILE", help="default: %(default)s")
    if command in ("run", "simulate", "fill", "export"):
        add("--overwrite", action="store_true", help="replace what is there")
    if command == "check":
        add("-n", "--ranks", type=int, metavar="N", help="show the plan for N ranks with a core each")
    if command == "fill":
        add("--count", type=int, default=1, metavar="N", help="more than one are numbered: filled_1.h5, …")
    if command in ("status", "export"):
        add("folder", type=Path, metavar="DIR", help="a run's folder")
    if command == "export":
        add_output(metavar="FOLDER", help="default: DIR/lisacattools")
    if command == "report":
        add("folders", type=Path, nargs="+", metavar="DIR", help="runs' folders")
        add_output(metavar="FILE", help="default: DIR/report.html, or comparison.html for several")
    return parser
