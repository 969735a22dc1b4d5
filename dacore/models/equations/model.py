"""The specification of a model typed as equations."""

import functools
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dacore.errors import SpecError, within
from dacore.models.base import Model
from dacore.models.dynamics import Kernels
from dacore.models.equations.generate import kernels_of
from dacore.models.equations.parser import RESERVED, parse
from dacore.models.equations.tree import Apply, Node, Parameter
from dacore.spec.base import Integer
from dacore.spec.layout import Layout

MAX_VARIABLES = 40
MAX_PARAMETERS = 100
MAX_NODES = 1500


def _as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value  # YAML reads `a: 0` as a number


def _nodes(node: Node) -> list[Node]:
    operands = node.operands if isinstance(node, Apply) else ()
    return [node, *(inner for operand in operands for inner in _nodes(operand))]


@functools.lru_cache(maxsize=256)
def _parse_all(
    equations: tuple[tuple[str, str], ...], parameters: tuple[str, ...], gridded: bool
) -> tuple[Node, ...]:
    variables = [name for name, _ in equations]
    trees: list[Node] = []
    nodes: list[Node] = []
    for name, text in equations:
        with within(f"equations.{name}"):
            trees.append(parse(text, variables, parameters, gridded))
        nodes += _nodes(trees[-1])
        if len(nodes) > MAX_NODES:
            raise SpecError("equations", f"have more than {MAX_NODES} terms in all; simplify them")
    for position, name in enumerate(parameters):
        if Parameter(position) not in nodes:
            raise SpecError(f"parameters.{name}", "appears in no equation; use it or remove it")
    return tuple(trees)


class Equations(Model):
    """Your own differential equations. The tangent-linear and adjoint code are derived."""

    name: Literal["equations"] = "equations"
    equations: dict[str, Annotated[str, BeforeValidator(_as_text)]] = Field(
        min_length=1,
        max_length=MAX_VARIABLES,
        description="Each variable's time derivative, in the order of the state.",
        examples=[{"x": "10 * (y - x)", "y": "x * (28 - z) - y", "z": "x * y - 8 / 3 * z"}],
    )
    parameters: dict[str, float] = Field(
        {}, max_length=MAX_PARAMETERS, description="Named constants. A sweep does not recompile."
    )
    size: Integer | None = Field(
        None, ge=2, description="Makes each variable a field on a periodic grid, as in x[i+1]."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for section, names in (("equations", self.equations), ("parameters", self.parameters)):
            for name in names:
                field = f"{section}.{name[:40]}"
                if not name.isidentifier() or len(name) > 32:
                    raise SpecError(field, "a name is a letter and up to 31 letters, digits or _")
                if name in RESERVED or (section == "parameters" and name in self.equations):
                    raise SpecError(field, "this name is taken; choose another")
        self._trees()
        return self

    def _trees(self) -> tuple[Node, ...]:
        gridded = self.size is not None
        return _parse_all(tuple(self.equations.items()), tuple(sorted(self.parameters)), gridded)

    def layout(self) -> Layout:
        return Layout(tuple(self.equations), self.size or 1)

    def parameter_values(self) -> list[float]:
        return [self.parameters[name] for name in sorted(self.parameters)]

    def kernels(self) -> Kernels:
        return kernels_of(self._trees(), self.size is not None)
