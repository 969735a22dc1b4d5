"""Parts of the models of the first release, made from what has replaced them."""

from collections.abc import Sequence
from typing import Any

from dacore.compiler.jit import routine, uncompiled
from dacore.expressions.generate import load_generated
from dacore.expressions.parser import Parser
from dacore.expressions.tree import Node
from dacore.kernels.arrays import Vector
from dacore.models.base import Defaults
from dacore.models.dynamics import Kernels
from dacore.models.function import FunctionModel
from dacore.models.halos import extent_of
from dacore.models.lorenz63 import Lorenz63
from dacore.models.lorenz96 import Lorenz96
from dacore.models.points import State
from dacore.models.source import model_source
from dacore.spec.grid import Grid

SPINUP_STEPS = Defaults().spinup_steps
advance = FunctionModel(step=lambda state, dt: state).kernels().advance


def parse(text: str, variables: Sequence[str], parameters: Sequence[str], gridded: bool) -> Node:
    return Parser(text, variables, parameters, {}, Grid.of(2) if gridded else None, True).formula()


def source_of(equations: tuple[Node, ...], gridded: bool) -> str:
    return model_source(equations, Grid.of(2) if gridded else None, False)


def kernels_of(equations: tuple[Node, ...], gridded: bool) -> Kernels:
    kernels: Kernels = load_generated(source_of(equations, gridded)).KERNELS
    return kernels


def span_of(cells: int, halo: int, members: int) -> int:
    return uncompiled(extent_of)(1, cells, 0, halo, members).span


def _generated(model: Lorenz63 | Lorenz96) -> tuple[Any, ...]:
    module = load_generated(source_of(model.system().trees, model.layout().gridded))
    return module.tendency, module.tangent, module.adjoint, module.KERNELS


lorenz96_tendency, lorenz96_tangent, lorenz96_adjoint, lorenz96_KERNELS = _generated(Lorenz96())
_tendency, _tangent, _adjoint, lorenz63_KERNELS = _generated(Lorenz63())


@routine(inline=True)
def lorenz63_tendency(state: State, p: Vector) -> Any:
    return _tendency(state, p)


@routine(inline=True)
def lorenz63_tangent(state: State, perturbation: State, p: Vector) -> Any:
    return _tangent(state, perturbation, p)


@routine(inline=True)
def lorenz63_adjoint(state: State, sensitivity: State, p: Vector) -> Any:
    return _adjoint(state, sensitivity, p)
