"""Fill the kernel cache, so that test processes do not each compile the same kernels."""

import subprocess
import sys

import dacore
from tests import typed

LOCAL = {"localization": {"half_width": 2}}
FILTERS = "etkf", "ienks", "esmda", "particle", "enkf", "denkf", "enkf_n", "ensrf", "rhf", "lnetf"
HALVES = [
    [
        *({"model": "lorenz63", "method": one} for one in (*FILTERS, {"name": "etks", "lag": 1})),
        {"model": "lorenz96", "method": {"name": "local_particle", **LOCAL}},
        {"model": "shallow_water", "method": {"name": "letkf", **LOCAL}},
    ],
    [
        *({"model": "lorenz96", "method": one} for one in ("3dvar", "free_run", "4dvar", "ekf")),
        *(
            {"model": typed.SHEET, "method": one, "observations": {"operator": typed.INSTRUMENT}}
            for one in ("hybrid_gain", "hybrid_4dvar", "4denvar")
        ),
    ],
]

if __name__ == "__main__":
    other = (
        None if sys.argv[1:] else subprocess.Popen([sys.executable, "-m", "tests.precompile", "1"])
    )
    for spec in HALVES[other is None]:
        dacore.run({**spec, "cycles": 2})
    sys.exit(other and other.wait())
