"""Between xarray's objects and plain arrays."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dacore.datasets.states import MEMBER_NAMES
from dacore.errors import SpecError, quoted, suggest
from dacore.kernels.arrays import Matrix
from dacore.offline.places import Located

_DEGREES = ("lat", "latitude"), ("lon", "longitude")


def _is_labelled(given: Any) -> bool:
    xarray = sys.modules.get("xarray")  # which takes long to import
    return bool(xarray and isinstance(given, (xarray.DataArray, xarray.Dataset)))


def _member_dimension(name: str, given: Any) -> str:
    for dim in (dim for dim in given.dims if str(dim).casefold() in MEMBER_NAMES):
        return str(dim)
    raise SpecError(name, "has no dimension of members; rename that one to `member`")


def _names(key: str, given: Any, field: Any, is_sphere: bool) -> list[str] | None:
    """Of the coordinates that are the positions, unless those are given as numbers."""
    if given is None and is_sphere:
        found = ([c for c in field.coords if str(c).casefold() in words] for words in _DEGREES)
        given = [names[0] for names in found if len(names) == 1]
        if len(given) < 2:
            raise SpecError(key, "is required; name the coordinates of latitude and longitude")
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        return None
    for name in (name for name in names if name not in field.coords):
        known = list(map(str, field.coords))
        raise SpecError(key, f"there is no coordinate {quoted(name)}; {suggest(name, known)}")
    return list(names)


def _positions(key: str, given: Any, fields: list[Any], is_sphere: bool) -> Any:
    """The fields have no dimension of members."""
    parts = []
    for field in fields:
        if (names := _names(key, given, field, is_sphere)) is None:
            return given
        spread = (field[name].variable.set_dims(dict(field.sizes)) for name in names)
        parts.append(np.column_stack([one.transpose(*field.dims).values.ravel() for one in spread]))
    return np.concatenate(parts)


class Unlabelled(NamedTuple):
    members: Any
    located: Located
    relabel: Callable[[Matrix, Any], Any]  # from rows, and the numbers of the members that they are


def unlabelled_members(members: Any, located: Located) -> Unlabelled:
    """A Dataset's variables follow each other in the state. Those without members are kept."""
    if not _is_labelled(members):
        return Unlabelled(members, located, lambda rows, _: rows)
    dim, is_one = _member_dimension("members", members), hasattr(members, "name")
    every = {None: members} if is_one else members.data_vars
    fields = {name: one.transpose(dim, ...) for name, one in every.items() if dim in one.dims}
    blocks = [one.values.reshape(len(one), -1) for one in fields.values()]
    firsts = [one.isel({dim: 0}) for one in fields.values()]
    positions = _positions("positions", located.positions, firsts, located.geometry == "sphere")

    def relabel(rows: Matrix, kept: Any) -> Any:
        parts = np.split(
            rows, np.cumsum([block.shape[1] for block in blocks[:-1]], dtype=int), axis=1
        )
        new = {
            name: one.isel({dim: kept})
            .copy(data=part.reshape(-1, *one.shape[1:]))
            .transpose(*every[name].dims)
            for (name, one), part in zip(fields.items(), parts, strict=True)
        }
        return new[None] if is_one else members.isel({dim: kept}).assign(new)

    state = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    return Unlabelled(state, located._replace(positions=positions), relabel)


def _in_order_of(name: str, given: Any, other: Any, whose: str) -> Any:
    """By their labels, wherever both have some."""
    for dim in {*given.indexes} & {*other.indexes} & {*given.dims}:
        own, wanted = given.indexes[dim], other.indexes[dim]
        if not own.equals(wanted):
            if not (own.is_unique and own.sort_values().equals(wanted.sort_values())):
                raise SpecError(
                    name, f"has other labels along {quoted(dim)} than `{whose}`; align them"
                )
            given = given.sel({dim: wanted})
    return given


def unlabelled_observations(
    members: Any, predicted: Any, values: Any, located: Located
) -> tuple[Any, Any, Located]:
    """`predicted`, `values`, and where those lie."""
    for name, given in {"predicted": predicted, "values": values}.items():
        if _is_labelled(given) and not hasattr(given, "name"):
            raise SpecError(name, "is a Dataset; give one DataArray of all the observations")
    field = values if _is_labelled(values) else None
    if _is_labelled(predicted):
        dim = _member_dimension("predicted", predicted)
        if _is_labelled(members):
            order = members[dim] if dim in members.indexes else None
            predicted = (
                predicted
                if order is None
                else _in_order_of("predicted", predicted, order, "members")
            )
        if field is not None:
            if {*predicted.dims} != {dim, *field.dims}:
                raise SpecError("predicted", f"must have the dimensions {(dim, *field.dims)}")
            predicted = _in_order_of("predicted", predicted, field, "values")
        predicted = predicted.transpose(dim, *(field.dims if field is not None else [...]))
        first = predicted.isel({dim: 0})
        field = first if field is None else first.assign_coords(field.coords)
        predicted = predicted.values.reshape(len(predicted), -1)
    if field is not None:
        key, is_sphere = "observation_positions", located.geometry == "sphere"
        found = _positions(key, located.observation_positions, [field], is_sphere)
        located = located._replace(observation_positions=found)
    return predicted, values.values.ravel() if _is_labelled(values) else values, located
