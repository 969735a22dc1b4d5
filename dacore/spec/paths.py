"""Dotted paths, and where a method's document keeps the keys of its ensemble."""

from collections.abc import Iterable

from dacore.spec.merging import Document


def is_within(path: str, sections: Iterable[str]) -> bool:
    """Whether it is one of these paths, or lies inside one."""
    return any(f"{path}.".startswith(f"{section}.") for section in sections)


def overlap(path: str, other: str) -> bool:
    return is_within(path, [other]) or is_within(other, [path])


def filter_in(method: Document) -> Document:
    """A hybrid's filter, or else the method itself."""
    own: Document = method.get("filter") or method
    return own


def filter_path(method: Document, key: str) -> str:
    """Of a key of that filter, from the top of the specification."""
    return f"method.filter.{key}" if method.get("filter") else f"method.{key}"


def members_in(method: Document) -> int | None:
    return filter_in(method).get("members")


def chosen_by_in(method: Document) -> str | None:
    return method.get("chosen_by") or filter_in(method).get("chosen_by")
