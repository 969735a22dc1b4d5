"""The time and memory of reading a file and placing it on a model, against its number of values."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SIZE = 9  # of the model, so that a wide table with its clock has ten columns
# In a new process, after a small file of the same kind has loaded the libraries.
_READ = """
import json, sys, time
from dacore.experiment.spec import parse_spec
def peak(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
small, large = map(json.loads, sys.argv[1:])
parse_spec(small)
before, started = peak(), time.perf_counter()
parse_spec(large)
print(time.perf_counter() - started, (peak() - before) / 1024)
"""


def _wide(cells):
    rows = cells // (SIZE + 1) - 2
    values = np.random.default_rng(0).standard_normal((rows, SIZE)).round(5)
    steps = pd.Index(np.arange(1, rows + 1), name="step")
    return pd.DataFrame(values, steps, [f"x{i}" for i in range(SIZE)])


def _dated(cells, path):
    frame = _wide(cells)
    frame.index = pd.date_range("1950-01-01", periods=len(frame), freq="h", name="date")
    frame.to_csv(path, sep=";", decimal=",")


def _tidy(cells, path):
    frame = _wide(cells * (SIZE + 1) // (3 * SIZE)).stack().rename_axis(["step", "variable"])
    frame.rename("value").to_csv(path)


KINDS = {
    "wide table": (lambda cells, path: _wide(cells).to_csv(path), {}),
    "with dates and decimal commas": (_dated, {"clock": {"unit": "hour"}}),
    "tidy table": (_tidy, {}),
    "NetCDF": (lambda cells, path: _wide(cells).to_xarray().to_netcdf(path, engine="h5netcdf"), {}),
}


def _measured(folder, write, keys, cells):
    specs = []
    for count in (1000, cells):
        write(count, path := Path(folder, str(count)))
        observations = {"file": str(path), **keys}
        model = {"name": "lorenz96", "size": SIZE}
        specs.append(json.dumps({"model": model, "method": "etkf", "observations": observations}))
    runs = (subprocess.check_output([sys.executable, "-c", _READ, *specs]) for _ in range(3))
    return np.min([list(map(float, run.split())) for run in runs], axis=0)


def measure():
    table = [["file", "500,000: s, MB", "5 million: s, MB", "growth"]]
    with tempfile.TemporaryDirectory() as folder:
        for name, kind in KINDS.items():
            few, many = (_measured(folder, *kind, cells) for cells in (500_000, 5_000_000))
            figures = (f"{seconds:.2f}, {size:.0f}" for seconds, size in (few, many))
            table.append([name, *figures, "{:.1f}, {:.1f}".format(*many / few)])
    yield table
