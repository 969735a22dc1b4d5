"""Cycle an external program through NetCDF files, with `dacore.analyse` between its runs."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import dacore

PROGRAM = [sys.executable, Path(__file__).parent / "external_model/model.py"]
METHOD = {"name": "letkf", "localization": {"half_width": 150}, "inflation": {"posterior": 1.02}}
grid = {"y": np.arange(0, 400, 20.0), "x": np.arange(0, 800, 20.0)}  # km
cells = np.stack(np.meshgrid(*grid.values(), indexing="ij"), axis=-1).reshape(-1, 2)
random = np.random.default_rng(0)
stations = random.uniform([0, 0], [380, 780], (40, 2))
at_stations = {"y": xr.DataArray(stations[:, 0]), "x": xr.DataArray(stations[:, 1])}


def write(path, tracer):
    field = xr.DataArray(tracer.reshape(20, 40), grid, name="tracer")
    field.to_netcdf(path, engine="h5netcdf")


with tempfile.TemporaryDirectory() as folder:
    # The first file plays nature, in place of real measurements.
    paths = [Path(folder, f"member{k}.nc") for k in range(21)]
    for path in paths:
        write(path, 10 * gaussian_filter(random.standard_normal((20, 40)), 3, mode="wrap"))
    for cycle in range(1, 4):
        subprocess.run([*PROGRAM, *paths], check=True)
        fields = xr.concat(map(xr.load_dataarray, paths), "member")
        (truth, *members), (true, *predicted) = (
            part.values.reshape(len(paths), -1) for part in (fields, fields.interp(at_stations))
        )
        values = true + 0.2 * random.standard_normal(len(stations))
        analysis = dacore.analyse(
            members,
            predicted,
            values,
            {"std": 0.2},
            METHOD,
            cells,
            stations,
            [None, 800],
            seed=cycle,
        )
        for path, member in zip(paths[1:], analysis, strict=True):
            write(path, member)
        before, after = (np.std(np.mean(one, axis=0) - truth) for one in (members, analysis))
        print(f"cycle {cycle}: error {before:.2f} before the analysis, and {after:.2f} after")
