"""Fill the kernel cache, so that test processes do not each compile the same kernels."""

import subprocess
import sys

import dacore
from tests import typed

LOCAL = {"localization": {"half_width": 2}}
TYPED = typed.LORENZ63, typed.lorenz96(8), typed.LINEAR
HALVES = [
    [("lorenz63", name) for name in ("etkf", "enkf", "denkf", "ensrf", "hybrid_gain", "4denvar")],
    [
        *((model, "4dvar") for model in ("lorenz63", "lorenz96", *TYPED)),
        *(("lorenz63", name) for name in ("3dvar", "free_run", "hybrid_4dvar")),
        ("shallow_water", {"name": "letkf", **LOCAL}),
    ],
]

if __name__ == "__main__":
    other = (
        None if sys.argv[1:] else subprocess.Popen([sys.executable, "-m", "tests.precompile", "1"])
    )
    for model, method in HALVES[other is None]:
        dacore.run({"model": model, "method": method, "cycles": 2})
    sys.exit(other and other.wait())
