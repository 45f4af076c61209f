"""A file system small enough to fill."""

import subprocess
from contextlib import contextmanager

from launch import require


@contextmanager
def small_disk(parent, megabytes):
    """Mount a tmpfs in `parent`."""
    folder = parent / "disk"
    folder.mkdir()
    mount = subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder], timeout=60)
    require(mount.returncode == 0, "the right to mount a tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True, timeout=60)


def remount(folder, options):
    """Change the size of a small disk, or make it read-only."""
    subprocess.run(["mount", "-o", f"remount,{options}", folder], check=True, timeout=60)
