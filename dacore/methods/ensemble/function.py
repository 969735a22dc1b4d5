"""A filter whose analysis is a Python function, which the compiled cycle calls back."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainSerializer, field_validator

from dacore.compiler.callbacks import Callback
from dacore.errors import SpecError, quoted, suggest
from dacore.kernels.arrays import Array, Indices, Matrix, Vector
from dacore.methods.base import Ranges, RunContext, ValidationContext
from dacore.methods.ensemble.analysis import (
    NO_ANALYSIS,
    NOT_CONFIGURED,
    Analysis,
    Configured,
)
from dacore.methods.ensemble.filter import AnalysisWithMemory, Filter
from dacore.methods.ensemble.smoother import Smoother
from dacore.methods.ensemble.step import Step as Step
from dacore.models import Model
from dacore.spec.base import Integer
from dacore.spec.layout import Layout
from dacore.spec.reading import plain


def _as_kept(name: Any, value: Any) -> Array:
    """As a checkpoint would give it back, so that no result depends on whether there was one."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if not (isinstance(name, str) and name.isidentifier() and array.dtype.kind in "biufc"):
        problem = f"step.state[{quoted(name)}] cannot be saved"
        raise SpecError("method.analyse", f"{problem}; keep arrays or numbers, under plain names")
    return array


class _Analysis(AnalysisWithMemory):
    """What `analyse_in_python` calls. The arrays are copies, so a `Step` may be kept."""

    def __init__(self, analyse: Callable[[Step], Any], setting: RunContext) -> None:
        super().__init__()
        self.analyse, self.random, self.model = analyse, setting.random, setting.model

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
        step.state, step._model, step._block = dict(self.memory), self.model, self.block
        try:
            result = self.analyse(step)
        except Exception as error:
            error.add_note(f"It was raised by the FunctionFilter's `analyse`, in cycle {cycle}.")
            raise
        if step.state or self.memory:
            kept = {name: _as_kept(name, value) for name, value in step.state.items()}
            self.memory.clear()
            self.memory.update(kept)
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


class FunctionFilter(Smoother):
    """A filter whose analysis is `analyse(step, **parameters) -> members`, on NumPy arrays."""

    localises_on_any_grid: ClassVar[bool] = True
    localises_correlated_errors: ClassVar[bool] = True

    name: Literal["function"] = "function"
    analyse: Annotated[
        Callable[..., Any],
        PlainSerializer(lambda given: getattr(given, "__qualname__", "function"), when_used="json"),
    ]
    parameters: dict[str, _Argument] = Field({}, description="Keyword arguments of `analyse`.")
    lag: Integer | None = Field(
        None,
        ge=1,
        exclude_if=lambda lag: lag is None,
        description="Smooth: `members` also holds every step back to this many cycles earlier.",
    )
    ranges: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(
        {},
        exclude_if=lambda ranges: not ranges,
        description="[low, high] for each of `parameters` that `tune: auto` is to search.",
    )

    @field_validator("ranges", mode="before")
    @classmethod
    def _as_lists(cls, given: Any) -> Any:
        return plain(given)

    def model_post_init(self, context: Any) -> None:
        for name, (low, high) in self.ranges.items():
            if name not in self.parameters:
                advice = suggest(name, self.parameters) if self.parameters else "add it there"
                raise SpecError(f"ranges.{name[:40]}", f"is not in `parameters`; {advice}")
            if not low < high:
                raise SpecError(f"ranges.{name}", "leaves no room; give the low end first")

    @property
    def smooths(self) -> bool:  # type: ignore[override]
        """Whether it has a `lag`."""
        return self.lag is not None

    def complete(self, situation: ValidationContext) -> None:
        """Without a `lag` it stays a filter."""
        Filter.complete(self, situation)

    def tuning_ranges(self, model: Model) -> Ranges:
        """Those of any filter, and its `ranges`."""
        own = {f"parameters.{name}": (low, high) for name, (low, high) in self.ranges.items()}
        return super().tuning_ranges(model) | own

    def left_untuned(self) -> list[str]:
        """Its numbers that have no range."""
        numbers = (name for name, value in self.parameters.items() if type(value) in (int, float))
        return [f"parameters.{name}" for name in numbers if name not in self.ranges]

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        """With R and the taper as dense matrices."""
        rows = layout.size * (1 + self.smooths * (self.lag_length + 1) * interval)
        dense = observed * (observed + (2 * rows if self.localization else 0))
        return super().workspace(layout, observed, window, interval) + dense

    def analyses(self, setting: RunContext) -> tuple[Analysis, Configured]:
        """Its analysis is neither of the compiled kinds, but a call into Python."""
        analysis = _Analysis(functools.partial(self.analyse, **self.parameters), setting)
        predicted = setting.quantities.layout.size if setting.quantities else 0
        settings = np.array([predicted] * self.smooths, np.float64)
        return NO_ANALYSIS, NOT_CONFIGURED._replace(settings=settings, in_python=Callback(analysis))
