"""This module reports the installed versions of the packages that results depend on."""

from importlib import metadata

_PACKAGES = ("numpy", "scipy", "numba", "h5py", "mpi4py", "schwimmbad", "lisabeta-ptemcee")


def package_versions() -> dict[str, str]:
    return {name: _version(name) for name in _PACKAGES}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "missing"
