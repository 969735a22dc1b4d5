"""Expression trees and their derivatives. A tree holds numbers and positions, never users' text."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias


class Constant(NamedTuple):
    value: float


class Parameter(NamedTuple):
    position: int
    kind: str = "parameter"  # so that it never equals a Constant


class Value(NamedTuple):
    """A variable at a neighbouring cell: of the state "x", or of a perturbation "d"."""

    source: str
    variable: int
    offset: int


class Apply(NamedTuple):
    operation: str
    operands: "tuple[Node, ...]"


Node: TypeAlias = Constant | Parameter | Value | Apply
ZERO, ONE, TWO = Constant(0.0), Constant(1.0), Constant(2.0)


def call(operation: str, *operands: Node) -> Node:
    return Apply(operation, operands)


def add(a: Node, b: Node) -> Node:
    return b if a == ZERO else a if b == ZERO else call("+", a, b)


def negate(a: Node) -> Node:
    return Constant(-a.value) if isinstance(a, Constant) else call("negate", a)


def subtract(a: Node, b: Node) -> Node:
    return a if b == ZERO else negate(b) if a == ZERO else call("-", a, b)


def times(a: Node, b: Node) -> Node:
    return ZERO if ZERO in (a, b) else b if a == ONE else a if b == ONE else call("*", a, b)


def over(a: Node, b: Node) -> Node:
    return call("/", a, b)


def power(base: Node, exponent: Node) -> Node:
    if exponent == ZERO:
        return ONE
    return base if exponent == ONE else call("**", base, exponent)


def _cosine_of_arcsine(a: Node) -> Node:
    return call("sqrt", subtract(ONE, power(a, TWO)))


# The functions that users may call, each with its derivative.
FUNCTIONS: dict[str, Callable[[Node], Node]] = {
    "sin": lambda a: call("cos", a),
    "cos": lambda a: negate(call("sin", a)),
    "tan": lambda a: add(ONE, power(call("tan", a), TWO)),
    "asin": lambda a: over(ONE, _cosine_of_arcsine(a)),
    "acos": lambda a: over(Constant(-1.0), _cosine_of_arcsine(a)),
    "atan": lambda a: over(ONE, add(ONE, power(a, TWO))),
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: subtract(ONE, power(call("tanh", a), TWO)),
    "exp": lambda a: call("exp", a),
    "log": lambda a: over(ONE, a),
    "sqrt": lambda a: over(Constant(0.5), call("sqrt", a)),
    "abs": lambda a: call("sign", a),
}


def _partials(node: Apply) -> tuple[Node, ...]:
    """The derivative of an operation by each of its operands."""
    a, b = node.operands[0], node.operands[-1]
    match node.operation:
        case "+":
            return ONE, ONE
        case "-":
            return ONE, Constant(-1.0)
        case "negate":
            return (Constant(-1.0),)
        case "*":
            return b, a
        case "/":
            return over(ONE, b), negate(over(node, b))
        case "**":
            lowered = Constant(b.value - 1.0) if isinstance(b, Constant) else subtract(b, ONE)
            return times(b, power(a, lowered)), times(node, call("log", a))
    return (FUNCTIONS[node.operation](a),)


def gradient(node: Node) -> dict[Value, Node]:
    """The derivative of an expression by each state value in it, by reverse accumulation."""
    result: dict[Value, Node] = {}

    def visit(part: Node, factor: Node) -> None:
        if isinstance(part, Value):
            result[part] = add(result.get(part, ZERO), factor)
        elif isinstance(part, Apply):
            for operand, partial in zip(part.operands, _partials(part), strict=True):
                visit(operand, times(factor, partial))

    visit(node, ONE)
    return result
