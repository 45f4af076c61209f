"""Look up the versions of the libraries that can change a run's samples, so that they are saved beside our own."""

from importlib import metadata

# These are the names that pip knows. lisabeta-ptemcee is a maintained fork of the ptemcee sampler.
_PACKAGES = ("numpy", "scipy", "numba", "h5py", "mpi4py", "schwimmbad", "lisabeta-ptemcee")


def package_versions() -> dict[str, str]:
    """Return each library's version, or "missing" if it is not installed."""
    return {name: _version(name) for name in _PACKAGES}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "missing"
