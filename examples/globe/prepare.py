"""Write made-up restart files, the reports of buoys, and the truth behind those."""

import numpy as np
import pandas as pd
import xarray as xr
from drift import advanced
from scipy.ndimage import gaussian_filter

MEMBERS, BUOYS, DAYS = 12, 400, 3
GRID = {"lat": np.arange(-87.5, 90, 5), "lon": np.arange(0.0, 360, 5)}
random = np.random.default_rng(0)


def smooth():
    field = gaussian_filter(random.standard_normal((36, 72)), 4, mode=("reflect", "wrap"))
    return field / field.std()


def ocean():
    return np.ma.array(28 * np.cos(np.radians(GRID["lat"]))[:, None] + 2 * smooth(), mask=LAND)


def labelled(sst):
    return xr.DataArray(sst.filled(np.nan), GRID, name="sst")


LAND = smooth() > 0.7
for member in range(MEMBERS):
    labelled(ocean()).to_netcdf(f"restart_{member}.nc")
truth, days = ocean(), []
places = xr.Dataset(
    {
        "lat": ("buoy", np.degrees(np.arcsin(random.uniform(-0.99, 0.99, BUOYS))).round(2)),
        "lon": ("buoy", random.uniform(-180, 175, BUOYS).round(2)),
    }
)
for day in pd.date_range("2026-01-02", periods=DAYS):
    truth = advanced(truth, 1)
    around = labelled(truth).pad(lon=(0, 1), mode="wrap").assign_coords(lon=np.arange(0, 361, 5))
    seen = around.interp(lat=places["lat"], lon=places["lon"] % 360).fillna(15)  # also on land
    reports = places.assign(
        date=day, sst=(seen.variable + 0.3 * random.standard_normal(BUOYS)).round(2)
    )
    days.append(reports.to_dataframe())
pd.concat(days).rename_axis("station").to_csv("buoys.csv")
labelled(truth).to_netcdf("truth.nc")
