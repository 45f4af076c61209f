"""The commands, each a function of the command line's arguments and the job's ranks.

Each imports what it needs when it is called, so that `status` answers at once and the other ranks of `run` can load
their code while rank 0 loads its own.
"""

import functools
import os
import platform
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcgaps import __version__
from hpcgaps._errors import InputError, NotConverged
from hpcgaps._job.log import run_log
from hpcgaps._parallel import launcher, process
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.world import World

if TYPE_CHECKING:
    from hpcgaps._config.schema import Config

_MOST_REALISATIONS = 10_000  # files of `fill`; more is surely a slip of the finger
_SMOOTHINGS = (0, 500, 1000, 2000, 4000, 8000, 12_000, 20_000, 40_000, 80_000, 160_000)  # seconds, for `snr`'s table


def run(arguments: Namespace, world: World) -> None:
    """Sample a posterior, or go on doing so."""
    from hpcgaps._cli.configuration import config_path
    from hpcgaps._job.analysis import analyse

    with run_log() as log:
        config = _configuration(arguments)
        output = arguments.output or Path("output", config_path(arguments).stem)
        summary = analyse(config, output, world, log, overwrite=arguments.overwrite).summary
    if summary["status"] == "capped" and not summary["converged"]:
        raise NotConverged(f"the run in {output} reached its limit without converging.")


def check(arguments: Namespace, world: World) -> None:
    """Print all that a run would understand of its input, without sampling or writing."""
    from hpcgaps._problem import memory
    from hpcgaps._problem.problem import define

    if arguments.ranks is not None and arguments.ranks < 1:
        raise InputError(f"--ranks {arguments.ranks}: it takes 1 or more.")
    with run_log():
        config = _configuration(arguments)
        layout = plan(arguments.ranks or world.size, arguments.ranks or world.cores, config.parallel.gap_ranks)
        problem = define(config, need_bands=False)
    treatment = problem.treatment(None)
    print(*problem.in_words(), sep="\n")
    print(f"Method: {treatment.name}; noise model: {problem.config.noise.model}.")
    print(f"Rank plan: {layout.describe()}; {problem.ensembles(layout)} ensembles per model.")
    marginalises = not treatment.keeps_imputing or config.sampler.temperatures != 1
    channels, samples = len(problem.series.channels), problem.padded_grid.length
    print(*memory.in_words(config, problem.bands, channels, samples, marginalises), sep="\n")


def simulate(arguments: Namespace, world: World) -> None:
    """Write simulated data as a file in the LDC's layout."""
    from hpcgaps._cli.configuration import config_path
    from hpcgaps._data.write import write_series
    from hpcgaps._simulation.simulate import simulate

    with run_log():
        config = _configuration(arguments)
        if config.simulation is None:
            raise InputError(f"{config_path(arguments)} has no [simulation] table.")
        _refuse_existing([arguments.output], arguments)
        series = simulate(config.simulation, config.seed)
    write_series(arguments.output, series)
    done = f"Wrote {series.size:,} samples of {', '.join(series.channels)} to {arguments.output}."
    print(*series.notes, done, sep="\n")


def fill(arguments: Namespace, world: World) -> None:
    """Write realisations of the data with the gaps filled, as files in the LDC's layout."""
    from hpcgaps._data.write import write_series
    from hpcgaps._job.filled_series import realisations
    from hpcgaps._problem.problem import define

    if not 1 <= arguments.count <= _MOST_REALISATIONS:
        raise InputError(f"--count {arguments.count}: it takes 1 to {_MOST_REALISATIONS}.")
    paths = [arguments.output]
    if arguments.count > 1:
        paths = [arguments.output.with_stem(f"{arguments.output.stem}_{i + 1}") for i in range(arguments.count)]
    with run_log():
        config = _configuration(arguments)
        if config.data and any(path.resolve() == Path(config.data.source).resolve() for path in paths):
            raise InputError(f"{config.data.file} is the input; choose another name with --output.")
        _refuse_existing(paths, arguments)
        config = config.model_copy(update={"sampler": config.sampler.model_copy(update={"method": "augment"})})
        team = world.team(config.parallel.gap_ranks)
        problem = define(config, need_bands=False, filling=True)
        print(*problem.in_words(), sep="\n")
        for path, series in zip(paths, realisations(problem, team), strict=False):
            write_series(path, series)
            print(f"Wrote {path}.", flush=True)


def snr(arguments: Namespace, world: World) -> None:
    """Print the share of each narrow band's SNR that windowing would keep, against the smoothing time."""
    import numpy as np

    from hpcgaps._gaps.tapers import Leakage, taper
    from hpcgaps._problem.problem import define
    from hpcgaps._residual.noise_fit import pilot

    with run_log():
        problem = define(_configuration(arguments))
        if not (carriers := {region.name: region.basis.carrier for region in problem.regions(None) if region.basis}):
            raise InputError("the effective SNR needs a band of galactic binaries.")
        noise = pilot(problem.new_residual(world.team(None)), problem.config.sampler.neighbours, problem.config.seed)
    series, frequencies = problem.series, np.array(list(carriers.values()))
    for name, missing, model, values in zip(series.channels, series.missing, problem.noise.models, noise, strict=True):
        leakage = Leakage(functools.partial(model.psd, values), problem.padded_grid)
        best = leakage.best_smoothing(missing, frequencies)
        print(f"\nChannel {name}: effective SNR over that of complete data")
        print(f"{'t_w (s)':>10}", *(f"{band:>10}" for band in carriers))
        for smoothing in sorted({*_SMOOTHINGS, best}):
            ratios = leakage.snr_ratio(taper(missing, series.dt, smoothing), frequencies)
            print(f"{smoothing:>10.0f}", *(f"{ratio:>10.3f}" for ratio in ratios), *["best"] * (smoothing == best))


def report(arguments: Namespace, world: World) -> None:
    """Write the page of one run, or of several laid over each other."""
    from hpcgaps._catalogue.folder import REPORT
    from hpcgaps._job.reopen import load
    from hpcgaps._report.page import write_report

    paths: list[Path] = list(dict.fromkeys(arguments.folders))
    labels = [path.resolve().name for path in paths]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in paths]
    beside = (paths[0] if paths[0].is_dir() else paths[0].parent) / REPORT
    target = arguments.output or (beside if len(paths) == 1 else Path("comparison.html"))
    target = target / REPORT if target.is_dir() else target
    with run_log():
        write_report({label: load(path) for label, path in zip(labels, paths, strict=True)}, target)
    print(f"Wrote {target}.")


def export(arguments: Namespace, world: World) -> None:
    """Write a run's catalogue and draws for lisacattools."""
    from hpcgaps._catalogue.export import CATALOGUE, export
    from hpcgaps._job.reopen import load

    with run_log():
        results = load(arguments.folder)
    home: Path = arguments.folder if arguments.folder.is_dir() else arguments.folder.parent
    target = arguments.output or home / "lisacattools"
    _refuse_existing([target / CATALOGUE, *target.glob("chains_*.h5")], arguments)
    print(f"Wrote {export(results, home.resolve().name, target):,} binaries to {target}.")


def status(arguments: Namespace, world: World) -> None:
    """Print how a run is doing. This reads two small files and writes nothing."""
    from hpcgaps._catalogue.folder import PROGRESS, read_json
    from hpcgaps._storage import checkpoint, lock

    folder = arguments.folder
    alive, progress = lock.is_held(folder), read_json(folder / PROGRESS)
    if not progress and not alive:
        raise InputError(f"{folder} holds no {PROGRESS}. Is it a run's output folder?")
    resumable = checkpoint.exists(folder)
    next_step = "the same command resumes it" if resumable else "nothing was saved, so the same command starts it again"
    meanings = {
        "running": "running" if alive else f"not running: its job ended abruptly; {next_step}",
        "stopped": f"stopped; {next_step}",
        "failed": "ended with an error, which its job printed",
        "completed": "completed the iterations asked for",
        "capped": "gave up at its limit, not converged",
    }
    state = progress.get("status", "running")
    print(f"{folder}: {meanings.get(state, state)}")
    if "iterations" in progress:
        print(progress.get("line", f"iteration {progress['iterations']}"))
    elif alive:
        print("no iteration yet: reading the data and searching")


def doctor(arguments: Namespace, world: World) -> None:
    """Print what this installation would run on: the MPI library, the launcher, the cores, HDF5 and the versions."""
    import h5py

    from hpcgaps._storage.writers import default_writer
    from hpcgaps._versions import package_versions

    started_by = launcher.detect()
    rows = {
        "hpcgaps": f"{__version__} on Python {platform.python_version()}",
        "MPI library": launcher.library() or "none, so one process only (`pip install mpich` adds one)",
        "launcher": started_by.name if started_by else "none",
        "ranks": world.size,
        "hosts": world.hosts,
        "cores": world.cores,
        "default split": plan(world.size, world.cores, None).describe(),
        "HDF5": f"{h5py.version.hdf5_version}, {'parallel' if h5py.get_config().mpi else 'serial'}",
        "checkpoint writer": default_writer(),
        "threads": " ".join(f"{name}={os.environ.get(name, 'unset')}" for name in process.THREAD_VARIABLES),
        "packages": ", ".join(f"{name} {version}" for name, version in package_versions().items()),
    }
    print("\n".join(f"{label:<19}{value}" for label, value in rows.items()))


def _configuration(arguments: Namespace) -> "Config":
    from hpcgaps._cli.configuration import configure

    return configure(arguments)


def _refuse_existing(paths: list[Path], arguments: Namespace) -> None:
    for path in paths:
        if path.exists() and not arguments.overwrite and not path.is_dir():
            raise InputError(f"{path} exists. Choose another name with --output, or replace it with --overwrite.")
