"""Checksums of the rows that a chain of runs has used, by which a changed old row is noticed."""

from typing import NamedTuple, Self

import numpy as np

from dacore.kernels.arrays import Array, Vector

_MOST_SPANS = 10_000
_MIXER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)


def _checksums(*columns: Array) -> Array:
    """One for each row. They are added up, so the order of the rows does not matter."""
    result = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        result ^= (np.where(np.isnan(column), np.inf, column) + 0.0).view(np.uint64)
        for _ in range(2):
            result *= _MIXER
            result ^= result >> _SHIFT
    return result


class Ledger(NamedTuple):
    """Ascending spans of time. Each is one time, except that the oldest are merged into one."""

    first: Vector = np.zeros(0)
    last: Vector = np.zeros(0)
    checksum: Array = np.zeros(0, np.uint64)

    def extended(self, times: Array, *columns: Array) -> Self:
        """With those of these rows, in order of time, that are later than all it holds."""
        is_new = times > self.last[-1] if len(self.last) else np.ones(len(times), bool)
        if not is_new.any():
            return self
        distinct, starts = np.unique(times[is_new], return_index=True)
        sums = np.add.reduceat(_checksums(*(one[is_new] for one in (times, *columns))), starts)
        first, last = np.append(self.first, distinct), np.append(self.last, distinct)
        checksum = np.append(self.checksum, sums)
        merged = max(len(first) - _MOST_SPANS, 0)
        first[merged], checksum[merged] = first[0], checksum[: merged + 1].sum()
        return type(self)(first[merged:], last[merged:], checksum[merged:])

    def changes(self, start: float, end: float, times: Array, *columns: Array) -> Vector:
        """The times at which rows were changed, added or removed, given all rows from `start` to
        `end`. A merged span counts at its end."""
        span = np.searchsorted(self.first, times, "right") - 1
        is_known = times <= np.append(self.last, -np.inf)[span]
        sums = np.zeros_like(self.checksum)
        np.add.at(sums, span[is_known], _checksums(times, *columns)[is_known])
        differs = (sums != self.checksum) & (self.first >= start) & (self.last <= end)
        return np.union1d(self.last[differs], times[~is_known])
