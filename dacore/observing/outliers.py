"""Leaving out observations that lie too far from the background. Errors must be independent."""

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Array
from dacore.observing.batch import Observations, has_laws, widths_of


@routine(inline=True)
def is_outlier(departure: float, variance: float, threshold: float) -> bool:
    """|y - H x| > threshold sqrt(H P H' + r), given (y - H x) / sqrt(r) and H P H' / r."""
    return departure * departure > threshold * threshold * (1.0 + variance)


@routine(allocates=False)
def _move_last(entries: Array, i: int, count: int, width: int) -> None:
    for k in range(i * width, (count - 1) * width):
        entries[k], entries[k + width] = entries[k + width], entries[k]


@routine(allocates=False)
def leave_out(block: Observations, cycle: int, i: int) -> None:
    """Move observation i just past the end of its batch, where the driver finds it.

    Those before it keep their numbers, so go through a batch backwards.
    """
    count, (corners, shares) = block.sizes[cycle], widths_of(block)
    for rows, width in ((block.left, 1), (block.right, corners)):
        _move_last(rows[cycle], i, count, width)
    for numbers, width in ((block.fraction, shares), (block.value, 1), (block.weight, 1)):
        _move_last(numbers[cycle], i, count, width)
    for k in range(i, count - 1 if has_laws(block) else 0):
        for column in range(block.laws.shape[2]):
            laws = block.laws[cycle]
            laws[k, column], laws[k + 1, column] = laws[k + 1, column], laws[k, column]
    block.sizes[cycle] -= 1
    block.network[cycle] = -2 - block.elapsed[cycle]  # like no other cycle's
