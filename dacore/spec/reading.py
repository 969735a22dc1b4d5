"""From JSON or YAML text, a file, or Python objects to a plain document."""

import contextlib
import itertools
import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from dacore.errors import SpecError, quoted
from dacore.spec.attached import attached, is_table
from dacore.spec.merging import Document
from dacore.text import decode, without_fence

MAX_DEPTH = 20
MAX_ALIASES = 100
DATA_SECTIONS = "observations", "truth", "initial", "resume"
_MAX_YAML_VALUES = 50_000  # YAML is slow to parse; long tables belong in JSON or a dataset

_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):  # type: ignore[misc]
    """YAML 1.2's scalars: 1e-3 is a number, 010 is ten, and `no`, `y` and dates are text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                problem = (
                    "a key is given twice" if isinstance(key.value, str) else "a key is no text"
                )
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "[-+]?[0-9]+(_[0-9]{3})*",
    "float": r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


class _Dumper(yaml.SafeDumper):
    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers  # quotes what we would misread

    def ignore_aliases(self, data: Any) -> bool:
        return True


def as_yaml(document: Document) -> str:
    return yaml.dump(
        document, None, _Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True
    )


def _measure_yaml(text: str, max_depth: int, max_aliases: int) -> None:
    """Refuse deep nesting and alias bombs from the event stream, before anything is built."""
    values, aliases = 0, 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            values, aliases = values + sizes.get(event.anchor, 1), aliases + 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values, line = values + 1, event.start_mark.line + 1 if event.start_mark else 1
        if getattr(event, "tag", None) not in (None, "!", "tag:yaml.org,2002:str"):
            raise SpecError("", f"line {line}: YAML tags are not read; remove it")
        for count, most, problem in (
            (len(opened), max_depth, "levels of nesting; flatten it"),
            (aliases, max_aliases, "aliases; write the values out"),
            (values, _MAX_YAML_VALUES, "values; send it as JSON, or upload a dataset"),
        ):
            if count > most:
                raise SpecError("", f"line {line}: the YAML has more than {most} {problem}")


def _unique(pairs: list[tuple[str, Any]]) -> Document:
    mapping: Document = {}
    for key, value in pairs:
        if key in mapping:
            raise SpecError(key[:60], "is given twice; keep one")
        mapping[key] = value
    return mapping


def parse_value(text: str, max_depth: int = MAX_DEPTH, max_aliases: int = MAX_ALIASES) -> Any:
    try:
        try:
            value = json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError:
            _measure_yaml(text, max_depth, max_aliases)
            value = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        advice = "check the brackets, quotes and indentation (spaces, not tabs)"
        raise SpecError("", f"{place}{error.problem}; {advice}") from None
    except SpecError:
        raise
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, RecursionError):
        raise SpecError("", "cannot be read as JSON or YAML; check its text and nesting") from None
    return plain(value, max_depth)


def _parse_text(content: bytes | str, max_depth: int, max_aliases: int) -> Any:
    text = without_fence(content if isinstance(content, str) else decode(content)[0])
    return parse_value(text.replace("\N{NO-BREAK SPACE}", " "), max_depth, max_aliases)


def parse_changes(content: bytes, max_depth: int, max_aliases: int) -> Document:
    """A part of a specification, which may be empty."""
    changes = _parse_text(content, max_depth, max_aliases) if content.strip() else {}
    if not isinstance(changes, dict):
        raise SpecError("", "give a mapping of the keys that change, such as {cycles: 40}")
    return changes


def parse_document(
    content: bytes | str, max_depth: int = MAX_DEPTH, max_aliases: int = MAX_ALIASES
) -> Document:
    document = _parse_text(content, max_depth, max_aliases)
    if not isinstance(document, dict):
        raise SpecError("", "a specification is a mapping with the keys `model` and `method`")
    return document


def resume_key(given: Any) -> Any:
    """A path, a Result or a server's Run, as the mapping that `resume` holds."""
    if isinstance(given, str | os.PathLike):
        return {"file": os.fspath(given)}
    if hasattr(given, "_resume_key"):
        return given._resume_key()
    return {"state": given} if hasattr(given, "as_netcdf") else given


def plain(value: Any, depth: int = MAX_DEPTH, key: str = "") -> Any:
    """NumPy arrays, tuples, dates and paths become what JSON would hold. `key` is the value's."""
    if depth < 0:
        raise SpecError("", "is nested too deeply; flatten it")
    if isinstance(value, str) and re.search("[\x00\ud800-\udfff]", value):
        raise SpecError("", f"{quoted(value)} holds a character that is not text; remove it")
    if key == "resume":
        value = resume_key(value)
    if is_table(value) and key.endswith("table"):
        return attached(value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":
        value = value.astype("datetime64[us]")  # as nanoseconds would become a number
    if hasattr(value, "tolist"):
        is_numeric = getattr(getattr(value, "dtype", None), "kind", "") in tuple("fiu")
        value = value.tolist()
        if is_numeric and depth > 2:
            return value
    if isinstance(value, Mapping):
        return {plain(str(k)): plain(item, depth - 1, str(k)) for k, item in value.items()}
    if isinstance(value, list | tuple | range):
        if set(map(type, value)) <= {float}:
            return list(value)
        return [item if type(item) is float else plain(item, depth - 1, key) for item in value]
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise SpecError("", f"cannot read {quoted(str(path))}: {reason}") from None


def _without_nan(value: Any) -> Any:
    if isinstance(value, list):
        with contextlib.suppress(TypeError, OverflowError):  # unless it is a row of numbers
            if math.isfinite(sum(value)):
                return value
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def _holds_function(section: Any) -> bool:
    """Then it has no name that would find its class again."""
    return "function" in (section.name, getattr(vars(section).get("filter"), "name", None))


def load_document(source: Any) -> Document:
    """A mapping, a Spec or a path. Files named in a file are found relative to it."""
    if isinstance(source, Mapping):
        document: Document = plain(source)
        for holder, key in references(document, "values"):
            holder[key] = _without_nan(holder[key])
        return document
    if hasattr(source, "model_dump"):
        document = dict(source.model_dump())
        parts = {key: getattr(source, key) for key in ("model", "method")}
        if hasattr(nature := source.truth.model, "model_dump"):  # a Python model of its own
            document["truth"]["model"] = nature
        return {**document, **{key: one for key, one in parts.items() if _holds_function(one)}}
    if not isinstance(source, str | os.PathLike):
        raise SpecError("", "a specification is a dict, a Spec or the path of a file")
    document = parse_document(read_bytes(Path(source)))
    for holder, key in file_references(document):
        holder[key] = str(Path(source).parent.joinpath(Path(holder[key]).expanduser()).resolve())
    note_folder(document, Path(source).parent.resolve())
    return document


def note_folder(value: Any, folder: Path) -> None:
    """Tell each program, wherever it stands, where its relative paths start."""
    if isinstance(value, dict) and isinstance(value.get("command"), list):
        if isinstance(own := value.setdefault("folder", "."), str):
            value["folder"] = str(folder / Path(own).expanduser())
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            note_folder(inner, folder)


def parts_of(document: Document) -> list[Document]:
    """The base, and each case."""
    cases = document.get("cases")
    parts = [document, *(cases if isinstance(cases, list) else [])]
    return [part for part in parts if isinstance(part, dict)]


def inputs_in(part: Document) -> list[Document]:
    """The model's inputs, each of which may name a file."""
    model = part.get("model")
    inputs = model.get("inputs") if isinstance(model, dict) else None
    return (
        [one for one in inputs.values() if isinstance(one, dict)]
        if isinstance(inputs, dict)
        else []
    )


def references(document: Document, key: str) -> list[tuple[Any, Any]]:
    """Each (container, key) that holds this key of a section with data, swept or not."""
    found: list[tuple[Any, Any]] = []
    for part, name in itertools.product(parts_of(document), DATA_SECTIONS):
        if isinstance(part.get(name), dict) and key in part[name]:
            found.append((part[name], key))
        swept = part["sweep"].get(f"{name}.{key}") if isinstance(part.get("sweep"), dict) else []
        found += [(swept, i) for i in range(len(swept))] if isinstance(swept, list) else []
    for part in parts_of(document) if key in ("file", "dataset") else ():
        found += [(one, key) for one in inputs_in(part) if key in one]
    return list({(id(holder), key): (holder, key) for holder, key in found}.values())


def file_references(document: Document) -> list[tuple[Any, Any]]:
    """Each (container, key) whose value is the path of a local file."""
    return [
        (holder, key)
        for holder, key in references(document, "file")
        if isinstance(holder[key], str)
    ]
