"""A filter whose analysis is a Python function, which the compiled cycle calls back."""

import functools
import itertools
import math
import weakref
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numba import objmode
from pydantic import Field, PlainSerializer

from dacore.compiler.jit import pointer
from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.kernels.roots import Root, as_matrix
from dacore.methods.base import RunContext
from dacore.methods.ensemble.analysis import (
    NO_ANALYSIS,
    Analysis,
    AnalysisContext,
    Configured,
)
from dacore.methods.ensemble.filter import Filter
from dacore.observing.batch import Batch
from dacore.observing.tapers import Taper, is_localised, weight_on_row
from dacore.spec.layout import Layout


class Step:
    """What a `FunctionFilter`'s analysis is given. Missing observations have been dropped."""

    members: Matrix  # (member, state), after prior inflation; estimated parameters come last
    predicted: Matrix  # (member, observation)
    values: Vector
    taper: Matrix | None  # (state, observation), if the filter is localised
    random: Random
    cycle: int  # from 1
    _weight: Vector
    _correlation: tuple[Indices, Vector]

    @functools.cached_property
    def error_covariance(self) -> Matrix:
        present = self._weight > 0
        if len(self._correlation[0]) < 2:
            return np.diag(self._weight**-2.0)
        root = as_matrix(Root(*self._correlation))[present] / self._weight[present, None]
        return np.asarray(root @ root.T)


_numbers = itertools.count()
# Compiled code can hold a number, but no function.
_analyses: dict[int, tuple[Callable[[Step], Any], Random]] = {}


def _call(
    number: int,
    cycle: int,
    members: Matrix,
    seen: Matrix,
    tapers: Matrix,
    weight: Vector,
    starts: Indices,
    entries: Vector,
) -> None:
    """The last row of `seen` holds the observations' values."""
    (analyse, random), step = _analyses[number], Step()
    step.members, step.predicted, step.values = members, seen[:-1], seen[-1]
    step.taper, step.random, step.cycle = tapers if len(tapers) else None, random, cycle
    step._weight, step._correlation = weight, (starts, entries)
    try:
        result = analyse(step)
    except Exception as error:
        error.add_note(f"It was raised by the FunctionFilter's `analyse`, in cycle {cycle}.")
        raise
    if getattr(result, "shape", None) != members.shape and np.shape(result) != members.shape:
        got = "None" if result is None else f"shape {np.shape(result)}"
        problem = f"returned {got} in cycle {cycle}"
        raise SpecError(
            "method.analyse", f"{problem}; return (member, state), here {members.shape}"
        )
    if np.iscomplexobj(result):
        problem = f"returned complex numbers in cycle {cycle}"
        raise SpecError("method.analyse", f"{problem}; use eigh for a symmetric matrix, or `.real`")
    members[:] = result


def _analyse(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    size, N, count = context.size, x.shape[1], 0
    for precision in batch.weight:
        count += precision > 0.0
    members, seen = np.empty((N, size)), np.empty((N + 1, count))
    tapers, k = np.empty((size if is_localised(taper) else 0, count)), 0
    for i in range(len(batch.value)):
        if batch.weight[i] > 0.0:
            left, right, share = batch.left[i], batch.right[i], batch.fraction[i]
            for j in range(N):
                near = mean[left] + x[left, j]
                seen[j, k] = near + share * (mean[right] + x[right, j] - near)
            for row in range(len(tapers)):
                tapers[row, k] = weight_on_row(taper, batch, i, row)
            seen[N, k], k = batch.value[i], k + 1
    for j in range(N):
        for row in range(size):
            members[j, row] = mean[row] + x[row, j]
    number, cycle, weight = int(context.settings[0]), context.cycle, batch.weight
    starts, entries = batch.correlation
    with objmode():
        _call(number, cycle, members, seen, tapers, weight, starts, entries)
    for row in range(size):
        total = 0.0
        for j in range(N):
            total += members[j, row]
        mean[row] = total / N
        for j in range(N):
            x[row, j] = members[j, row] - mean[row]
    return math.nan


def _for_json(value: Any) -> Any:
    """An argument may be any object, and a saved result can only name it."""
    return value if type(value) in (bool, int, float, str, type(None)) else repr(value)[:200]


_Argument = Annotated[Any, PlainSerializer(_for_json, when_used="json")]


class FunctionFilter(Filter):
    """A filter whose analysis is `analyse(step, **parameters) -> members`, on NumPy arrays."""

    localises_on_any_grid: ClassVar[bool] = True
    localises_correlated_errors: ClassVar[bool] = True

    name: Literal["function"] = "function"
    analyse: Annotated[
        Callable[..., Any],
        PlainSerializer(lambda given: getattr(given, "__qualname__", "function"), when_used="json"),
    ]
    parameters: dict[str, _Argument] = Field({}, description="Keyword arguments of `analyse`.")

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        dense = observed * (observed + layout.size * bool(self.localization))
        return super().workspace(layout, observed, window, interval) + dense

    def analyses(self, setting: RunContext) -> tuple[Analysis, Configured]:
        settings = np.array([number := next(_numbers)], np.float64)
        _analyses[number] = functools.partial(self.analyse, **self.parameters), setting.random
        weakref.finalize(settings, _analyses.pop, number)
        return NO_ANALYSIS, Configured(pointer(_analyse, python=True), settings)
