"""The inner loop of every matrix product: a tile of the result, summed in registers.

Each entry is summed in the order of k, so the shape of the tiles changes no bit.
"""

from typing import Any

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Matrix
from dacore.kernels.lanes import (
    HAS_WIDE_REGISTERS,
    WIDTH,
    load,
    load_first,
    moved,
    read_up_to,
    store_first,
    widened,
)

Part = tuple[int, int, int]  # of a matrix: its flat start, and its steps down and across
ROWS = 4
_ROWS = (0.0,) * ROWS
_COLUMNS = (3 if HAS_WIDE_REGISTERS else 1) * WIDTH


@routine(inline=True)
def _write(out: Matrix, i: int, j: int, count: int, sums: Any) -> None:
    """Rows past the last have repeated its sums."""
    last, width = len(out) - 1, out.shape[1]
    store_first(out, i * width + j, count, sums[0])
    store_first(out, min(i + 1, last) * width + j, count, sums[1])
    store_first(out, min(i + 2, last) * width + j, count, sums[2])
    store_first(out, min(i + 3, last) * width + j, count, sums[3])


@routine(inline=True)
def _panel(a: Matrix, part: Part, b: Matrix, out: Matrix, top: int, j: int, lanes: int) -> None:
    """From row `top` and column j, as wide as that many Lanes. Those past the end move left to
    overlap. 0 stands for a matrix that is narrower than one."""
    (start, down, across), width = part, b.shape[1]
    end = max(width - WIDTH, 0)
    first, second, third = min(j, end), min(j + WIDTH, end), min(j + 2 * WIDTH, end)
    for i in range(top, len(out), ROWS):
        one = two = three = widened(_ROWS)
        for k in range(len(b)):
            column = read_up_to(a, start + i * down + k * across, down, _ROWS, len(out) - 1 - i)
            row = load(b, k * width + first) if lanes > 0 else load_first(b, k * width, width)
            one = moved(one, row, column)
            if lanes > 1:
                two = moved(two, load(b, k * width + second), column)
            if lanes > 2:
                three = moved(three, load(b, k * width + third), column)
        _write(out, i, first, WIDTH if lanes > 0 else width, one)
        if lanes > 1:
            _write(out, i, second, WIDTH, two)
        if lanes > 2:
            _write(out, i, third, WIDTH, three)


@routine(inline=True)
def multiply_tiles(a: Matrix, is_transposed: bool, b: Matrix, out: Matrix, is_half: bool) -> None:
    """out = a b, or a' b. With `is_half`, entries above the diagonal may be left out."""
    down, across = (1, a.shape[1]) if is_transposed else (a.shape[1], 1)
    multiply_part(a, (0, down, across), b, out, is_half)


@routine(allocates=False, apart=True)
def multiply_part(a: Matrix, part: Part, b: Matrix, out: Matrix, is_half: bool) -> None:
    for j in range(0, b.shape[1], _COLUMNS):
        top, columns = j if is_half else 0, min(b.shape[1] - j, _COLUMNS)
        if columns > 2 * WIDTH:  # each with a constant, for a loop without branches
            _panel(a, part, b, out, top, j, 3)
        elif columns > WIDTH:
            _panel(a, part, b, out, top, j, 2)
        elif b.shape[1] >= WIDTH:
            _panel(a, part, b, out, top, j, 1)
        else:
            _panel(a, part, b, out, top, j, 0)
