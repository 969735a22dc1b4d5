"""Laying one partial specification over another. Inputs are never changed."""

from collections.abc import Mapping
from typing import Any

from dacore.errors import SpecError, quoted, within

Document = dict[str, Any]
COVARIANCE_KINDS = ("std", "variance", "matrix", "circulant", "estimate")
_COVARIANCES = {"noise", "error", "covariance", "background"}
_NAMED = {"model", "method", "filter"}


def _displaces(key: str, old: Document, new: Document) -> bool:
    """Whether `new` is another kind of thing, so that the keys of `old` mean nothing to it."""
    if key in _NAMED:
        return "name" in new and "name" in old and new["name"] != old["name"]
    if key == "operator":  # another instrument, not more quantities
        return True
    kinds = {kind for kind in COVARIANCE_KINDS if old.get(kind) is not None}
    if not kinds and old.keys() & {"relative", "distribution"}:  # to which a size can be added
        kinds = {"std", "variance"}
    return key in _COVARIANCES and any(k in new and k not in kinds for k in COVARIANCE_KINDS)


def _rebuilt(key: str, section: Any, document: Document) -> Any:
    from dacore.spec.base import validate  # only now, as the client loads no pydantic

    with within(key):
        return validate(type(section), document)


def merge(base: Document, changes: Document) -> Document:
    merged = dict(base)
    for key, new in changes.items():
        old: Any = merged.get(key)
        if key in _NAMED:
            old, new = ({"name": part} if isinstance(part, str) else part for part in (old, new))
        elif key == "localization":
            old, new = ({"half_width": x} if type(x) in (int, float) else x for x in (old, new))
        if isinstance(old, dict) and isinstance(new, dict) and not _displaces(key, old, new):
            new = merge(old, new)
        elif hasattr(old, "model_fields_set") and isinstance(new, dict):  # such as a FunctionFilter
            given = {"name": old.name} if key in _NAMED else {}
            given |= {name: getattr(old, name) for name in old.model_fields_set}
            new = new if _displaces(key, given, new) else _rebuilt(key, old, merge(given, new))
        merged[key] = new
    return merged


def assign(base: Document, path: str, value: Any) -> Document:
    """Merge `value` in at a dotted path. A number in the path picks an item of a list."""
    keys = path.split(".")
    if not all(keys) or len(keys) > 10:
        raise SpecError("", f"{quoted(path)} is no path; write one such as method.members")
    return merge(base, {keys[0]: _nested(base.get(keys[0]), keys, value)})


def varied(spec: Document, change: Mapping[str, Any]) -> Document:
    """A stored specification, with other values at these paths. They are no longer recommended."""
    if any(path.partition(".")[0] in ("method", "model") for path in change):
        spec = spec | {"method": {k: v for k, v in spec["method"].items() if k != "chosen_by"}}
    for path, value in change.items():
        with within(path[:60]):
            spec = assign(spec, path, value)
    return spec


def _nested(old: Any, keys: list[str], value: Any) -> Any:
    """The change that puts `value` at keys[1:], inside `old`, which lies at keys[0]."""
    if len(keys) == 1:
        return value
    key = keys[1]
    if isinstance(old, list) and key.isdecimal():
        if len(key) > 9 or int(key) >= len(old):
            raise SpecError("", f"{keys[0]} has no item {key[:9]}; items count from 0")
        item = assign({"item": old[int(key)]}, ".".join(["item", *keys[2:]]), value)["item"]
        return [*old[: int(key)], item, *old[int(key) + 1 :]]
    renames = keys[0] in _NAMED and key == "name"
    if isinstance(old, dict) and (renames or keys[0] == "operator"):
        return {**old, key: value}  # which would otherwise displace the other keys
    return {key: _nested(old.get(key) if isinstance(old, dict) else None, keys[1:], value)}
