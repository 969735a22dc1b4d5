"""Advancing states that a user's own code holds."""

from typing import Any

import numpy as np

from dacore.compiler.jit import kernel
from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix
from dacore.models.base import Model
from dacore.models.dynamics import Dynamics, forecast, set_clock
from dacore.waits import part, waiting


@kernel
def _forecast(model: Dynamics, x: Matrix, start: int, steps: int) -> None:
    set_clock(model.stepping, start)
    forecast(model, x, steps)


def as_rows(states: Any, size: int) -> Array:
    """(member, state), or one state, as float64."""
    try:
        rows = np.ma.filled(np.ma.asarray(states, np.float64), np.nan)
    except (TypeError, ValueError):
        raise SpecError("states", "must be an array of numbers, as (member, state)") from None
    if rows.ndim not in (1, 2) or rows.shape[-1] != size or not rows.size:
        raise SpecError("states", f"has shape {rows.shape}; give (member, {size}), or ({size},)")
    return np.asarray(rows)


def advanced(model: Model, states: Any, steps: int, start: int) -> Array:
    """Without noise, as a new array of the same shape."""
    rows = as_rows(states, model.layout().size)
    x = np.array(np.atleast_2d(rows).T, order="C")
    with (
        waiting("Running the model.", after=2),
        part(0, 1, is_one_forecast=True),
        np.errstate(all="ignore"),
    ):
        _forecast(model.dynamics(x.shape[1], noisy=False), x, start, steps)
    return np.ascontiguousarray(x.T).reshape(rows.shape)
