"""The propagator of a `FunctionModel`. Its functions never meet a state that has overflowed."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dacore.errors import SpecError, note_step
from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.models.propagator import Differentiable, Forecast, Trajectory
from dacore.waits import report

if TYPE_CHECKING:
    from dacore.models.function import FunctionModel

_STEPS_BETWEEN_REPORTS = 256


class ByFunction(Differentiable):
    def __init__(self, model: "FunctionModel") -> None:
        self.model, self.others = model, model.other_parameters()
        functions = {"step": model.step, "tangent": model.tangent, "adjoint": model.adjoint}
        self.functions = {
            name: (function, model.asked_for(function, 2 if name == "step" else 3))
            for name, function in functions.items()
            if function
        }

    def call(self, name: str, forecast: Forecast, step: int, who: str, *arrays: Array) -> Array:
        """One of the functions, that many steps into the forecast, which has `who`'s parameters."""
        function, asked = self.functions[name]
        keywords: dict[str, Any] = self.others | forecast.parameters
        if asked:
            extras = {"t": (forecast.start + step) * forecast.dt, "random": forecast.random}
            keywords |= {key: extras[key] for key in asked}
        try:
            result = np.asarray(function(*arrays, forecast.dt, **keywords), dtype=np.float64)
        except Exception as error:
            error.add_note(f"It was raised by the model's `{name}`, for {who}.")
            if "random" in asked and forecast.random is None:
                error.add_note("`random` is None, as this method wants a forecast without noise.")
            note_step(error, forecast.start + step)
            raise
        if result.shape != arrays[0].shape:
            shapes = f"must return shape {arrays[0].shape}, not {result.shape}"
            raise SpecError(f"model.{name}", shapes)
        return result

    def for_rows(self, forecast: Forecast, count: int, rows: Any = slice(None)) -> Forecast:
        """With the parameters that a call on these rows, of that many, takes."""
        if not self.model.vectorized_parameters:
            return forecast
        columns = {
            name: np.broadcast_to(value, count)[rows, None].copy()
            for name, value in forecast.parameters.items()
        }
        fields = {name: field[rows] for name, field in forecast.fields.items()}
        return forecast._replace(parameters={**columns, **fields})

    def _together(self, forecast: Forecast, states: Matrix, who: str) -> Matrix:
        for step in range(forecast.steps):
            if step % _STEPS_BETWEEN_REPORTS == _STEPS_BETWEEN_REPORTS - 1:
                report(step / forecast.steps, of_forecast=True)
            if np.isfinite(states).all():
                given = states.copy() if step else states  # as the function may keep its result
                states = self.call("step", self.for_rows(forecast, len(states)), step, who, given)
            elif (finite := np.isfinite(states).all(axis=1)).any():
                own, states = self.for_rows(forecast, len(states), finite), states.copy()
                states[finite] = self.call("step", own, step, who, states[finite])
        return states

    def _alone(self, forecast: Forecast, state: Vector, who: str) -> Vector:
        if self.model.vectorized:
            return np.asarray(self._together(forecast, state[None], who)[0])
        for step in range(forecast.steps):
            if step % _STEPS_BETWEEN_REPORTS == _STEPS_BETWEEN_REPORTS - 1:
                report(step / forecast.steps, of_forecast=True)
            if not np.isfinite(state).all():
                break
            state = self.call("step", forecast, step, who, state)
        return state

    def advance(self, forecast: Forecast) -> Array:
        states, parameters = forecast.states, forecast.parameters
        differ = [name for name, value in parameters.items() if type(value) is not float]
        if self.model.vectorized_parameters or (
            self.model.vectorized and not (differ or forecast.fields)
        ):
            return self._together(
                forecast, states, "all members at once" if len(states) > 1 else "one state"
            )
        for member in range(len(states)):
            own: Any = {name: float(np.asarray(parameters[name])[member]) for name in differ}
            own |= {name: field[member] for name, field in forecast.fields.items()}
            who = f"member {member}" if len(states) > 1 else "one state"
            states[member] = self._alone(
                forecast._replace(parameters=parameters | own), states[member].copy(), who
            )
        return states

    def trajectory(self, forecast: Forecast, times: Indices) -> Trajectory:
        return _ByStep(self, forecast, times)

    def tangents(self, forecast: Forecast, perturbations: Matrix) -> Array:
        if not self.model.vectorized:
            return super().tangents(forecast, perturbations)
        whole = _ByStep(self, forecast, np.array([forecast.steps]))
        for step in range(forecast.steps):
            perturbations = whole.applied("tangent", step, perturbations)
        return perturbations


class _ByStep(Trajectory):
    def __init__(self, owner: ByFunction, forecast: Forecast, times: Indices) -> None:
        self.owner, self.forecast, self.times = owner, forecast, times
        self.path = np.empty((forecast.steps + 1, forecast.states.shape[1]))
        self.path[0] = forecast.states[0]
        for step in range(forecast.steps):
            self.path[step + 1] = self.applied("step", step)[0]
        self.states = self.path[times]

    def applied(self, name: str, step: int, *rows: Matrix) -> Matrix:
        """A function at this step's state, and for each of any rows."""
        owner, count = self.owner, len(rows[0]) if rows else 1
        arrays = self.path[step : step + 1].repeat(count, axis=0), *(one.copy() for one in rows)
        if not np.isfinite(self.path[step]).all():
            return np.full_like(arrays[0], np.nan)
        if owner.model.vectorized:
            return owner.call(
                name, owner.for_rows(self.forecast, count), step, "one state", *arrays
            )
        return owner.call(name, self.forecast, step, "one state", *(one[0] for one in arrays))[None]

    def tangent(self, perturbation: Vector) -> Matrix:
        path = [perturbation[None]]
        for step in range(self.forecast.steps):
            path.append(self.applied("tangent", step, path[-1]).copy())
        return np.concatenate(path)[self.times]

    def adjoint(self, gradients: Matrix) -> Vector:
        forcing = by_step(gradients, self.times)
        g = forcing[-1:]
        for step in range(self.forecast.steps - 1, -1, -1):
            g = self.applied("adjoint", step, g) + forcing[step]
        return np.asarray(g[0])


def by_step(gradients: Matrix, times: Indices) -> Matrix:
    """Those at these times, as a row for every step from 0."""
    forcing = np.zeros((times[-1] + 1, gradients.shape[1]))
    for time, gradient in zip(times.tolist(), gradients, strict=True):
        forcing[time] += gradient
    return forcing
