"""Checking the arrays and the errors that a caller gives."""

from typing import Any

import numpy as np

from dacore.errors import SpecError
from dacore.experiment.observation_error import Errors, ObservationError, refuse_impossible_values
from dacore.kernels.arrays import Array, Matrix, Vector
from dacore.kernels.roots import NO_ROOT, Root, as_matrix, dense_skyline, factorise
from dacore.observing.laws import NO_LAWS
from dacore.spec.base import Index, Section, validate
from dacore.spec.reading import plain


class _Keys(Section):
    error: Errors
    seed: Index


def error_and_seed(error: Any, seed: Any) -> tuple[ObservationError, int]:
    keys = validate(_Keys, plain({"error": error, "seed": seed}))
    if keys.error is None:
        raise SpecError("error", "is required; give one such as {'std': 0.5}")
    return keys.error, keys.seed


def count_of(name: str, given: Any) -> int | None:
    if given is not None and (not isinstance(given, int | np.integer) or given < 1):
        raise SpecError(name, "must be a whole number, from 1")
    return None if given is None else int(given)


def ensemble_of(members: Any, of: str) -> Matrix:
    found = array_of("members", members, (None, None), f"(member, {of})")
    if len(found) < 2 or found.shape[1] < 1:
        raise SpecError("members", f"has shape {found.shape}; give a row for each of 2 or more")
    return found


def values_of(values: Any) -> Vector:
    """NaN is missing."""
    found = array_of("values", values, (None,), "one number for each")
    finite("values", np.where(np.isnan(found), 0.0, found))
    return found


def array_of(name: str, given: Any, shape: tuple[int | None, ...], meaning: str) -> Array:
    """Masked entries become NaN."""
    try:
        array = np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
    except (TypeError, ValueError):
        raise SpecError(name, f"must be an array of numbers: {meaning}") from None
    if name.endswith("positions") and array.ndim == 1:
        array = array[:, None]
    if len(shape) != array.ndim or any(
        n not in (None, m) for n, m in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise SpecError(name, f"has shape {array.shape}; give {meaning}, here ({wanted})")
    return np.asarray(array)


def finite(name: str, array: Array) -> Array:
    for place in np.argwhere(~np.isfinite(array))[:1].tolist():
        raise SpecError(name, f"entry {place} is {array[tuple(place)]}; give finite numbers")
    return array


def errors_of(
    error: ObservationError, values: Vector, present: Array
) -> tuple[Vector, Root, Matrix]:
    """Of the observations that are present: the deviations, the correlation's root, any laws."""
    blocks = [("observation", len(values))]
    if error.estimate:
        raise SpecError("estimate", "observation errors cannot be estimated; give their size")
    error.check(blocks, ["observation"])
    model = error.model(blocks)
    std, laws = model.std_at(values)[present], NO_LAWS[0]
    if model.needs_laws:
        laws = model.laws_of(values)[present]
        refuse_impossible_values(laws, "entry {} of `values`", np.flatnonzero(present))
    if model.is_independent:
        return std, NO_ROOT, laws
    root = as_matrix(error.root(blocks))[present] / std[:, None]
    factorise(correlation := dense_skyline(root @ root.T))
    return std, correlation, laws
