"""The propagator of a `TorchModel`. A window is one graph, through which its adjoint goes back."""

import copy
import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from dacore.errors import SpecError, note_step
from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.models.function import WithStep
from dacore.models.propagator import Differentiable, Forecast, Trajectory
from dacore.spec.functions import keywords_of
from dacore.waits import report

_STEPS_BETWEEN_REPORTS = 256
_freezing = threading.Lock()


def frozen(step: Any) -> Any:
    """A module's copy in float64, which later training does not change."""
    if not isinstance(step, torch.nn.Module) or vars(step).get("is_frozen_by_dalab"):
        return step
    own = copy.deepcopy(step).cpu().double().eval().requires_grad_(False)
    vars(own)["is_frozen_by_dalab"] = True
    return own


_frozen_once = functools.cache(frozen)  # of a plug-in's own


def _as_tensors(value: Any, dtype: Any) -> Any:
    if type(value) in (dict, list, tuple):
        pairs = value.items() if isinstance(value, dict) else enumerate(value)
        inner = {key: _as_tensors(one, dtype) for key, one in pairs}
        return inner if isinstance(value, dict) else type(value)(inner.values())
    if isinstance(value, torch.nn.Module):
        return copy.deepcopy(frozen(value)).to(dtype)
    if not isinstance(value, np.ndarray | torch.Tensor):
        return value
    tensor = torch.as_tensor(value).detach().cpu()
    return tensor.to(dtype) if tensor.is_floating_point() else tensor


class ByTorch(Differentiable):
    def __init__(self, model: WithStep) -> None:
        self.model, self.step, self.asked = model, model.step, model.asked_for(model.step)
        self.takes_dt, self.is_batched = True, True
        if isinstance(model.step, torch.nn.Module):
            with _freezing:
                self.step = model.step if model.name == "function" else _frozen_once(model.step)
            others = keywords_of(model.step, 1) - model.parameters.keys()
            self.takes_dt = bool(others - {"t", "random"})
            self.asked = model.asked_for(model.step, 1 + self.takes_dt)
        self._use(torch.float64)

    def _use(self, dtype: Any) -> None:
        self.dtype, self.weights = dtype, _as_tensors(self.model.other_parameters(), dtype)

    def _called(self, x: Any, numbers: dict[str, Any], extras: dict[str, Any]) -> Any:
        own = {name: one.to(self.dtype) for name, one in numbers.items()}
        dt = (self.model.dt,) * self.takes_dt
        result = self.step(x.to(self.dtype), *dt, **(self.weights | own), **extras)
        if not isinstance(result, torch.Tensor) or result.shape != x.shape:
            got = tuple(result.shape) if isinstance(result, torch.Tensor) else type(result).__name__
            problem = f"must return a tensor of shape {tuple(x.shape)}, not {got}"
            raise SpecError("model.step", problem)
        return result.double()

    def stepped(self, x: Any, numbers: dict[str, Any], forecast: Forecast, k: int) -> Any:
        """One state. A function that holds a float32 network is given float32."""
        extras = {"t": (forecast.start + k) * forecast.dt, "random": forecast.random}
        extras = {name: extras[name] for name in self.asked}
        try:
            try:
                return self._called(x, numbers, extras)
            except RuntimeError as error:
                is_mixed = "double" in str(error).lower() and "float" in str(error).lower()
                if not (is_mixed and self.dtype == torch.float64):
                    raise
            self._use(torch.float32)
            return self._called(x, numbers, extras)
        except Exception as error:
            error.add_note("It was raised by the model's `step`.")
            note_step(error, forecast.start + k)
            raise

    def run(self, forecast: Forecast, x: Any, numbers: dict[str, Any]) -> Any:
        for k in range(forecast.steps):
            if k % _STEPS_BETWEEN_REPORTS == _STEPS_BETWEEN_REPORTS - 1:
                report(k / forecast.steps, of_forecast=True)
            x = self.stepped(x, numbers, forecast, k)
        return x

    def _for_each(self, function: Callable[..., Any], rows: Any, numbers: dict[str, Any]) -> Any:
        """In one batch, unless the function does what `vmap` cannot, such as an `if`."""
        if self.is_batched and len(rows) > 1 and "random" not in self.asked:
            axes = {name: 0 if one.ndim else None for name, one in numbers.items()}
            try:
                return torch.vmap(function, (0, axes or None))(rows, numbers)
            except RuntimeError:
                self.is_batched = False
        ends = []
        for member, row in enumerate(rows):
            own = {name: one[member] if one.ndim else one for name, one in numbers.items()}
            try:
                ends.append(function(row.clone(), own))
            except Exception as error:
                error.add_note(
                    f"That was for member {member}." if len(rows) > 1 else "That was for one state."
                )
                raise
        return torch.stack(ends)

    def advance(self, forecast: Forecast) -> Array:
        with torch.no_grad():
            states, run = _tensor(forecast.states), functools.partial(self.run, forecast)
            return np.asarray(self._for_each(run, states, numbers_of(forecast)).numpy())

    def trajectory(self, forecast: Forecast, times: Indices) -> Trajectory:
        return _Graph(self, forecast, times)

    def tangents(self, forecast: Forecast, perturbations: Matrix) -> Array:
        graph = _Graph(self, forecast, np.array([forecast.steps]))
        return np.asarray(perturbations @ _jacobian(graph.ends[0], graph.start).T)

    def slopes(self, forecast: Forecast) -> Matrix:
        with torch.enable_grad():
            values = _tensor(list(forecast.parameters.values())).requires_grad_()
            numbers = dict(zip(forecast.parameters, values, strict=True))
            end = self.run(forecast, _tensor(forecast.states[0]), numbers)
        return np.array([_pushed(end, values, unit) for unit in np.eye(len(values))])


def _tensor(value: Any) -> Any:
    return torch.tensor(value, dtype=torch.float64, device="cpu")


def numbers_of(forecast: Forecast) -> dict[str, Any]:
    return {
        name: _tensor(value) for name, value in {**forecast.parameters, **forecast.fields}.items()
    }


def _require_graph(end: Any) -> None:
    if not end.requires_grad:
        problem = "its result does not depend on its state in PyTorch's graph"
        raise SpecError("model.step", f"{problem}; use no NumPy, `detach` or `no_grad` in it")


def _pulled(ends: Any, start: Any, gradients: Any, **options: bool) -> Any:
    return torch.autograd.grad(ends, start, gradients, retain_graph=True, **options)[0]


def _pushed(ends: Any, start: Any, perturbation: Array) -> Array:
    """The adjoint is linear in its gradient, so its own adjoint is the tangent."""
    if not ends.requires_grad:  # as of a parameter that the step does not use
        return np.zeros(tuple(ends.shape))
    with torch.enable_grad():
        dummy = torch.zeros_like(ends, requires_grad=True)
        pulled = _pulled(ends, start, dummy, create_graph=True)
        return np.asarray(_pulled(pulled, dummy, _tensor(perturbation)).numpy())


def _jacobian(end: Any, start: Any) -> Matrix:
    units = torch.eye(len(end), dtype=torch.float64, device="cpu")
    try:
        return np.asarray(_pulled(end, start, units, is_grads_batched=True).numpy())
    except RuntimeError:
        return np.array([_pulled(end, start, unit).numpy() for unit in units])


class _Graph(Trajectory):
    def __init__(self, owner: ByTorch, forecast: Forecast, times: Indices) -> None:
        with torch.enable_grad():
            self.start, numbers = _tensor(forecast.states[0]).requires_grad_(), numbers_of(forecast)
            path = [self.start]
            for k in range(forecast.steps):
                path.append(owner.stepped(path[-1].clone(), numbers, forecast, k))
            _require_graph(path[-1])
            self.ends = [path[time] for time in times]
            self.stacked = torch.stack(self.ends)
        self.states = self.stacked.detach().numpy()

    def tangent(self, perturbation: Vector) -> Matrix:
        return _pushed(self.stacked, self.start, perturbation)

    def adjoint(self, gradients: Matrix) -> Vector:
        return np.asarray(_pulled(self.stacked, self.start, _tensor(gradients)).numpy())
