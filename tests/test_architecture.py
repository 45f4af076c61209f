"""Imports run one way, and the public interface stays as it was released."""

import ast
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
import typing

from support import ROOT

import hpcgaps
from hpcgaps._blocks.binaries.amplitude_priors import amplitude_prior_named
from hpcgaps._config.band import AmplitudePriorName
from hpcgaps._config.schema import Sampler
from hpcgaps._residual.treatments import GapTreatment, choose_treatment

# Each imports only from those after it. The modules at the top of the package are below them all.
LAYERS = [
    "__main__",
    "_cli",
    "_job",
    "_report",
    "_problem",
    "_blocks",
    "_fit",
    "_inference",
    "_simulation",
    "_residual",
    "_gaps",
    "_noise",
    "_catalogue",
    "_storage",
    "_data",
    "_instrument",
    "_config",
    "_parallel",
]
HOMES = {
    "mpi4py": "_parallel/",
    "schwimmbad": "_parallel/",
    "lisabeta_ptemcee": "_inference/ensemble",
    "matplotlib": "_report/",
    "numba": "_jit",
    "phenomxpy": "_instrument/merger_modes",
}


def imports():
    """Each file of the package with each module that it imports, at its top or later."""
    for path in (ROOT / "hpcgaps").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                inner = [f"{node.module}.{alias.name}" for alias in node.names]
                names = [name if (ROOT / f"{name.replace('.', '/')}.py").exists() else node.module for name in inner]
            for name in names:
                yield path.relative_to(ROOT / "hpcgaps").as_posix(), name


def depth(name):
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_imports_run_one_way():
    inner = [(path, name) for path, name in imports() if name.startswith("hpcgaps.") and path != "__init__.py"]
    assert len(inner) > 200
    assert not [
        (path, name)
        for path, name in inner
        if depth(name.split(".")[1]) < depth(path.split("/")[0].removesuffix(".py"))
    ]
    folders = {path.parent.name for path in (ROOT / "hpcgaps").glob("*/__init__.py")}
    assert folders <= set(LAYERS)


def test_no_files_import_each_other_in_a_cycle():
    graph = graphlib.TopologicalSorter()
    for path, name in imports():
        if name.startswith("hpcgaps."):
            graph.add(f"hpcgaps/{path}".removesuffix(".py").removesuffix("/__init__").replace("/", "."), name)
    assert len(list(graph.static_order())) > 100


def test_each_choice_of_treatment_and_prior_is_one_file_and_no_code_asks_which_is_in_use():
    for method in typing.get_args(Sampler.model_fields["method"].annotation):
        assert isinstance(choose_treatment(Sampler(method=method)), GapTreatment)
    for name in typing.get_args(typing.get_args(AmplitudePriorName)[0]):
        assert amplitude_prior_named(name).name == name
    asking = re.compile(r'(==|!=| in \() ?"(augment|exact|window|physical)"')
    files = [path for path in (ROOT / "hpcgaps").rglob("*.py") if path.parent.name != "_config"]
    assert not [path.name for path in files if asking.search(path.read_text())]


def test_the_sweep_the_checkpoints_the_results_and_the_report_import_no_kind_of_source():
    engine = ("_fit/", "_job/", "_storage/", "_catalogue/", "_report/")
    kinds = ("hpcgaps._blocks.binaries", "hpcgaps._blocks.galaxy", "hpcgaps._blocks.user", "hpcgaps._blocks.mergers")
    naming = {path for path, name in imports() if path.startswith(engine) and name.startswith(kinds)}
    assert naming == {"_job/migration.py"}  # the older formats knew of those kinds


def test_the_sweep_the_checkpoints_the_results_and_the_report_use_no_key_of_a_kind_of_source():
    """Only the migrations do, the export for lisacattools, and the binaries' words that the migration shares."""
    keys = re.compile(r"amplitude_|face_on|fdot|inclination|merger|galaxy|binar(y|ies)|\.search\b|^search$")
    using = set()
    for folder in ("_fit", "_job", "_storage", "_catalogue", "_report"):
        for path in (ROOT / "hpcgaps" / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            words = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
            words += [ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute | ast.Name)]
            using |= {f"{folder}/{path.name}" for word in words if keys.search(word)}
    assert using == {
        "_job/migration.py",
        *(f"_catalogue/{name}.py" for name in ("migration", "export", "binary_remarks")),
    }


def test_all_that_the_benchmarks_and_the_campaigns_take_from_the_package_exists():
    paths = [*(ROOT / "benchmarks").rglob("*.py"), *(ROOT / "validation").rglob("*.py")]
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    taken = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("hpcgaps")]
    assert len(taken) > 50
    for node in taken:
        module = importlib.__import__(node.module, fromlist=[alias.name for alias in node.names])
        assert [alias.name for alias in node.names if not hasattr(module, alias.name)] == []


def test_each_heavy_library_has_one_home():
    assert not [(path, name) for path, name in imports() if not path.startswith(HOMES.get(name.split(".")[0], ""))]


def test_the_public_names_and_arguments_are_kept():
    kept = {
        hpcgaps.load: ["path"],
        hpcgaps.run: ["config", "output", "data", "overwrite"],
        hpcgaps.Imputer: ["missing", "psd", "dt", "neighbours"],
        hpcgaps.Imputer.draw: ["self", "data", "signal", "rng"],
        hpcgaps.Imputer.mean: ["self", "data", "signal"],
        hpcgaps.Results.samples: ["self", "band", "sources"],
        hpcgaps.Results.to_pandas: ["self", "band", "sources"],
        hpcgaps.Results.to_arviz: ["self", "band", "sources"],
        hpcgaps.Results.psd: ["self", "channel"],
        hpcgaps.fourier_bessel: ["frequencies", "duration", "frequency"],
    }
    for function, names in kept.items():
        assert list(inspect.signature(function).parameters)[: len(names)] == names
    assert issubclass(hpcgaps.InputError, ValueError)
    assert not [path.name for path in (ROOT / "hpcgaps").iterdir() if path.name[0] != "_" and path.name != "py.typed"]


def test_a_job_starts_without_the_libraries_that_only_some_need():
    script = "import sys, hpcgaps._job.job; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    slow = {"astropy", "matplotlib", "numba", "pandas"}
    slow |= {f"scipy.{name}" for name in ("interpolate", "optimize", "signal", "sparse", "stats")}
    assert not slow.intersection(loaded)
