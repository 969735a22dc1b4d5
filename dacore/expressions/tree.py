"""Expression trees and their derivatives. A tree holds numbers and positions, never users' text."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from dacore.spec.grid import Offset


class Constant(NamedTuple):
    value: float


class Parameter(NamedTuple):
    position: int
    kind: str = "parameter"  # so that it never equals a Constant


class Time(NamedTuple):
    kind: str = "time"


class Value(NamedTuple):
    """A variable at a neighbouring cell. Without a grid the offset is empty."""

    variable: int
    offset: Offset


class Apply(NamedTuple):
    operation: str
    operands: "tuple[Node, ...]"


Node: TypeAlias = Constant | Parameter | Time | Value | Apply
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


def above(a: Node, b: Node, then: Node, otherwise: Node) -> Node:
    """`then` where a > b. Every `min`, `max` and `where` is one of these."""
    return call("above", a, b, then, otherwise)


def _off_zero(a: Node, slope: Node) -> Node:
    """A root has no derivative at 0, and gets 0 there."""
    return above(call("abs", a), ZERO, slope, ZERO)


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
    "sqrt": lambda a: _off_zero(a, over(Constant(0.5), call("sqrt", a))),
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
            slope = times(b, power(a, lowered))
            is_root = isinstance(b, Constant) and 0 < b.value < 1
            return _off_zero(a, slope) if is_root else slope, times(node, call("log", a))
    return (FUNCTIONS[node.operation](a),)


def gradient(node: Node) -> dict[Value, Node]:
    """The derivative of an expression by each state value in it, by reverse accumulation."""
    result: dict[Value, Node] = {}

    def visit(part: Node, factor: Node, branches: tuple[tuple[Node, Node, bool], ...]) -> None:
        if isinstance(part, Value):
            # Chosen last, as the branch not taken may be undefined, and 0 * NaN is not 0.
            for a, b, holds in reversed(branches):
                factor = above(a, b, factor, ZERO) if holds else above(a, b, ZERO, factor)
            result[part] = add(result.get(part, ZERO), factor)
        elif isinstance(part, Apply) and part.operation == "above":
            a, b, then, otherwise = part.operands
            visit(then, factor, (*branches, (a, b, True)))
            visit(otherwise, factor, (*branches, (a, b, False)))
        elif isinstance(part, Apply):
            for operand, partial in zip(part.operands, _partials(part), strict=True):
                visit(operand, times(factor, partial), branches)

    visit(node, ONE, ())
    return result


def distinct_nodes(*roots: Node) -> list[Node]:
    """Each object in these trees once, after its operands. Subtrees may be shared."""
    done: dict[int, Node] = {}
    waiting = list(reversed(roots))
    while waiting:
        operands = waiting[-1].operands if isinstance(waiting[-1], Apply) else ()
        if missing := [operand for operand in reversed(operands) if id(operand) not in done]:
            waiting += missing
        else:
            done.setdefault(id(waiting[-1]), waiting.pop())
    return list(done.values())


def values_in(node: Node) -> list[Value]:
    return list(dict.fromkeys(part for part in distinct_nodes(node) if isinstance(part, Value)))


def are_linear(trees: tuple[Node, ...]) -> bool:
    """Whether no slope depends on the state, and no branch does."""
    slopes = [slope for tree in trees for slope in gradient(tree).values()]
    jumps = [
        node
        for node in distinct_nodes(*trees)
        if isinstance(node, Apply) and node.operation in ("above", "sign")
    ]
    return not any(map(values_in, [*slopes, *jumps]))


def uses_time(*roots: Node) -> bool:
    return any(isinstance(part, Time) for part in distinct_nodes(*roots))


def extent(node: Node) -> tuple[int, int]:
    """How many nodes and how many levels the tree would have, if it were written out."""
    sizes: dict[int, tuple[int, int]] = {}
    for part in distinct_nodes(node):
        inner = [sizes[id(one)] for one in part.operands] if isinstance(part, Apply) else []
        sizes[id(part)] = 1 + sum(n for n, _ in inner), 1 + max((d for _, d in inner), default=0)
    return sizes[id(node)]


def _with_leaves(node: Node, leaf: Callable[[Node], Node]) -> Node:
    new: dict[int, Node] = {}
    for part in distinct_nodes(node):
        if isinstance(part, Apply):
            new[id(part)] = call(part.operation, *(new[id(one)] for one in part.operands))
        else:
            new[id(part)] = leaf(part)
    return new[id(node)]


def shifted(node: Node, by: Offset) -> Node:
    """The same expression, taken `by` cells away."""

    def moved(leaf: Node) -> Node:
        if not isinstance(leaf, Value):
            return leaf
        return Value(leaf.variable, tuple(a + b for a, b in zip(leaf.offset, by, strict=True)))

    return _with_leaves(node, moved) if any(by) else node


def substituted(node: Node, replacements: dict[Node, Node]) -> Node:
    return _with_leaves(node, lambda leaf: replacements.get(leaf, leaf))
