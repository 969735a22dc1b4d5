"""Runs in NEDAS's environment: its LETKF kernel on the problem in the file that is named.

Prints the seconds for all cells, reckoned from every 7th, and how far its analysis is from ours.
Finding the neighbours is not timed, and of its two solvers the faster counts.
"""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
from NEDAS.assim_tools.assimilators.ETKF import core
from scipy.spatial import KDTree


def gaspari_cohn(z):
    near = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    return np.where(z <= 1, near, (2 - z) ** 4 * (z * z + 2 * z - 0.5) / (12 * np.maximum(z, 1)))


def measure(members, places, seen, values, half_width, analysis):
    cells, tree, identity = np.arange(0, len(places), 7), KDTree(places[seen]), np.eye(len(members))
    local = []
    for cell, near in zip(cells, tree.query_ball_point(places[cells], 2 * half_width), strict=True):
        taper = gaspari_cohn(np.linalg.norm(places[seen[near]] - places[cell], axis=1) / half_width)
        predicted = np.ascontiguousarray(members[:, seen[near]])
        local.append(
            (members[:, cell].copy(), (values[near], np.ones(len(near)), predicted, taper**0.5))
        )
    seconds = []
    for by_eigenvectors in (True, False, True):  # the first compiles
        started = time.perf_counter()
        found = [
            core.apply_ensemble_transform(
                x, core.ensemble_transform_weights(*given, identity, by_eigenvectors)
            )
            for x, given in local
        ]
        seconds.append(time.perf_counter() - started)
    difference = np.abs(np.transpose(found) - analysis[:, cells]).max()
    return min(seconds) * len(places) / len(cells), difference


for line in sys.stdin:
    print(json.dumps([*measure(**np.load(line.strip())), version("nedas")]), flush=True)
