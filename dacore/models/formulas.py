"""A model that is its right-hand side. The kernels, tangent and adjoint are derived from that."""

import functools
import math
from typing import ClassVar

from dacore.errors import within
from dacore.expressions.generate import load_generated
from dacore.expressions.scope import Scope, parse_all, parse_terms
from dacore.expressions.tree import Value, distinct_nodes, uses_time
from dacore.models.base import SCHEMES, Model
from dacore.models.dynamics import Kernels
from dacore.models.source import model_source
from dacore.spec.grid import Grid
from dacore.spec.layout import Layout

_Named = tuple[tuple[str, str], ...]  # formulas, each after its name


class _System:
    """What follows from a set of formulas, worked out once for all models that share them."""

    def __init__(self, formulas: _Named, scope: Scope, most: int) -> None:
        with within("terms"):
            parse_terms(scope)
        with within("equations"):
            self.trees = parse_all(formulas, scope, most)
        self.grid, self.nodes = scope.grid, distinct_nodes(*self.trees)
        self.timed = uses_time(*self.trees)
        offsets = (node.offset for node in self.nodes if isinstance(node, Value))
        self.reach = [max(map(abs, shifts)) for shifts in zip(*offsets, strict=True)]


@functools.lru_cache(maxsize=256)
def _system(
    formulas: _Named, parameters: tuple[str, ...], terms: _Named, grid: Grid | None, most: int
) -> _System:
    variables = tuple(name for name, _ in formulas)
    scope = Scope(variables, parameters, terms, grid, laps=bool(grid and grid.is_ring))
    return _System(formulas, scope, most)


@functools.lru_cache(maxsize=256)
def _kernels(system: _System, is_map: bool, timed: bool) -> Kernels:
    source = model_source(system.trees, system.grid, is_map, timed)
    kernels: Kernels = load_generated(source).KERNELS
    return kernels


class FormulaModel(Model):
    """A subclass gives `right_hand_side`, and `grid` if it has one. Its keys that hold a float are
    the parameters. With `integrator` None it is a map."""

    most_parts: ClassVar[int] = 100_000

    def right_hand_side(self) -> dict[str, str]:
        """Each variable's time derivative, or for a map its next value, as typed equations."""
        raise NotImplementedError

    def grid(self) -> Grid | None:
        """The grid of every variable, or None for scalars."""
        return None

    def system(self) -> _System:
        """The parsed formulas."""
        formulas, grid = self.right_hand_side(), self.grid()
        parameters = *self.named_parameters(), *self.named_inputs()
        terms = tuple(self.named_terms().items())
        return _system(tuple(formulas.items()), parameters, terms, grid, self.most_parts)

    def layout(self) -> Layout:
        return Layout.on(self.right_hand_side(), self.grid())

    @property
    def depends_on_time(self) -> bool:
        return self.system().timed or bool(self.named_inputs())

    def padded_size(self) -> int:
        layout = self.layout()
        frames = zip(layout.grid.shape, self.system().reach, strict=False)
        cells = math.prod(length + 4 * reach for length, reach in frames)
        return len(layout.variables) * max(cells, layout.cells)

    def kernels(self) -> Kernels:
        return _kernels(self.system(), self.integrator not in SCHEMES, self.depends_on_time)
