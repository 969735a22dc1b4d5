"""The source of a model's kernels: its right-hand side, with the tangent and adjoint derived."""

from dacore.expressions.generate import HEADER, Body, function_source
from dacore.expressions.tree import Node, Value, gradient, shifted
from dacore.spec.grid import Grid

_IMPORTS = """from dacore.models.fields import field_kernels
from dacore.models.halos import add_at, value_at
from dacore.models.points import point_kernels
"""
_INLINE = "@routine(inline=True)"
# The derivative of one rate by one value: (rate, value, slope)
Entry = tuple[int, Value, Node]


class _Reader:
    """Writes the code that reads a value, and notes how far the frame must reach."""

    def __init__(self) -> None:
        self.halos = [0, 1]

    def place(self, value: Value) -> str:
        down, across = (0, *value.offset)[-2:]
        self.halos = [max(self.halos[0], abs(down)), max(self.halos[1], abs(across))]
        return f"{value.variable:d}, {down:d}, {across:d}"

    def code(self, value: Value, of: str = "x") -> str:
        if not value.offset:
            return f"{of}[{value.variable:d}]"
        return f"value_at({of}, {self.place(value)})"


def _returning(signature: str, body: Body, sums: list[list[str]]) -> str:
    results = "".join(f"{' + '.join(terms) or '0.0'}, " for terms in sums)
    return function_source(_INLINE, signature, [*body.lines(), f"return ({results})"])


def _tangent(count: int, jacobian: list[Entry], reader: _Reader) -> str:
    body, sums = Body(reader.code), [list[str]() for _ in range(count)]
    for rate, value, slope in jacobian:
        sums[rate].append(f"{body.name(slope)} * {body.assign(reader.code(value, 'dx'))}")
    return _returning("tangent(x, dx, p)", body, sums)


def _gathering_adjoint(count: int, jacobian: list[Entry], reader: _Reader) -> str:
    """The derivative of the rate at i by the value at i + offset is met from i - offset."""
    body, sums = Body(reader.code), [list[str]() for _ in range(count)]
    for rate, value, slope in jacobian:
        back = tuple(-shift for shift in value.offset)
        g = body.assign(reader.code(Value(rate, back), "g"))
        sums[value.variable].append(f"{body.name(shifted(slope, back))} * {g}")
    return _returning("adjoint(x, g, p)", body, sums)


def _scattering_adjoint(count: int, jacobian: list[Entry], reader: _Reader) -> str:
    """In the frame g is zero, and the slopes may be anything."""
    body, shares = Body(reader.code), dict[Value, list[str]]()
    for rate, value, slope in jacobian:
        g = body.assign(reader.code(Value(rate, (0,) * len(value.offset)), "g"))
        shares.setdefault(value, []).append(f"unless_zero({g}, {body.name(slope)} * {g})")
    adds = [f"add_at(out, {reader.place(at)}, {' + '.join(terms)})" for at, terms in shares.items()]
    return function_source(_INLINE, "adjoint(x, g, p, out)", [*body.lines(), *adds, "return"])


def model_source(
    trees: tuple[Node, ...], grid: Grid | None, is_map: bool, timed: bool = False
) -> str:
    """A module that defines KERNELS. It is the same for all grids with these boundaries."""
    count, reader = len(trees), _Reader()
    jacobian = [
        (rate, *entry) for rate, tree in enumerate(trees) for entry in gradient(tree).items()
    ]
    body = Body(reader.code)
    adjoint = _gathering_adjoint if grid is None or all(grid.wraps) else _scattering_adjoint
    source = _returning("tendency(x, p)", body, [[body.name(tree)] for tree in trees])
    source += _tangent(count, jacobian, reader) + adjoint(count, jacobian, reader)
    arguments = f"tendency, tangent, adjoint, is_map={is_map}, timed={timed}"
    if grid is None:
        kernels = f"point_kernels({count}, {arguments})"
    else:
        frame = f"line_halo={reader.halos[0]}, boundaries={grid.boundaries}"
        kernels = f"field_kernels({count}, {reader.halos[1]}, {arguments}, {frame})"
    return f"{HEADER}{_IMPORTS}{source}\nKERNELS = {kernels}\n"
