"""The cores and the memory that this process may use, which a container or a batch job may hold below the machine's.

loky.cpu_count reads only the topmost control group, and so misses the limits that systemd and Slurm set.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").split()
    except OSError:
        return []


def _numbers(*paths: Path) -> list[int]:
    """The positive numbers in these files. No limit is written as "max" or -1."""
    return [int(word) for path in paths for word in _words(path) if word.isdecimal() and int(word) > 0]


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's control group, in version 1 or 2, and of those above it, whose limits hold too."""
    try:
        lines = (root / "proc/self/cgroup").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            group = PurePosixPath(name.lstrip("/"))
            # A container may see its own group at the top, and none of the folders that its name implies.
            yield from (mount / folder for folder in (group, *group.parents))


def cores(root: Path = Path("/")) -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu", root):
        match _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min(counts)


def memory(root: Path = Path("/")) -> int:
    """In bytes."""
    sizes = [psutil.virtual_memory().total]
    for group in _groups("memory", root):
        sizes += _numbers(group / "memory.max", group / "memory.high", group / "memory.limit_in_bytes")
    return min(sizes)
