"""Handing an analysis to a Python function, as whole members and without missing values."""

from dacore.compiler.callbacks import InPython
from dacore.compiler.jit import routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Vector
from dacore.observing.batch import Batch, corner_of, corners_in, is_present
from dacore.observing.tapers import Taper, is_localised, weight_on_row


@routine(inline=True)
def _working(row: int, state: int, skipped: int) -> int:
    return row if row < state else row + skipped


@routine(apart=True)
def analyse_in_python(
    analyse: InPython,
    mean: Vector,
    X: Matrix,
    batch: Batch,
    taper: Taper,
    state: int,
    skipped: int,
    cycle: int,
) -> None:
    """Of all rows but the `skipped` after the `state`. `function._Analysis` is the other side."""
    N, count, size = X.shape[1], 0, len(X) - skipped
    for i in range(len(batch.value)):
        if is_present(batch, i):
            count += 1
    members, predicted, values = empty((N, size)), empty((N, count)), empty(count)
    tapers, k = empty((size if is_localised(taper) else 0, count)), 0
    for i in range(len(batch.value)):
        if is_present(batch, i):
            left, corners = batch.left[i], corners_in(batch)
            for j in range(N):
                predicted[j, k] = near = mean[left] + X[left, j]
                for corner in range(corners):
                    right, share = corner_of(batch, i, corner, corners)
                    predicted[j, k] += share * (mean[right] + X[right, j] - near)
            for row in range(len(tapers)):
                tapers[row, k] = weight_on_row(taper, batch, i, _working(row, state, skipped))
            values[k], k = batch.value[i], k + 1
    for j in range(N):
        for row in range(size):
            at = _working(row, state, skipped)
            members[j, row] = mean[at] + X[at, j]
    starts, entries = batch.correlation
    analyse(members, cycle, predicted, values, tapers, batch.weight, starts, entries)
    for row in range(size):
        total, at = 0.0, _working(row, state, skipped)
        for j in range(N):
            total += members[j, row]
        mean[at] = total / N
        for j in range(N):
            X[at, j] = members[j, row] - mean[at]
