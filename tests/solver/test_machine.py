import os
from types import SimpleNamespace

import psutil
import pytest

from psa_explorer.solver.base import machine

GB = 2**30
NO_LIMIT_V1 = 9223372036854771712
# The lines of /proc/self/cgroup, the files under /sys/fs/cgroup, and the cores and gigabytes that they leave.
CASES = {
    "no control groups": (None, {}, 16, 64),
    "v2 without limits": ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 16, 64),
    "v2 container": ("0::/", {"cpu.max": "150000 100000", "memory.max": 2 * GB}, 2, 2),
    "v2 part of a core": ("0::/", {"cpu.max": "10000 100000", "memory.high": GB}, 1, 1),
    "v2 above the machine": ("0::/", {"cpu.max": "3200000 100000", "memory.max": 99 * GB}, 16, 64),
    "v2 batch job": (
        "0::/job 7/step",
        {"job 7/cpu.max": "300000 100000", "job 7/memory.max": 4 * GB, "job 7/step/memory.max": "max"},
        3,
        4,
    ),
    "v1 without limits": (
        "4:memory:/\n1:cpu,cpuacct:/",
        {
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": NO_LIMIT_V1,
        },
        16,
        64,
    ),
    "v1 container": (
        "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc\n0::/",
        {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 50000, "memory/memory.limit_in_bytes": GB},
        4,
        1,
    ),
    "v1 batch job": (
        "4:memory:/job\n3:cpuset:/other",
        {"memory/job/memory.limit_in_bytes": 8 * GB, "memory/other/memory.limit_in_bytes": GB},
        16,
        8,
    ),
    "unreadable": ("nonsense\n0::/", {"cpu.max": "", "memory.max": "0"}, 16, 64),
}


@pytest.mark.parametrize(("groups", "files", "cores", "gigabytes"), CASES.values(), ids=CASES)
def test_the_tightest_limit_holds(tmp_path, monkeypatch, groups, files, cores, gigabytes):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(16), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine.cores(tmp_path), machine.memory(tmp_path)) == (cores, gigabytes * GB)
