"""Steady rain falls on a square, and drains to its edges. As a program, it takes two paths:
the file of the permeability, and the file for the logarithm of the pressure."""

import sys

import numpy as np
from scipy.linalg import solveh_banded

SIDE = 32


def pressure(permeability):
    """By finite volumes, of -div(k grad p) = rain, with p = 0 at the edges."""
    k = np.pad(permeability.reshape(SIDE, SIDE), 1, constant_values=np.inf)
    down, across = (
        2 / (1 / k[1:, 1:-1] + 1 / k[:-1, 1:-1]),
        2 / (1 / k[1:-1, 1:] + 1 / k[1:-1, :-1]),
    )
    bands = np.zeros((SIDE + 1, SIDE, SIDE))
    bands[0] = down[1:] + down[:-1] + across[:, 1:] + across[:, :-1]
    bands[1, :, :-1], bands[SIDE] = -across[:, 1:-1], -down[1:]
    return solveh_banded(bands.reshape(SIDE + 1, -1), np.full(SIDE**2, SIDE**-2.0), lower=True)


if __name__ == "__main__":
    np.savetxt(sys.argv[2], np.log(pressure(np.loadtxt(sys.argv[1]))))
