"""The propagator of a `JaxModel`: one call for a forecast of all members, or for a whole window."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Indices, Matrix, Stack, Vector
from dacore.models.by_function import by_step
from dacore.models.function import WithStep
from dacore.models.propagator import Differentiable, Forecast, Trajectory
from dacore.spec.functions import described
from dacore.waits import report

_MOST_WORK = 2**24  # elements times steps in one call, between which a run can be interrupted
_PATH_STEPS = 256  # of each call that makes a truth, so that it compiles once


class _Compiled:
    """The jitted functions of one step function. `given` is (numbers, weights, start, fields)."""

    def __init__(
        self,
        step: Callable[..., Any],
        dt: float,
        names: tuple[str, ...],
        asked: frozenset[str],
        fixed: Any,
    ) -> None:
        self.function, self.dt, self.names, self.asked, self.fixed = step, dt, names, asked, fixed
        self.advance = jax.jit(self._advance, static_argnums=4)
        self.path = jax.jit(self._path, static_argnums=2)
        self.some_steps = jax.jit(self._some_steps, static_argnums=3)
        self.push, self.pull = jax.jit(self._push), jax.jit(self._pull)
        self.fit = jax.jit(self._fit, static_argnums=4)
        self.tangents, self.slopes = jax.jit(self._tangents), jax.jit(self._slopes)

    def _step(self, x: Any, given: Any, k: Any, key: Any = None) -> Any:
        numbers, arrays, start, fields = given
        time = None if start is None else (start + k) * self.dt
        extras = {"t": time, "random": None if key is None else jax.random.fold_in(key, k)}
        keywords = _joined(self.fixed, arrays) | dict(zip(self.names, numbers, strict=True))
        result = self.function(
            x, self.dt, **(keywords | fields), **{name: extras[name] for name in self.asked}
        )
        if jnp.shape(result) != x.shape:
            raise SpecError("model.step", f"must return shape {x.shape}, not {jnp.shape(result)}")
        return jnp.asarray(result, x.dtype)

    def fingerprint(self, size: int, weights: list[Any]) -> bytes:
        """Of what it computes now, as a global that the function reads may have changed."""
        given: Any = np.ones(len(self.names)), weights, 0, {}
        key = jax.random.key(0) if "random" in self.asked else None
        traced = jax.make_jaxpr(self._step)(np.ones(size), given, 0, key)
        return hashlib.sha256(f"{traced} {described(traced.consts)}".encode()).digest()

    def _run(self, x: Any, given: Any, steps: Any, key: Any = None) -> Any:
        if steps is None:
            return self._step(x, given, 0, key)
        return jax.lax.fori_loop(0, steps, lambda k, x: self._step(x, given, k, key), x)

    def _advance(self, states: Any, given: Any, steps: Any, seed: Any, differ: bool) -> Any:
        """`steps` is None for one. If the members `differ`, the numbers have a row for each."""
        keys = None if seed is None else jax.random.split(jax.random.key(seed), len(states))
        axes = 0, (0 if differ else None, None, None, 0), None, None if seed is None else 0
        return jax.vmap(self._run, axes)(states, given, steps, keys)

    def _path(self, x: Any, given: Any, steps: int) -> Any:
        """The state at every step, from 0."""

        def onwards(x: Any, k: Any) -> Any:
            return self._step(x, given, k), x

        end, path = jax.lax.scan(onwards, x, jnp.arange(steps))
        return jnp.concatenate([path, end[None]])

    def _some_steps(self, x: Any, given: Any, steps: Any, most: int) -> Any:
        """The same, with room for the `most`."""

        def onwards(k: Any, path: Any) -> Any:
            return path.at[k + 1].set(self._step(path[k], given, k))

        return jax.lax.fori_loop(0, steps, onwards, jnp.zeros((most + 1, len(x))).at[0].set(x))

    def _push(self, path: Any, given: Any, dx: Any) -> Any:
        def onwards(dx: Any, at: Any) -> Any:
            return jax.jvp(lambda x: self._step(x, given, at[1]), (at[0],), (dx,))[1], dx

        end, changes = jax.lax.scan(onwards, dx, (path[:-1], jnp.arange(len(path) - 1)))
        return jnp.concatenate([changes, end[None]])

    def _pull(self, path: Any, given: Any, forcing: Any) -> Any:
        def back(g: Any, at: Any) -> Any:
            return jax.vjp(lambda x: self._step(x, given, at[1]), at[0])[1](g)[0] + at[2], None

        along = path[:-1], jnp.arange(len(path) - 1), forcing[:-1]
        return jax.lax.scan(back, forcing[-1], along, reverse=True)[0]

    def _fit(self, x: Any, given: Any, pull: Any, times: Any, steps: int) -> Any:
        """The path, and in one more row the gradient."""
        path, back = jax.vjp(lambda x: self._path(x, given, steps), x)
        forcing = jnp.zeros_like(path).at[times].add(pull[1] - pull[0] * path[times])
        return jnp.concatenate([path, back(forcing)[0][None]])

    def _tangents(self, x: Any, given: Any, steps: Any, rows: Any) -> Any:
        return jax.vmap(lambda dx: jax.jvp(lambda x: self._run(x, given, steps), (x,), (dx,))[1])(
            rows
        )

    def _slopes(self, x: Any, given: Any) -> Any:
        return jax.jacfwd(lambda numbers: self._step(x, (numbers, *given[1:]), 0))(given[0]).T


def _is_array(leaf: Any) -> bool:
    return hasattr(leaf, "shape") and hasattr(leaf, "dtype")


def _split(weights: dict[str, Any]) -> tuple[Any, list[Any]]:
    """Into what is compiled in, and the arrays, which are arguments."""
    leaves, shape = jax.tree.flatten(weights)
    others = tuple(None if _is_array(leaf) else leaf for leaf in leaves)
    return (shape, others), [leaf for leaf in leaves if _is_array(leaf)]


def _joined(fixed: Any, arrays: list[Any]) -> dict[str, Any]:
    (shape, others), remaining = fixed, iter(arrays)
    return dict(shape.unflatten([next(remaining) if one is None else one for one in others]))


class _Same:
    """A function as a key of the cache, whether or not it can be hashed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.function is self.function


@functools.lru_cache(maxsize=16)
def _compiled(step: _Same, fingerprint: bytes, *settings: Any) -> _Compiled:
    return _Compiled(step.function, *settings)


def _in_double(array: Any) -> Any:
    is_real = jnp.issubdtype(array.dtype, jnp.floating)
    return jnp.asarray(array, jnp.float64 if is_real else None)


class ByJax(Differentiable):
    def __init__(self, model: WithStep) -> None:
        fixed, arrays = _split(model.other_parameters())
        names, self.asked = tuple(model.named_parameters()), frozenset(model.asked_for(model.step))
        self.weights = self.call(lambda: list(map(_in_double, arrays)))
        settings, size = (float(model.dt), names, self.asked, fixed), model.layout().size
        fingerprint = self.call(_Compiled(model.step, *settings).fingerprint, size, self.weights)
        self.compiled = _compiled(_Same(model.step), fingerprint, *settings)
        self.numbers: tuple[list[Any], Any] = ([None], None)  # the last, and the same on the device

    @staticmethod
    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with jax.enable_x64(True):  # in this thread alone
                return function(*arguments)
        except Exception as error:
            error.add_note(
                "It was raised by the model's `step`, which JAX runs for all members at once."
            )
            raise

    def given(self, forecast: Forecast) -> tuple[Any, ...]:
        values: list[Any] = list(forecast.parameters.values())
        if _differ(forecast):
            numbers: Any = np.transpose(np.broadcast_arrays(*values))
        else:
            if values != self.numbers[0]:
                self.numbers = values, self.call(jnp.asarray, np.array(values, np.float64))
            numbers = self.numbers[1]
        return (
            numbers,
            self.weights,
            forecast.start if "t" in self.asked else None,
            {**forecast.fields},
        )

    def advance(self, forecast: Forecast) -> Array:
        states, stretch = forecast.states, max(_MOST_WORK // forecast.states.size, 1)
        differ = _differ(forecast)
        for done in range(0, forecast.steps, stretch):
            if done:
                report(done / forecast.steps, of_forecast=True)
                forecast = forecast._replace(start=forecast.start + stretch)
            steps, random = min(stretch, forecast.steps - done), forecast.random
            seed = random.integers(2**63) if random and "random" in self.asked else None
            arguments = self.given(forecast), None if steps == 1 else steps, seed, differ
            states = np.asarray(self.call(self.compiled.advance, states, *arguments))
        return states

    def trajectory(self, forecast: Forecast, times: Indices) -> Trajectory:
        given = self.given(forecast)
        path = self.call(self.compiled.path, forecast.states[0], given, forecast.steps)
        return _Scanned(self, given, np.asarray(path), times)

    def fitted(self, forecast: Forecast, times: Indices, pull: Stack) -> tuple[Trajectory, Vector]:
        given, x = self.given(forecast), forecast.states[0]
        rows = np.asarray(self.call(self.compiled.fit, x, given, pull, times, forecast.steps))
        return _Scanned(self, given, rows[:-1], times), rows[-1]

    def states_at(self, forecast: Forecast, times: Indices) -> Matrix | None:
        """By one compiled loop, so that no bit depends on where a block ends."""
        x, length = forecast.states[0], min(_PATH_STEPS, max(2**18 // forecast.states.size, 1))
        if "random" in self.asked:
            return None
        found = np.empty((len(times), len(x)))
        for done in range(0, forecast.steps, length):
            report(done / forecast.steps, of_forecast=len(times) == 1)
            given, steps = (
                self.given(forecast._replace(start=forecast.start + done)),
                min(length, forecast.steps - done),
            )
            path = np.asarray(self.call(self.compiled.some_steps, x, given, steps, length))
            first, stop = np.searchsorted(times, [done, done + steps + 1])
            found[first:stop], x = path[times[first:stop] - done], path[steps]
        return found

    def tangents(self, forecast: Forecast, perturbations: Matrix) -> Array:
        arguments = forecast.states[0], self.given(forecast), forecast.steps, perturbations
        return np.asarray(self.call(self.compiled.tangents, *arguments))

    def slopes(self, forecast: Forecast) -> Matrix:
        return np.asarray(self.call(self.compiled.slopes, forecast.states[0], self.given(forecast)))


def _differ(forecast: Forecast) -> bool:
    return np.ndarray in map(type, forecast.parameters.values())


class _Scanned(Trajectory):
    def __init__(self, owner: ByJax, given: Any, path: Matrix, times: Indices) -> None:
        self.owner, self.given, self.path, self.times = owner, given, path, times
        self.states = path[times]

    def tangent(self, perturbation: Vector) -> Matrix:
        changes = self.owner.call(self.owner.compiled.push, self.path, self.given, perturbation)
        return np.asarray(changes)[self.times]

    def adjoint(self, gradients: Matrix) -> Vector:
        forcing = by_step(gradients, self.times)
        return np.asarray(self.owner.call(self.owner.compiled.pull, self.path, self.given, forcing))
