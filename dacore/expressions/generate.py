"""Compiled code from checked trees. The source holds only our own names and numbers."""

import hashlib
import importlib.util
import sys
import threading
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from types import CodeType, ModuleType

from dacore.compiler.cache import cache_directory, scratch_directory, write_whole
from dacore.expressions.tree import (
    ZERO,
    Apply,
    Constant,
    Node,
    Parameter,
    Time,
    Value,
    distinct_nodes,
    gradient,
    values_in,
)

HEADER = """import math
from dacore.kernels.arrays import Vector
from dacore.compiler.jit import pointer, routine
from dacore.kernels.lanes import branch, if_above, unless_zero
"""
_FORMS = {
    "negate": "-{0}",
    "abs": "math.fabs({0})",
    "sign": "if_above({0}, 0.0, 1.0, if_above(0.0, {0}, -1.0, 0.0))",
    "above": "branch({0}, {1}, {2}, {3})",
    "**": "math.pow({0}, {1})",
    **{symbol: f"{{0}} {symbol} {{1}}" for symbol in "+-*/"},
}
_MULTIPLIED_POWERS = range(2, 7)
_loading = threading.Lock()


class Body:
    """Straight-line code in which each distinct subexpression is computed once.

    Parameters are `p`, of which the last is the time. `read` gives the code for a state value.
    """

    def __init__(self, read: Callable[[Value], str]) -> None:
        self.read = read
        self.names: dict[str, str] = {}

    def assign(self, code: str) -> str:
        return self.names.setdefault(code, f"t{len(self.names)}")

    def name(self, node: Node) -> str:
        known: dict[int, str] = {}
        for part in distinct_nodes(node):
            operands = [known[id(one)] for one in part.operands] if isinstance(part, Apply) else []
            known[id(part)] = self.assign(self._code(part, operands))
        return known[id(node)]

    def _code(self, node: Node, operands: list[str]) -> str:
        match node:
            case Constant(value):
                return repr(float(value))
            case Parameter(position):
                return f"p[{position:d}]"
            case Time():
                return "p[-1]"
            case Value():
                return self.read(node)
            case Apply("**", (_, Constant(value))) if value in _MULTIPLIED_POWERS:
                return " * ".join(operands[:1] * int(value))
        return _FORMS.get(node.operation, f"math.{node.operation}({{0}})").format(*operands)

    def lines(self, first: int = 0) -> list[str]:
        return [f"{name} = {code}" for code, name in list(self.names.items())[first:]]


def function_source(decorator: str, signature: str, lines: list[str]) -> str:
    return f"\n{decorator}\ndef {signature}:\n" + "".join(f"    {line}\n" for line in lines)


def operator_source(trees: tuple[Node, ...]) -> str:
    """A `formula`, whose inputs are each tree's `values_in`."""
    lines = []
    for quantity, tree in enumerate(trees):
        inputs = {value: f"x[{k}]" for k, value in enumerate(values_in(tree))}
        body, slopes = Body(inputs.__getitem__), gradient(tree)
        result, for_value = body.name(tree), body.lines()
        stores = [
            f"slopes[{k}] = {body.name(slopes.get(value, ZERO))}" for k, value in enumerate(inputs)
        ]
        for_slopes = [f"    {line}" for line in [*body.lines(len(for_value)), *stores]]
        if for_slopes:
            for_slopes.insert(0, "if len(slopes) > 0:")
        block = [*for_value, *for_slopes, f"return {result}"]
        lines += [f"if quantity == {quantity}:", *(f"    {line}" for line in block)]
    signature = "formula(quantity: int, x: Vector, p: Vector, slopes: Vector) -> float"
    source = function_source("", signature, [*lines, "return math.nan"])
    return f"{HEADER}{source}\nformula = pointer(formula, allocates=False)\n"


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """Never from bytecode, which could be damaged unnoticed."""
        return self.source_to_code(self.get_data(self.path), self.path)


def load_generated(source: str) -> ModuleType:
    """Import the source from the kernel cache, so that it compiles once for all."""
    name = f"dalab_equations_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    with _loading:
        if name not in sys.modules:
            path = cache_directory() / f"{name}.py"
            try:
                if not path.exists() or path.read_bytes() != source.encode():
                    write_whole(path, source.encode())
            except OSError:  # the cache has filled up
                write_whole(path := scratch_directory() / path.name, source.encode())
            specification = importlib.util.spec_from_file_location(
                name, path, loader=_Loader(name, str(path))
            )
            assert specification and specification.loader
            module = importlib.util.module_from_spec(specification)
            specification.loader.exec_module(module)
            sys.modules[name] = module
        return sys.modules[name]
