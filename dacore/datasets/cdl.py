"""NetCDF as text (CDL), as `ncdump` writes it and DART ships it. Groups are refused."""

import math
import re
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from dacore.datasets.dataset import Numbers, check_size
from dacore.datasets.variables import DEFAULT_FILLS
from dacore.errors import SpecError, quoted

_TYPES = {
    "byte": "i1", "ubyte": "u1", "short": "i2", "ushort": "u2", "int": "i4", "long": "i4",
    "uint": "u4", "int64": "i8", "uint64": "u8", "float": "f4", "real": "f4", "double": "f8",
    "char": "U", "string": "U",
}  # fmt: skip
_TEXT_OR_COMMENT = re.compile(r'"((?:[^"\\\n]|\\.)*)"?|//[^\n]*')
_SECTION = re.compile(r"\s*(dimensions|variables|data)\s*:(?!\w+\s*=)|\s*(dimensions|data):")
_NAME = r"[^\s=,():;\"]{1,256}"
_DECLARED = re.compile(rf"\s*({_NAME})\s*(?:\(([^()]{{0,2000}})\)\s*)?(?:,|$)")
_ATTRIBUTE = re.compile(rf"(?:\w{{1,8}}\s+)?({_NAME})?\s?:({_NAME})\s*=(.*)", re.DOTALL)
_SUFFIX = re.compile(r"(?<=[0-9.N])(f|d|u?[bsl]|u?ll|u)$", re.IGNORECASE)


class _Parser:
    def __init__(self, text: str) -> None:
        self.strings: list[str] = []
        self.text, self.line = _TEXT_OR_COMMENT.sub(self._set_aside, text), 1
        self.sizes: dict[str, int | None] = {}  # None if unlimited
        self.declared: dict[str, tuple[str, tuple[str, ...], dict[str, Any]]] = {}
        self.variables: dict[str, xr.Variable] = {}

    def _set_aside(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return ""
        self.strings.append(match[1])
        return f'"{len(self.strings) - 1}"'

    def fail(self, problem: str) -> NoReturn:
        raise SpecError("", f"line {self.line}: {problem}")

    def statements(self) -> Iterator[tuple[str, str]]:
        """Each with its section."""
        head, _, rest = self.text.partition("{")
        *parts, tail = rest.split(";")
        section, line = "", head.count("\n") + 1
        for part in parts:
            statement = part
            while match := _SECTION.match(statement[:2000]):
                section, statement = match[1] or match[2], statement[match.end() :]
            line += part.count("\n")
            self.line = line - statement.lstrip().count("\n")
            yield section, statement.strip()
        if tail.strip().removeprefix("data:").strip() != "}":
            self.line = line + tail.rstrip().count("\n")
            self.fail("expected ';' and then '}'; copy the file again, whole")

    def dimensions(self, statement: str) -> None:
        for part in statement.split(","):
            match = re.fullmatch(rf"(?i)({_NAME})\s*=\s*([0-9]{{1,12}}|unlimited)", part.strip())
            if not match:
                self.fail(f"expected a dimension such as member = 80, not {quoted(part.strip())}")
            self.sizes[match[1]] = int(match[2]) if match[2].isdecimal() and int(match[2]) else None

    def declaration(self, statement: str) -> None:
        if match := _ATTRIBUTE.fullmatch(statement):
            if match[1] in self.declared:
                kind, _, attributes = self.declared[match[1]]
                is_text, is_real = '"' in match[3], re.search(r"(?i)[.en]", match[3])
                is_single = match[3].rstrip()[-1:] in "fF"
                kind = "U" if is_text else ("f4" if is_single else "f8") if is_real else "i8"
                values = self.values(match[3], kind)
                attributes[match[2]] = "".join(values) if is_text else values.squeeze()[()]
            return
        kind, rest = [*statement.split(None, 1), "", ""][:2]
        at = 0
        while at < len(rest) or not at:
            if kind not in _TYPES or not (match := _DECLARED.match(rest, at)):
                self.fail(f"expected a variable such as double x(time), not {quoted(statement)}")
            dims = tuple(dim.strip() for dim in match[2].split(",")) if match[2] else ()
            if not set(dims) <= self.sizes.keys() or len(set(dims)) < len(dims) or len(dims) > 8:
                self.fail(f"{quoted(match[1])} has an unknown or repeated dimension; correct it")
            self.declared[match[1]], at = (_TYPES[kind], dims, {}), match.end()

    def values(self, text: str, kind: str, fill: Any = None) -> Numbers:
        check_size(text.count(","))
        items = [item.strip() for item in text.split(",")]
        for item in items:
            if (kind == "U") != bool(re.fullmatch('"[0-9]+"', item)):
                self.fail(f"{quoted(item)} is not of the variable's type; check the commas")
        if kind == "U":
            return np.array([self.strings[int(item[1:-1])][:200] for item in items])
        try:
            with np.errstate(all="raise"):
                numbers = [fill if item == "_" else float(_SUFFIX.sub("", item)) for item in items]
                return np.array(numbers, np.float64).astype(kind)
        except (ValueError, TypeError, ArithmeticError):
            self.fail("a value here is no number of its type; correct it")

    def data(self, statement: str) -> None:
        name, _, text = (part.strip() for part in statement.partition("="))
        if name not in self.declared:
            self.fail(f"{quoted(name)} is not declared; add it under `variables:`")
        kind, dims, attributes = self.declared[name]
        if kind == "U":  # labels, which nothing reads
            return
        values = self.values(text, kind, attributes.get("_FillValue", DEFAULT_FILLS[kind]))
        fixed = math.prod(self.sizes[dim] or 1 for dim in dims)
        for dim in [dim for dim in dims if self.sizes[dim] is None][:1]:
            self.sizes[dim] = max(len(values) // fixed, 1)
        shape = [self.sizes[dim] or 1 for dim in dims]
        if len(values) != math.prod(shape):
            counts = f"has {len(values):,} values where {math.prod(shape):,} are expected"
            self.fail(f"{quoted(name)} {counts}; copy the file again, whole")
        self.sizes |= zip(dims, shape, strict=True)
        self.variables[name] = xr.Variable(dims, values.reshape(shape), attributes)


def read_cdl(text: str) -> xr.Dataset:
    """Undecoded, as it would lie in a binary file."""
    parser = _Parser(text)
    readers = {
        "dimensions": parser.dimensions,
        "variables": parser.declaration,
        "data": parser.data,
    }
    for section, statement in parser.statements():
        readers.get(section, parser.declaration)(statement)
    return xr.Dataset(parser.variables)
