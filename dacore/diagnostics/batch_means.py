"""Running statistics of series, in fixed memory and whatever the blocks they arrive in."""

import math

import numpy as np

from dacore.compiler.jit import kernel
from dacore.kernels.arrays import Array, Matrix, unknown

_MOST_BATCHES = 32
_MOST_SAMPLES = 20_000


@kernel
def _add(first: int, length: int, values: Matrix, sums: Matrix, counts: Matrix) -> None:
    for row in range(max(-first, 0), len(values)):
        batch = (first + row) * len(sums) // length
        for column, value in enumerate(values[row]):
            known = value == value
            sums[batch, column] += value if known else 0.0
            counts[batch, column] += known


class BatchMeans:
    """Sums by consecutive batches, whose means give a standard error despite autocorrelation."""

    def __init__(
        self, length: int, columns: int, sampled: list[int] | None = None, batches: int = 0
    ) -> None:
        self.length, self.sampled = length, sampled or []
        batches = batches or max(min(math.isqrt(length), _MOST_BATCHES), 1)
        self.sums, self.counts = np.zeros((batches, columns)), np.zeros((batches, columns))
        self.stride = max(-(-length // _MOST_SAMPLES), 1) | 1  # odd, to miss a window's rhythm
        self.sample = unknown(len(self.sampled), -(-length // self.stride))

    def state(self, name: str) -> dict[str, Array]:
        return {f"{name}.{part}": getattr(self, part) for part in ("sums", "counts", "sample")}

    def add(self, first: int, values: Matrix) -> None:
        """Rows from number `first`. Those before number 0, and NaN, are left out."""
        _add(first, self.length, values, self.sums, self.counts)
        if not self.sampled:
            return
        at = -(-max(first, 0) // self.stride)
        picked = values[at * self.stride - first :: self.stride].take(self.sampled, axis=1)
        self.sample[:, at : at + len(picked)] = picked.T

    def first_row(self, batch: int) -> int:
        return -(-batch * self.length // len(self.sums))

    def means(self) -> Array:
        return np.asarray(self.sums.sum(axis=0) / self.counts.sum(axis=0))

    def standard_errors(self, means: Array | None = None) -> Array:
        used, total = (self.counts > 0).sum(axis=0), self.counts.sum(axis=0)
        squares = ((self.sums - self.counts * (self.means() if means is None else means)) ** 2).sum(
            axis=0
        )
        return np.where(used > 1, np.sqrt(squares * used / (used - 1)) / total, np.nan)

    def quartiles(self) -> dict[int, list[float]]:
        if not self.length:
            return {}
        places = [share * (self.sample.shape[1] - 1) for share in (0.25, 0.5, 0.75)]
        ends = [*map(math.floor, places), *map(math.ceil, places)]
        rows = np.sort(self.sample, axis=1).take(ends, axis=1).tolist()
        return {
            column: [row[k] + (row[k + 3] - row[k]) * (places[k] % 1) for k in range(3)]
            for column, row in zip(self.sampled, rows, strict=True)
        }
