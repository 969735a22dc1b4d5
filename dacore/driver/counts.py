"""Watchers that only count: the outliers, and the minimiser's work."""

from typing import Any

import numpy as np

from dacore.diagnostics.watcher import Cycles, Watcher
from dacore.kernels.arrays import Array
from dacore.output.fields import Chunk


class Outliers(Watcher):
    def __init__(self) -> None:
        self.count = np.zeros((), np.int64)

    def state(self) -> dict[str, Array]:
        return {"outliers": self.count}

    def add(self, cycles: Cycles) -> Chunk:
        assert cycles.predictions and cycles.offered is not None
        self.count += (cycles.offered - cycles.predictions.block.sizes)[: cycles.length].sum()
        return {}

    def summary(self) -> dict[str, Any]:
        return {"outliers": int(self.count)}


class MinimiserWork(Watcher):
    def __init__(self) -> None:
        self.counts = np.zeros(3, np.int64)

    def state(self) -> dict[str, Array]:
        return {"minimiser": self.counts}

    def add(self, cycles: Cycles) -> Chunk:
        self.counts += cycles.record.minimiser
        return {}

    def summary(self) -> dict[str, Any]:
        names = "windows", "iterations", "unconverged"
        return {"minimiser": dict(zip(names, self.counts.tolist(), strict=True))}
