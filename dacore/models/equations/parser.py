"""A recursive-descent parser that accepts only what this grammar lists.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("**" | "^") signed]
atom    = number | "pi" | parameter | variable ["[" "i" [("+" | "-") whole] "]"]
        | function "(" sum ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from dacore.errors import SpecError, quoted, suggest
from dacore.models.equations import tree
from dacore.models.equations.tree import FUNCTIONS, Node

MAX_LENGTH = 2000
MAX_DEPTH = 30
MAX_TOKENS = 400
MAX_OFFSET = 16
RESERVED = {"i", "pi", *FUNCTIONS}

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(text: str, variables: Sequence[str], parameters: Sequence[str], gridded: bool) -> Node:
    if len(text) > MAX_LENGTH:
        raise SpecError("", f"is longer than {MAX_LENGTH} characters; shorten it")
    parser = _Parser(text, variables, parameters, gridded)
    if len(parser.tokens) > MAX_TOKENS:
        raise SpecError("", f"has more than {MAX_TOKENS} symbols; simplify it")
    result = parser.sum()
    if parser.next.kind != "end":
        parser.fail(f"expected an operator such as * or +, not {quoted(parser.next.text)}")
    return result


class _Parser:
    def __init__(
        self, text: str, variables: Sequence[str], parameters: Sequence[str], gridded: bool
    ) -> None:
        self.text, self.variables, self.parameters = text, variables, parameters
        self.gridded = gridded
        plain = text.replace("\N{MINUS SIGN}", "-")  # as pasted from a paper
        found = [_Token(m.lastgroup or "", m.group(), m.start()) for m in _TOKEN.finditer(plain)]
        self.tokens = [_Token("end", "", len(text)), *reversed(found)]
        self.depth = 0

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
        if token.text in self.variables:
            return tree.Value("x", self.variables.index(token.text), self.offset())
        if token.text in self.parameters:
            return tree.Parameter(self.parameters.index(token.text))
        if token.text == "pi":
            return tree.Constant(math.pi)
        if token.text in FUNCTIONS:
            return tree.call(token.text, self.bracketed())
        known = FUNCTIONS if self.next.text == "(" else [*self.variables, *self.parameters]
        self.fail(f"unknown name {quoted(token.text)} ({suggest(token.text, known)})", token)

    def bracketed(self) -> Node:
        self.expect("(")
        result = self.sum()
        self.expect(")")
        return result

    def offset(self) -> int:
        if self.next.text != "[":
            return 0
        if not self.gridded:
            self.fail("an index needs a grid; give the model a `size`")
        self.expect("[")
        self.expect("i")
        offset = 0
        if sign := self.take("+", "-"):
            if not re.fullmatch("[0-9]{1,2}", self.next.text) or int(self.next.text) > MAX_OFFSET:
                self.fail(f"expected a whole number up to {MAX_OFFSET}")
            offset = int(sign + self.tokens.pop().text)
        self.expect("]")
        return offset
