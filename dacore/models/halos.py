"""Fields laid out for stencils: each in a frame of cells that stand for those beyond the grid.

A field is a flat run of (line, column, member) values. A neighbour is then a fixed distance away,
and eight values are computed at once, whether they are cells or members. A loop from `start` to
`stop` also passes over the frame between lines, which is filled again afterwards.
"""

from typing import NamedTuple

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Array, Vector
from dacore.kernels.lanes import WIDTH, Lanes, broadcast, load, load_first, store, store_first

PERIODIC, ZERO, MIRROR = range(3)
BOUNDARIES = {"periodic": PERIODIC, "zero": ZERO, "mirror": MIRROR}
# Bits set in a span. Near a multiple of 4 kB, all variables would meet in the cache.
STAGGER = 72
Edges = tuple[int, int]  # the boundaries between lines, and between columns


class Site(NamedTuple):
    """Eight neighbouring values in a buffer."""

    buffer: Vector
    index: int  # type: ignore[assignment]
    span: int  # from one variable to the next
    members: int  # from one cell to the next
    pitch: int = 0  # from one line to the next


class Extent(NamedTuple):
    """Where a buffer holds the first variable, counted in values."""

    start: int
    stop: int
    span: int
    members: int = 1
    pitch: int = 0
    lines: int = 1
    length: int = 0  # of a line, without its frame
    margin: int = 0  # at each end of a line
    line_margin: int = 0  # before the first line, and after the last


@routine(inline=True)
def extent_of(lines: int, columns: int, line_halo: int, halo: int, members: int) -> Extent:
    length, margin = columns * members, halo * members
    pitch = length + 2 * margin
    start = line_halo * pitch + margin
    span = ((lines + 2 * line_halo) * pitch + WIDTH) | (STAGGER if members > 1 else 0)
    stop = start + (lines - 1) * pitch + length
    return Extent(start, stop, span, members, pitch, lines, length, margin, line_halo * pitch)


@routine(inline=True)
def site_at(buffer: Vector, index: int, at: Extent) -> Site:
    return Site(buffer, index, at.span, at.members, at.pitch)


@routine(inline=True)
def _index(site: Site, variable: int, down: int, across: int) -> int:
    return site.index + variable * site.span + down * site.pitch + across * site.members


@routine(inline=True)
def near(site: Site, variable: int, offset: int) -> Lanes:
    """The value of `variable`, `offset` cells to the right."""
    return load(site.buffer, site.index + variable * site.span + offset * site.members)


@routine(inline=True)
def value_at(site: Site, variable: int, down: int, across: int) -> Lanes:
    """As `near`, along two axes."""
    return load(site.buffer, _index(site, variable, down, across))


@routine(inline=True)
def add_at(site: Site, variable: int, down: int, across: int, amount: Lanes) -> None:
    index = _index(site, variable, down, across)
    store(site.buffer, index, load(site.buffer, index) + amount)


@routine(inline=True)
def _link(buffer: Vector, outer: int, inner: int, folding: bool) -> None:
    if folding:
        buffer[inner] += buffer[outer]
    else:
        buffer[outer] = buffer[inner]


@routine(inline=True)
def _link_ends(
    buffer: Vector, start: int, stop: int, margin: int, unit: int, boundary: int, folding: bool
) -> None:
    """Along one axis, on which a cell is `unit` values."""
    if boundary == PERIODIC and not folding and WIDTH // 2 < margin <= stop - start:
        for k in range(0, margin, WIDTH):
            left = margin - k
            store_first(buffer, start - left, left, load_first(buffer, stop - left, left))
            store_first(buffer, stop + k, left, load_first(buffer, start + k, left))
    elif boundary == PERIODIC:
        for k in range(margin):
            _link(buffer, start - 1 - k, stop - 1 - k, folding)
            _link(buffer, stop + k, start + k, folding)
    elif boundary == MIRROR:
        for cell in range(0, margin, unit):
            for k in range(unit):
                _link(buffer, start - cell - unit + k, start + cell + k, folding)
                _link(buffer, stop + cell + k, stop - cell - unit + k, folding)
    else:
        for k in range(margin):
            buffer[start - 1 - k] = buffer[stop + k] = 0.0


@routine(inline=True)
def _link_columns(buffer: Vector, base: int, at: Extent, boundary: int, folding: bool) -> None:
    for line in range(at.lines):
        start = base + at.start + line * at.pitch
        _link_ends(buffer, start, start + at.length, at.margin, at.members, boundary, folding)


@routine(inline=True)
def _link_lines(buffer: Vector, base: int, at: Extent, boundary: int, folding: bool) -> None:
    start, stop = base + at.start - at.margin, base + at.stop + at.margin
    _link_ends(buffer, start, stop, at.line_margin, at.pitch, boundary, folding)


@routine(inline=True)
def fill_frames(buffer: Vector, variables: int, at: Extent, edges: Edges) -> None:
    for variable in range(variables):
        _link_columns(buffer, variable * at.span, at, edges[1], False)
        _link_lines(buffer, variable * at.span, at, edges[0], False)


@routine(inline=True)
def fold_frames(buffer: Vector, variables: int, at: Extent, edges: Edges) -> None:
    """The adjoint of `fill_frames`."""
    for variable in range(variables):
        _link_lines(buffer, variable * at.span, at, edges[0], True)
        _link_columns(buffer, variable * at.span, at, edges[1], True)


@routine(inline=True)
def clear_frames(buffer: Vector, variables: int, at: Extent) -> None:
    """Also the lanes by which a loop overruns `stop`."""
    fill_frames(buffer, variables, at, (ZERO, ZERO))
    for variable in range(variables):
        store(buffer, variable * at.span + at.stop, broadcast(0.0))


@routine(allocates=False)
def unpack_fields(x: Array, buffer: Vector, variables: int, at: Extent) -> None:
    for variable in range(variables):
        for line in range(at.lines):
            field = buffer[variable * at.span + at.start + line * at.pitch :]
            first = (variable * at.lines + line) * at.length
            for k in range(at.length):
                field[k] = x.flat[first + k]


@routine(allocates=False)
def pack_fields(buffer: Vector, x: Array, variables: int, at: Extent) -> None:
    for variable in range(variables):
        for line in range(at.lines):
            field = buffer[variable * at.span + at.start + line * at.pitch :]
            first = (variable * at.lines + line) * at.length
            for k in range(at.length):
                x.flat[first + k] = field[k]
