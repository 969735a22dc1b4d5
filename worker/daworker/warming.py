"""Compiling the common kernels before anyone needs them: `python -m daworker.warming`.

That takes a process of its own, as the compiler would hold up a worker's runs. Workers then only
load what it has cached.
"""

import contextlib
import os
import time
from pathlib import Path

from filelock import FileLock

from dacore.compiler.cache import cache_directory, is_kept
from dacore.study.compiling import rehearse

_LOCAL = {"localization": {"half_width": 4}}
_COMMON = [
    ("lorenz63", "etkf"),
    ("lorenz96", {"name": "letkf", **_LOCAL}),
    *(("lorenz63", name) for name in ("3dvar", "enkf", "ensrf", "denkf", "4dvar", "free_run")),
    *(("lorenz96", name) for name in ("4dvar", "hybrid_gain", "hybrid_4dvar", "4denvar")),
    ("shallow_water", "free_run"),
]


def _marker() -> Path:
    return cache_directory() / "warm"


def _touch_kernels() -> None:
    for model, method in _COMMON:
        rehearse({"model": model, "method": method})


def load_when_compiled() -> None:
    while is_kept() and not _marker().exists():
        time.sleep(1)
    if is_kept():
        _touch_kernels()


def compile_common() -> None:
    if not is_kept():
        return
    with contextlib.suppress(OSError), FileLock(cache_directory() / "warm.lock"):
        if not _marker().exists():
            _touch_kernels()
            _marker().touch()


if __name__ == "__main__":
    os.nice(19)
    with contextlib.suppress(OSError):  # Linux weighs whole sessions before their processes
        Path("/proc/self/autogroup").write_text("19")
    compile_common()
