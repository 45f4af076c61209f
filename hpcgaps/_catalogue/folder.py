"""Name, write and remove the files of a run's output folder."""

import json
import shutil
from pathlib import Path
from typing import Any

from hpcgaps._catalogue.results import POSTERIOR, SUMMARY, Results, write_posterior, write_summary
from hpcgaps._catalogue.rows import CATALOGUE, write_catalogue
from hpcgaps._storage.files import write_atomically, writing

PROGRESS, LOG, CONFIGURATION = "progress.json", "run.log", "resolved.toml"
REPORT, FIGURES, RESIDUAL = "report.html", "report_figures", "residual.h5"
EARLIER_POSTERIOR = "earlier_posterior.h5"
RESULTS = (SUMMARY, POSTERIOR, CATALOGUE)


def write_results(folder: Path, results: Results, keep_residual: bool = False) -> None:
    """Write the result files, and remove the report and the residual that belong to earlier results.

    The summary is written last, so that its presence shows that the other files are complete.
    """
    _remove(folder, (REPORT, FIGURES) if keep_residual else (REPORT, FIGURES, RESIDUAL))
    write_posterior(folder / POSTERIOR, results)
    write_catalogue(folder / CATALOGUE, results.catalogue(), for_bands=True)
    for key, name in _own_files(results.summary).items():
        write_catalogue(folder / name, results.catalogue(key), for_bands=False)
    write_summary(folder, results)


def write_progress(folder: Path, progress: dict[str, Any]) -> None:
    """Replace progress.json, which a job does about once a second and the `status` command reads."""
    write_atomically(folder / PROGRESS, json.dumps(progress, indent=1).encode())


def set_aside(folder: Path, results: Results) -> None:
    """Keep the `results` of a run that starts again with another model, and remove its other result files."""
    write_posterior(folder / EARLIER_POSTERIOR, results)
    _remove(folder, (*_own_files(results.summary).values(), *RESULTS, REPORT, FIGURES, RESIDUAL))


def clear(folder: Path) -> None:
    """Remove a run, and leave whatever else the folder holds."""
    _remove(folder, tuple(_own_files(read_json(folder / SUMMARY)).values()))
    _remove(folder, (*RESULTS, EARLIER_POSTERIOR, REPORT, FIGURES, RESIDUAL, PROGRESS, CONFIGURATION, LOG))
    with writing(folder):
        if (folder / "checkpoints").exists():  # one rename removes them all, so a kill cannot leave just some
            _remove(folder, (".cleared",))
            (folder / "checkpoints").rename(folder / ".cleared")
    _remove(folder, (".cleared",))


def read_json(path: Path) -> dict[str, Any]:
    """Return the JSON object in a file, or an empty dict if the file is missing or holds anything else."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _own_files(summary: dict[str, Any]) -> dict[str, str]:
    """Return the name of the file of each table of entries that has one to itself."""
    keys = [key for key in summary.get("entry_tables", ()) if "file" in summary[key]]
    return {key: Path(summary[key]["file"]).with_suffix(".csv").name for key in keys}


def _remove(folder: Path, names: tuple[str, ...]) -> None:
    for path in (folder / name for name in names):
        with writing(path):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
