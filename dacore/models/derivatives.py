"""Checking a tangent M and an adjoint M' against their step m, before a run trusts them.

differences         M v = (m(x + h v) - m(x - h v)) / 2h,  for the best of several h
adjoint identity    (M v)' g = v' (M' g)
"""

from collections.abc import Callable

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Vector
from dacore.models.base import DOUBLE_ROUNDING, SINGLE_ROUNDING
from dacore.models.propagator import Forecast, Propagator, shaped

_TRIES = 3  # states, of which one may lie on a kink, or outside the model's domain
# By the model's rounding: the sizes h, and the errors allowed in M and in the identity
_LIMITS = {
    DOUBLE_ROUNDING: ((1e-4, 1e-5, 1e-6, 1e-7), 1e-6, 1e-9),
    SINGLE_ROUNDING: ((3e-2, 1e-2, 3e-3, 1e-3), 2e-3, 1e-4),
}
_REMEDY = "It must be the exact derivative of one whole step, at the state where it starts"

Step = Callable[[Vector], Vector]


def _rounding(step: Step, x: Vector, v: Vector) -> float:
    """Over so short a way, a fourth difference holds nothing but rounding (Moré and Wild 2011)."""
    ends = np.array([step(x + 1e-6 * k * v) for k in range(9)])
    noise = np.median(np.abs(np.diff(ends, 4, axis=0)), axis=0)
    is_single = (noise > 1e-11 * np.maximum(np.abs(ends[0]), np.abs(v))).any()
    return SINGLE_ROUNDING if is_single else DOUBLE_ROUNDING


def _errors(
    propagator: Propagator, at: Forecast, step: Step, v: Vector, g: Vector, rounding: float
) -> tuple[float, float]:
    x, scale = at.states[0].copy(), np.abs(v) + np.abs(at.states[0]) + 1e-300
    Mv = shaped("tangent", propagator.tangent(at, v.copy()), v)
    Mg = shaped("adjoint", propagator.adjoint(at, g / scale), g)
    differences = ((step(x + h * v) - step(x - h * v)) / (2 * h) for h in _LIMITS[rounding][0])
    of_tangent = np.fmin.reduce(
        [
            np.linalg.norm((one - Mv) / scale) / np.linalg.norm((abs(one) + 1e-3 * abs(v)) / scale)
            for one in differences
        ]
    )
    of_adjoint = abs(Mv @ (g / scale) - v @ Mg) / (np.linalg.norm(Mv * g / scale) + 1e-300)
    return float(of_tangent), float(of_adjoint)


def examined(
    propagator: Propagator, forecast: Forecast, held: Callable[[Array], Array], checks: bool
) -> float:
    """The model's rounding near the forecast's state. Refuses derivatives that are wrong there."""
    random, mean = np.random.default_rng(0), forecast.states[0]
    scale = np.abs(mean) + 1e-3 * (np.abs(mean).mean() or 1.0)

    def step(x: Vector) -> Vector:
        end = propagator.advance(forecast._replace(states=x[None].copy()))
        return np.asarray(shaped("advance", end, forecast.states)[0], np.float64)

    found = []
    for _ in range(_TRIES):
        # Off the first estimate, whose symmetry could hide a wrong index
        x = held(mean + 0.1 * scale * random.uniform(-1, 1, len(mean)))
        v, g = scale * random.standard_normal(len(x)), random.standard_normal(len(x))
        rounding = _rounding(step, x, v)
        if not checks:
            return rounding
        if not np.isfinite(step(x)).all():  # which the run will report
            continue
        errors = _errors(propagator, forecast._replace(states=x[None]), step, v, g, rounding)
        if errors[0] <= _LIMITS[rounding][1] and errors[1] <= _LIMITS[rounding][2]:
            return rounding
        found.append((*errors, *_LIMITS[rounding][1:]))
    if not found:
        return DOUBLE_ROUNDING
    of_tangent, of_adjoint, most_of_tangent, most_of_adjoint = min(found)
    if not of_tangent <= most_of_tangent:
        problem = f"differs from differences of the step by {of_tangent:.2g} of its size"
        raise SpecError(
            "model.tangent", f"{problem}, where {most_of_tangent:g} is allowed. {_REMEDY}"
        )
    problem = f"fails the adjoint identity by {of_adjoint:.2g} of its size"
    remedy = "The tangent is right, and the adjoint must be its transpose"
    raise SpecError("model.adjoint", f"{problem}, where {most_of_adjoint:g} is allowed. {remedy}")
