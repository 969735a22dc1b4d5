"""A toy ocean as a program: its temperature drifts eastwards, and land stays masked."""

import shutil
import sys

import netCDF4
import numpy as np


def advanced(sst, days):
    for _ in range(days):
        west = np.roll(sst, 1, axis=1)
        sst = sst + 0.3 * np.ma.filled(west - sst, 0.0)
    return sst


if __name__ == "__main__":
    with netCDF4.Dataset(shutil.copy(sys.argv[1], sys.argv[2]), "r+") as restart:
        restart["sst"][:] = advanced(restart["sst"][:], int(sys.argv[3]))
