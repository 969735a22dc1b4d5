"""Fill the kernel cache, so that test processes do not each compile the same kernels."""

import subprocess
import sys

import dacore
from tests import typed

LOCAL = {"localization": {"half_width": 2}}
CYCLES = "etkf", "3dvar", "free_run", "4dvar", "hybrid_gain", "hybrid_4dvar", "4denvar"
HALVES = [
    [
        *({"model": "lorenz63", "method": name} for name in (*CYCLES, "enkf", "denkf")),
        {"model": "lorenz96", "method": "4dvar"},
    ],
    [
        *(
            {"model": typed.SHEET, "method": name, "observations": {"operator": typed.INSTRUMENT}}
            for name in (*CYCLES, "ensrf")
        ),
        {"model": "shallow_water", "method": {"name": "letkf", **LOCAL}},
    ],
]

if __name__ == "__main__":
    other = (
        None if sys.argv[1:] else subprocess.Popen([sys.executable, "-m", "tests.precompile", "1"])
    )
    for spec in HALVES[other is None]:
        dacore.run({**spec, "cycles": 2})
    sys.exit(other and other.wait())
