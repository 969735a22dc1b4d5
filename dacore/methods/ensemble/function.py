"""A filter whose analysis is a Python function, which the compiled cycle calls back."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainSerializer

from dacore.compiler.callbacks import Callback
from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.kernels.roots import Root, as_matrix
from dacore.methods.base import RunContext
from dacore.methods.ensemble.analysis import (
    NO_ANALYSIS,
    NOT_CONFIGURED,
    Analysis,
    Configured,
)
from dacore.methods.ensemble.filter import Filter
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
        """R, (observation, observation)."""
        present = self._weight > 0
        if len(self._correlation[0]) < 2:
            return np.diag(self._weight**-2.0)
        root = as_matrix(Root(*self._correlation))[present] / self._weight[present, None]
        return np.asarray(root @ root.T)


class _Analysis:
    """What `analyse_in_python` calls. The arrays are copies, so a `Step` may be kept."""

    def __init__(self, analyse: Callable[[Step], Any], random: Random) -> None:
        self.analyse, self.random = analyse, random

    def __call__(
        self,
        members: Matrix,
        cycle: int,
        predicted: Matrix,
        values: Vector,
        tapers: Matrix,
        weight: Vector,
        starts: Indices,
        entries: Vector,
    ) -> Any:
        step = Step()
        step.members, step.predicted, step.values = members, predicted, values
        step.taper, step.random, step.cycle = tapers if len(tapers) else None, self.random, cycle
        step._weight, step._correlation = weight, (starts, entries)
        try:
            result = self.analyse(step)
        except Exception as error:
            error.add_note(f"It was raised by the FunctionFilter's `analyse`, in cycle {cycle}.")
            raise
        if np.shape(result) != members.shape:
            got = "None" if result is None else f"shape {np.shape(result)}"
            remedy = f"return (member, state), here {members.shape}"
            raise SpecError("method.analyse", f"returned {got} in cycle {cycle}; {remedy}")
        if np.iscomplexobj(result):
            problem = f"returned complex numbers in cycle {cycle}"
            remedy = "use eigh for a symmetric matrix, or `.real`"
            raise SpecError("method.analyse", f"{problem}; {remedy}")
        return result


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
        """With R and the taper as dense matrices."""
        dense = observed * (observed + (2 * layout.size if self.localization else 0))
        return super().workspace(layout, observed, window, interval) + dense

    def analyses(self, setting: RunContext) -> tuple[Analysis, Configured]:
        """Its analysis is neither of the compiled kinds, but a call into Python."""
        analysis = _Analysis(functools.partial(self.analyse, **self.parameters), setting.random)
        return NO_ANALYSIS, NOT_CONFIGURED._replace(in_python=Callback(analysis))
