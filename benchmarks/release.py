"""The first release, from the repository's history, as a peer."""

import compileall
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from command import ROOT, warm_up

RELEASE = "5625d77"
ISOTROPIC = [0, 3.14159265]
"""The inclination that takes it nearest to the physical prior."""


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder that holds its package, with the kernels compiled."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE, "hpcgaps"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        compileall.compile_dir(Path(folder, "hpcgaps"), quiet=1)
        warm_up(Path(folder))
        yield Path(folder)
