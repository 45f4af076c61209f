"""Imports run one way, and the public interface stays as it was released."""

import ast
import inspect

from support import ROOT

import hpcgaps

# Each imports only from those after it. The modules at the top of the package are below them all.
LAYERS = [
    "__main__",
    "_cli",
    "_job",
    "_report",
    "_results",
    "_sampler",
    "_problem",
    "_draws",
    "_sources",
    "_gaps",
    "_noise",
    "_storage",
    "_data",
    "_lisa",
    "_config",
    "_parallel",
]
HOMES = {
    "mpi4py": "_parallel/",
    "schwimmbad": "_parallel/",
    "lisabeta_ptemcee": "_sampler/ladder",
    "matplotlib": "_report/",
    "numba": "_jit",
}


def imports():
    for path in (ROOT / "hpcgaps").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in [node.module] if isinstance(node, ast.ImportFrom) else names:
                yield path.relative_to(ROOT / "hpcgaps").as_posix(), name


def depth(name):
    name = "_sampler" if name == "_problem" else name  # one layer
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


def test_each_heavy_library_has_one_home():
    assert not [(path, name) for path, name in imports() if not path.startswith(HOMES.get(name.split(".")[0], ""))]


def test_the_public_names_and_arguments_are_kept():
    kept = {
        hpcgaps.load: ["path"],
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
