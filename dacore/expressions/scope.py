"""The names that a formula may use, and whole sets of formulas."""

import functools
import graphlib
from collections.abc import Container
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from dacore.errors import SpecError, within
from dacore.expressions.parser import RESERVED, Parser, names_in
from dacore.expressions.tree import Node, distinct_nodes, extent
from dacore.spec.grid import Grid

MAX_NODES = 1500
MAX_LEVELS = 220
MAX_WRITTEN_OUT = 3000  # nodes of one formula, with its terms and branches repeated


def _as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value  # YAML reads `a: 0` as a number


FormulaText = Annotated[str, BeforeValidator(_as_text)]


class Scope(NamedTuple):
    variables: tuple[str, ...]
    parameters: tuple[str, ...] = ()
    terms: tuple[tuple[str, str], ...] = ()
    grid: Grid | None = None
    laps: bool = False  # whether an offset may go right round the grid


def check_name(name: str, taken: Container[str] = ()) -> None:
    if not name.isidentifier() or len(name) > 32:
        raise SpecError("", "a name is a letter and up to 31 letters, digits or _")
    if name in RESERVED or name in taken:
        raise SpecError("", "this name is taken; choose another")


def _parsed(text: str, scope: Scope, terms: dict[str, Node], most: int) -> Node:
    tree = Parser(text, scope.variables, scope.parameters, terms, scope.grid, scope.laps).formula()
    nodes, levels = extent(tree)
    if nodes > most or levels > MAX_LEVELS:
        limits = f"{most} parts or {MAX_LEVELS} levels"
        raise SpecError("", f"has more than {limits} when it is written out; simplify it")
    return tree


@functools.lru_cache(maxsize=256)
def parse_terms(scope: Scope) -> dict[str, Node]:
    """A term may use the others, in any order."""
    texts, terms = dict(scope.terms), dict[str, Node]()
    uses = {name: names_in(text) & texts.keys() for name, text in texts.items()}
    try:
        order = list(
            graphlib.TopologicalSorter({name: sorted(uses[name]) for name in texts}).static_order()
        )
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        problem = f"refers to itself ({' -> '.join(circle)})"
        raise SpecError(
            circle[0], f"{problem}; write it in variables, parameters and other terms"
        ) from None
    for name in order:
        with within(name):
            terms[name] = _parsed(texts[name], scope, terms, MAX_WRITTEN_OUT)
    return terms


@functools.lru_cache(maxsize=256)
def parse_all(
    formulas: tuple[tuple[str, str], ...], scope: Scope, most: int = MAX_NODES
) -> tuple[Node, ...]:
    """`most` limits the distinct parts of all together, on which the time to compile depends."""
    trees, terms = list[Node](), parse_terms(scope)
    for name, text in formulas:
        with within(name):
            trees.append(_parsed(text, scope, terms, MAX_WRITTEN_OUT))
        if len(distinct_nodes(*trees)) > most:
            raise SpecError("", f"have more than {most} parts in all; simplify them")
    return tuple(trees)
