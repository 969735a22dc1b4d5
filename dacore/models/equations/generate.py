"""Kernels from checked trees. The source holds our own names and numbers, and nothing else."""

import functools
import hashlib
import importlib.util
import sys
import tempfile
import threading
from pathlib import Path

from dacore.kernels.cache import cache_directory
from dacore.models.dynamics import Kernels
from dacore.models.equations.tree import Apply, Constant, Node, Parameter, Value, gradient

_HEADER = """import math
from dacore.kernels.jit import inline
from dacore.kernels.lanes import if_above
from dacore.models.fields import field_kernels, near
from dacore.models.points import point_kernels
"""
_FORMS = {
    "negate": "-{0}",
    "abs": "math.fabs({0})",
    "sign": "if_above({0}, 0.0, 1.0, if_above(0.0, {0}, -1.0, 0.0))",
    "**": "math.pow({0}, {1})",
    **{symbol: f"{{0}} {symbol} {{1}}" for symbol in "+-*/"},
}
_MULTIPLIED_POWERS = range(2, 7)
_loading = threading.Lock()


class _Body:
    """Straight-line code in which each distinct subexpression is computed once."""

    def __init__(self, gridded: bool) -> None:
        self.gridded = gridded
        self.names: dict[str, str] = {}
        self.seen: dict[tuple[int, int], tuple[Node, str]] = {}
        self.halo = 1

    def assign(self, code: str) -> str:
        return self.names.setdefault(code, f"t{len(self.names)}")

    def name(self, node: Node, shift: int = 0) -> str:
        """The name of `node`, evaluated `shift` cells to the right."""
        if (id(node), shift) not in self.seen:  # derivatives share subtrees
            self.seen[id(node), shift] = node, self.assign(self.code(node, shift))
        return self.seen[id(node), shift][1]

    def code(self, node: Node, shift: int) -> str:
        match node:
            case Constant(value):
                return repr(float(value))
            case Parameter(position):
                return f"p[{position:d}]"
            case Value(source, variable, offset) if self.gridded:
                self.halo = max(self.halo, abs(offset + shift))
                return f"near({source}, {variable:d}, {offset + shift:d})"
            case Value(source, variable, _):
                return f"{source}[{variable:d}]"
            case Apply("**", (base, Constant(value))) if value in _MULTIPLIED_POWERS:
                return " * ".join([self.name(base, shift)] * int(value))
        assert isinstance(node, Apply)
        form = _FORMS.get(node.operation, f"math.{node.operation}({{0}})")
        return form.format(*(self.name(operand, shift) for operand in node.operands))

    def function(self, signature: str, results: list[str]) -> str:
        lines = [f"    {name} = {code}\n" for code, name in self.names.items()]
        return f"\n@inline\ndef {signature}:\n{''.join(lines)}    return ({', '.join(results)},)\n"


def source_of(equations: tuple[Node, ...], gridded: bool) -> str:
    tendency, tangent, adjoint = _Body(gridded), _Body(gridded), _Body(gridded)
    rates = [tendency.name(equation) for equation in equations]
    forward: list[list[str]] = [[] for _ in equations]
    backward: list[list[str]] = [[] for _ in equations]
    for row, equation in enumerate(equations):
        for (_, column, offset), slope in gradient(equation).items():
            # d rate[row, i] / d x[column, i + offset]: its transpose is met from i - offset.
            perturbation, sensitivity = Value("d", column, offset), Value("d", row, 0)
            forward[row].append(f"{tangent.name(slope)} * {tangent.name(perturbation)}")
            terms = adjoint.name(slope, -offset), adjoint.name(sensitivity, -offset)
            backward[column].append(" * ".join(terms))
    halo = max(tendency.halo, tangent.halo, adjoint.halo)
    count = len(equations)
    factory = f"field_kernels({count}, {halo}" if gridded else f"point_kernels({count}"
    return (
        _HEADER
        + tendency.function("tendency(x, p)", rates)
        + tangent.function("tangent(x, d, p)", [" + ".join(row) or "0.0" for row in forward])
        + adjoint.function("adjoint(x, d, p)", [" + ".join(row) or "0.0" for row in backward])
        + f"\nKERNELS = {factory}, tendency, tangent, adjoint)\n"
    )


@functools.lru_cache(maxsize=256)
def kernels_of(equations: tuple[Node, ...], gridded: bool) -> Kernels:
    """Import the generated source from the kernel cache, so that it compiles once for all."""
    source = source_of(equations, gridded)
    name = f"dalab_equations_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    with _loading:
        if name not in sys.modules:
            path = cache_directory() / f"{name}.py"
            if not path.exists():
                with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
                    draft.write(source)
                Path(draft.name).replace(path)
            specification = importlib.util.spec_from_file_location(name, path)
            assert specification and specification.loader
            module = importlib.util.module_from_spec(specification)
            specification.loader.exec_module(module)
            sys.modules[name] = module
        kernels: Kernels = sys.modules[name].KERNELS
    return kernels
