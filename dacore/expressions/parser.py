"""A recursive-descent parser that accepts only what this grammar lists.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("**" | "^") signed]
atom    = number | "pi" | "t" | parameter | (variable | term) [index] | "(" sum ")"
        | function "(" sum ")" | ("min" | "max") "(" sum "," sum ")"
        | "where" "(" sum ("<" | ">" | "<=" | ">=") sum "," sum "," sum ")"
index   = "[" "i" [("+" | "-") whole] ["," "j" [("+" | "-") whole]] "]"

`t`, `j`, `min`, `max` and `where` are not reserved: a variable or parameter may have these names.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from dacore.errors import SpecError, quoted, suggest
from dacore.expressions import tree
from dacore.expressions.tree import FUNCTIONS, Node
from dacore.spec.grid import AXES, Grid

MAX_LENGTH = 2000
MAX_DEPTH = 30
MAX_TOKENS = 400
MAX_OFFSET = 16
RESERVED = {"i", "pi", *FUNCTIONS}
_BRANCHES = "min", "max", "where"

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|[<>]=|\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def names_in(text: str) -> set[str]:
    return {found.group() for found in _TOKEN.finditer(text[:MAX_LENGTH]) if found["name"]}


class Parser:
    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        parameters: Sequence[str],
        terms: dict[str, Node],
        grid: Grid | None,
        laps: bool,
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise SpecError("", f"is longer than {MAX_LENGTH} characters; shorten it")
        self.text, self.variables, self.parameters, self.terms = text, variables, parameters, terms
        self.lengths, self.laps = grid.shape if grid else (), laps
        plain = text.replace("\N{MINUS SIGN}", "-")  # as pasted from a paper
        found = [_Token(m.lastgroup or "", m.group(), m.start()) for m in _TOKEN.finditer(plain)]
        self.tokens = [_Token("end", "", len(text)), *reversed(found)]
        if len(self.tokens) > MAX_TOKENS:
            raise SpecError("", f"has more than {MAX_TOKENS} symbols; simplify it")
        self.depth = 0

    def formula(self) -> Node:
        result = self.sum()
        if self.next.kind != "end":
            self.fail(f"expected an operator such as * or +, not {quoted(self.next.text)}")
        return result

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def fail(self, reason: str, token: _Token | None = None) -> NoReturn:
        column = (token or self.next).column
        before, after = self.text[max(0, column - 25) : column], self.text[column : column + 25]
        raise SpecError("", f"{reason}, at column {column + 1}: {before + '>>>' + after!r}")

    def take(self, *symbols: str) -> str | None:
        return self.tokens.pop().text if self.next.text in symbols else None

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.fail(f"expected '{symbol}'")

    def sum(self) -> Node:
        result = self.product()
        while operation := self.take("+", "-"):
            result = tree.call(operation, result, self.product())
        return result

    def product(self) -> Node:
        result = self.signed()
        while operation := self.take("*", "/"):
            result = tree.call(operation, result, self.signed())
        return result

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"nested more than {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else tree.negate(self.signed())
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = tree.power(result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Node:
        token = self.next
        if token.text == "(":
            return self.bracketed()
        if token.kind not in ("number", "name"):
            self.fail("expected a number, a name or '('")
        self.tokens.pop()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                self.fail("the number is too large", token)
            return tree.Constant(float(token.text))
        return self.named(token)

    def named(self, token: _Token) -> Node:
        if token.text in _BRANCHES and self.next.text == "(":
            return self.where() if token.text == "where" else self.extreme(token.text)
        if token.text in self.variables:
            return self.indexed(
                tree.Value(self.variables.index(token.text), (0,) * len(self.lengths))
            )
        if token.text in self.terms:
            return self.indexed(self.terms[token.text])
        if token.text in self.parameters:
            return tree.Parameter(self.parameters.index(token.text))
        if token.text == "pi":
            return tree.Constant(math.pi)
        if token.text == "t":
            return tree.Time()
        if token.text in FUNCTIONS:
            return tree.call(token.text, self.bracketed())
        names = [*self.variables, *self.parameters, *self.terms]
        known = [*FUNCTIONS, *_BRANCHES] if self.next.text == "(" else names
        self.fail(f"unknown name {quoted(token.text)} ({suggest(token.text, known)})", token)

    def bracketed(self) -> Node:
        self.expect("(")
        result = self.sum()
        self.expect(")")
        return result

    def extreme(self, name: str) -> Node:
        """At a tie the first argument counts."""
        self.expect("(")
        a = self.sum()
        self.expect(",")
        b = self.sum()
        self.expect(")")
        return tree.above(a, b, b, a) if name == "min" else tree.above(b, a, b, a)

    def where(self) -> Node:
        self.expect("(")
        a = self.sum()
        if not (relation := self.take("<", ">", "<=", ">=")):
            self.fail("expected one of < > <= >=, as in where(a < b, c, d)")
        b = self.sum()
        self.expect(",")
        then = self.sum()
        self.expect(",")
        otherwise = self.sum()
        self.expect(")")
        larger, smaller = (a, b) if relation in (">", "<=") else (b, a)
        if relation in ("<", ">"):
            return tree.above(larger, smaller, then, otherwise)
        return tree.above(larger, smaller, otherwise, then)

    def indexed(self, node: Node) -> Node:
        """A variable or a term, moved by the index that follows it, if any."""
        if (start := self.next).text != "[":
            return node
        if not self.lengths:
            self.fail("an index needs a grid; give the model a `size`")
        axes = AXES[: len(self.lengths)]
        form = f"the grid has {'two axes' if axes[1:] else 'one axis'}, so write an index as"
        offset = []
        for axis, before in zip(axes, "[,", strict=False):
            if not (self.take(before) and self.take(axis)):
                self.fail(f"{form} [{', '.join(axes)}], with offsets such as i+1")
            offset.append(self.offset())
        if not self.take("]"):
            self.fail(f"{form} [{', '.join(axes)}], with offsets such as i+1")
        moved = tree.shifted(node, tuple(offset))
        for value in tree.values_in(moved):
            for axis, shift, length in zip(axes, value.offset, self.lengths, strict=True):
                most = MAX_OFFSET if self.laps else min(MAX_OFFSET, length - 1)
                if abs(shift) > most:
                    problem = f"the offset {shift:+d} along {axis} is too far on {length} cells"
                    self.fail(f"{problem}; use at most {most}", start)
        return moved

    def offset(self) -> int:
        if not (sign := self.take("+", "-")):
            return 0
        if not re.fullmatch("[0-9]{1,9}", self.next.text):
            self.fail(f"expected a whole number up to {MAX_OFFSET}")
        return int(sign + self.tokens.pop().text)
