"""The machine and the interpreter that this runs on."""

import gc
import math
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _cgroup_files(controller: str, name: str, root: Path) -> Iterator[list[str]]:
    """The words of a control file, in this process's group and in each above it."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):  # version 2 names none
                for group in (Path(path), *Path(path).parents):
                    with suppress(OSError):
                        folder = root / "sys/fs/cgroup" / controllers / group.relative_to("/")
                        yield (folder / name).read_text().split()


def cores(root: Path = Path("/")) -> int:
    """Those that this process may use, by its affinity and any container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    old = (_cgroup_files("cpu", f"cpu.cfs_{part}_us", root) for part in ("quota", "period"))
    quotas = [*_cgroup_files("", "cpu.max", root), *(a + b for a, b in zip(*old, strict=False))]
    shares = (int(quota) / int(period) for quota, period in quotas if quota.isdecimal())
    return min([count or 1, *map(math.ceil, shares)])


def memory(root: Path = Path("/")) -> int:
    """In bytes: the machine's, or any container's limit."""
    limits = [*_cgroup_files("", "memory.max", root)]
    limits += _cgroup_files("memory", "memory.limit_in_bytes", root)
    whole = sys.maxsize  # where it cannot be told
    if hasattr(os, "sysconf"):
        whole = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([whole, *(int(limit) for (limit,) in limits if limit.isdecimal())])


def description() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{cores()} cores of {names[0] if names else platform.machine()}"


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes millions of objects and little garbage, which it would scan in vain."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
