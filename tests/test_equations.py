"""The parser of typed models."""

import math
import operator
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dacore
from dacore.expressions.parser import Parser
from dacore.expressions.tree import Constant, Parameter, Value, gradient
from dacore.models import MODELS
from dacore.models.source import model_source
from dacore.spec.grid import Grid
from tests import typed

seeded = settings(derandomize=True, deadline=None, max_examples=400, database=None)
OPERATIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
    "negate": operator.neg,
}


def value_of(node, x=0.7):
    match node:
        case Constant(value):
            return value
        case Parameter():
            return 1.3
        case Value():
            return x
    return (OPERATIONS.get(node.operation) or getattr(math, node.operation))(
        *(value_of(one, x) for one in node.operands)
    )


def grid_of(gridded):
    return Grid.of(5) if gridded else None


def tree_of(text, gridded=False):
    return Parser(text, ["secret_x"], ["secret_k"], {}, grid_of(gridded), True).formula()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2", 1),
        ("-2^2", -4),
        ("2**3**2", 512),
        ("2^-1", 0.5),
        ("1 + 2 * 3", 7),
        ("2 * -3", -6),
        ("1.5e1 \N{MINUS SIGN} .5", 14.5),
        ("cos(pi)", -1),
    ],
)
def test_precedence(text, expected):
    assert value_of(tree_of(text)) == expected


def combined(parts):
    (a, x), symbol, (b, y) = parts
    if symbol == "/":
        return f"({a}) / (2 + sin({b}))", x / (2 + math.sin(y))
    return f"({a}) {symbol} ({b})", OPERATIONS[symbol](x, y)


LEAVES = st.sampled_from(
    [
        ("secret_x", 0.7),
        ("secret_k", 1.3),
        ("0", 0),
        ("1", 1),
        ("-2.5", -2.5),
        ("secret_x^2", 0.49),
        ("secret_k^secret_x", 1.3**0.7),
    ]
)
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: st.tuples(inner, st.sampled_from("+-*/"), inner).map(combined),
    max_leaves=7,
)


@seeded
@given(EXPRESSIONS)
def test_expressions_and_their_derivatives_are_right(expression):
    tree = tree_of(expression[0])
    assert value_of(tree) == pytest.approx(expression[1], abs=1e-12)
    slope = sum(value_of(part) for part in gradient(tree).values())
    assert slope == pytest.approx(
        (value_of(tree, 0.7 + 1e-6) - value_of(tree, 0.7 - 1e-6)) / 2e-6, rel=1e-5, abs=1e-6
    )


PIECES = st.sampled_from(
    [
        *"+-*/^()[]i1.,;'\"\\\n #=_",
        "secret_x",
        "secret_k",
        "sin",
        "1e999",
        "__import__",
        "lambda",
        "é",
        "²",
    ]
)


@seeded
@given(
    st.lists(PIECES, max_size=9).map("".join) | EXPRESSIONS.map(operator.itemgetter(0)),
    st.booleans(),
)
def test_any_text_gives_our_own_code_or_a_place(text, gridded):
    try:
        source = model_source((tree_of(text, gridded),), grid_of(gridded), False)
    except dacore.SpecError as error:
        assert re.search(r"at column \d+", str(error))
    else:
        assert "secret" not in source
        compile(source, "generated", "exec")


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ({"x": "a * (y - x", "y": "1"}, r"equations.x: expected '\)', at column 11"),
        ({"x": "a * yy", "y": "1"}, "did you mean 'y'.*column 5"),
        ({"x": "a x"}, "expected an operator.*column 3"),
        ({"x": "a * x[i+1]"}, "needs a grid"),
        ({"x": "a * x.real"}, "column 6"),
        ({"x": "a" + "+x" * 1500}, "longer than"),
        ({"x": "(" * 40 + "a" + ")" * 40}, "nested"),
        ({"x": "x"}, "parameters.a: appears in no equation"),
        ({"sin": "a"}, "name is taken"),
    ],
)
def test_errors_point_to_the_place(equations, words):
    with pytest.raises(dacore.SpecError, match=words):
        model = {"name": "equations", "parameters": {"a": 1}, "equations": equations}
        dacore.run({"model": model, "method": "etkf"})


def test_other_parameters_need_no_other_code():
    hotter = {**typed.LORENZ63, "parameters": {"b": 1, "a": 2, "r": 45}}
    assert MODELS.parse(hotter).kernels() is MODELS.parse(typed.LORENZ63).kernels()
