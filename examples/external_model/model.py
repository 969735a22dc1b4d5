"""Stands for a program that knows nothing of dalab: it advances the NetCDF files that it is given.

A tracer drifts with a wind over a periodic channel of 800 by 400 km, and diffuses.
"""

import sys

import numpy as np
import xarray as xr

for path in sys.argv[1:]:
    data = xr.load_dataset(path)
    c = data["tracer"].values
    for _ in range(5):
        beside = np.pad(c, ((1, 1), (0, 0)), mode="edge")
        c += 0.6 * (np.roll(c, 1, axis=1) - c) + 0.05 * (beside[2:] + beside[:-2] - 2 * c)
    data.to_netcdf(path, engine="h5netcdf")
