"""A model that is its right-hand side. The kernels, tangent and adjoint are derived from that."""

import functools
import math
from typing import ClassVar

from pydantic import Field

from dacore.errors import within
from dacore.expressions.generate import load_generated
from dacore.expressions.pointwise import formula_of, sources_of
from dacore.expressions.scope import Scope, parse_all, parse_terms
from dacore.expressions.tree import Node, Value, are_linear, distinct_nodes, uses_time, values_in
from dacore.models.base import SCHEMES, Model
from dacore.models.dynamics import Dynamics, Kernels
from dacore.models.noise import ModelNoise, Noise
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
        self.scope = scope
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

    noise: ModelNoise = Field(None, description=Model.model_fields["noise"].description)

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
        counts_steps = bool(self.named_inputs() or self.accumulated())
        return self.system().timed or counts_steps or uses_time(*self.noise_trees())

    @property
    def is_linear(self) -> bool:
        """In the state, with noise that does not depend on it, and without bounds."""
        has_fixed_noise = not any(map(values_in, self.noise_trees()))
        return are_linear(self.system().trees) and has_fixed_noise and not self.limits()

    def _noise_by_variable(self) -> dict[str, str]:
        is_given = isinstance(self.noise, Noise)  # a plug-in may declare a plain covariance
        return self.noise.formulas(self.layout().variables) if self.noise and is_given else {}

    def noise_formulas(self) -> list[str]:
        return list(self._noise_by_variable().values())

    def noise_trees(self) -> tuple[Node, ...]:
        """What multiplies the noise of each variable, if any has a formula."""
        if not (texts := self._noise_by_variable()):
            return ()
        named = tuple((name, texts.get(name, "1")) for name in self.layout().variables)
        with within("noise.std"):
            return parse_all(named, self.system().scope._replace(laps=False))

    def dynamics(self, members: int = 1, *, noisy: bool = True) -> Dynamics:
        dynamics = super().dynamics(members, noisy=noisy)
        if trees := self.noise_trees():
            sources = sources_of(trees, self.layout())
            return dynamics._replace(noise_formula=formula_of(trees), noise_sources=sources)
        return dynamics

    def padded_size(self) -> int:
        layout = self.layout()
        frames = zip(layout.grid.shape, self.system().reach, strict=False)
        cells = math.prod(length + 4 * reach for length, reach in frames)
        return len(layout.variables) * max(cells, layout.cells)

    def kernels(self) -> Kernels:
        return _kernels(self.system(), self.integrator not in SCHEMES, self.depends_on_time)
