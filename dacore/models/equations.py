"""The specification of a model typed as equations."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dacore.errors import SpecError, quoted, suggest, within
from dacore.expressions.parser import names_in
from dacore.expressions.scope import MAX_NODES, FormulaText, check_name
from dacore.kernels.arrays import Array
from dacore.models.base import Integrator
from dacore.models.dynamics import Dynamics
from dacore.models.formulas import FormulaModel
from dacore.models.inputs import Input
from dacore.spec.base import AS_LIST, Positive, refuse_given
from dacore.spec.grid import Boundaries, Grid, Size

MAX_VARIABLES = 40
MAX_PARAMETERS = 100
MAX_TERMS = 100
MAX_INPUTS = 20


class Equations(FormulaModel):
    """Your own differential equations, or map. The tangent-linear and adjoint code are derived."""

    most_parts: ClassVar[int] = MAX_NODES

    name: Literal["equations"] = "equations"
    dt: Positive = Field(0.01, description="Length of a model step. Default 0.01, or 1 for a map.")
    integrator: Integrator | None = Field(  # type: ignore[assignment]
        "rk4", description="Time-stepping scheme. A map has none."
    )
    equations: dict[str, FormulaText] = Field(
        min_length=1,
        max_length=MAX_VARIABLES,
        description="Each variable's time derivative, in the order of the state.",
        examples=[{"x": "10 * (y - x)", "y": "x * (28 - z) - y", "z": "x * y - 8 / 3 * z"}],
    )
    parameters: dict[str, float] = Field(
        {}, max_length=MAX_PARAMETERS, description="Named constants. A sweep does not recompile."
    )
    terms: dict[str, FormulaText] = Field(
        {}, max_length=MAX_TERMS, description="Named parts of formulas."
    )
    inputs: dict[str, Input] = Field(
        {}, max_length=MAX_INPUTS, description="Known series: {times, values}, or {column}."
    )
    accumulate: Annotated[list[str] | None, AS_LIST] = Field(
        None,
        exclude_if=lambda names: names is None,
        description="Variables that start again from 0 after each observation time.",
    )
    kind: Literal["flow", "map"] = Field(
        "flow", description="A map's equations give the next step's values, not derivatives."
    )
    size: Size | None = Field(
        None,
        description="Makes each variable a field: 40, as in x[i+1], or [64, 32], as in x[i,j+1].",
    )
    boundary: Boundaries | None = Field(
        None, description="periodic (default), zero or mirror: one for all axes, or one for each."
    )
    _resets: tuple[int, ...] = (0, 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size is None:
            refuse_given(self, ("boundary",), "without a grid, which `size` gives")
        elif self.size == 1:
            raise SpecError("size", "must be at least 2; leave it out for a model without a grid")
        self._complete_stepping()
        taken: set[str] = set()
        for section in ("equations", "parameters", "terms", "inputs"):
            for name in getattr(self, section):
                with within(f"{section}.{name[:40]}"):
                    check_name(name, taken)
                taken.add(name)
        for name in (name for name in self.accumulated() if name not in self.equations):
            advice = suggest(name, self.equations)
            raise SpecError("accumulate", f"there is no variable {quoted(name)}; {advice}")
        self.system()
        return self

    def _complete_stepping(self) -> None:
        if self.kind == "flow":
            self.integrator = self.integrator or "rk4"
            return
        if "integrator" in self.model_fields_set:
            refuse_given(self, ("integrator",), "on a map")
        self.integrator, self.dt = None, self.dt if "dt" in self.model_fields_set else 1.0

    def check_unused(self, operator: Iterable[str]) -> None:
        used, texts = set[str](), [*self.equations.values(), *operator, *self.noise_formulas()]
        while texts:
            new = names_in(texts.pop()) - used
            texts += [self.terms[name] for name in new & self.terms.keys()]
            used |= new
        for section in ("terms", "parameters", "inputs"):
            for name in (name for name in getattr(self, section) if name not in used):
                raise SpecError(f"{section}.{name}", "appears in no equation; use it or remove it")

    def accumulated(self) -> list[str]:
        return self.accumulate or []

    def reset_at(self, steps: Array) -> None:
        self._resets = tuple(steps.tolist())

    def dynamics(self, members: int = 1, *, noisy: bool = True) -> Dynamics:
        dynamics = super().dynamics(members, noisy=noisy)
        if not self.accumulate:
            return dynamics
        sums = [list(self.equations).index(name) for name in self.accumulate]
        return dynamics._replace(accumulated=np.array(sums), resets=np.array(self._resets))

    def right_hand_side(self) -> dict[str, str]:
        return self.equations

    def grid(self) -> Grid | None:
        return None if self.size is None else Grid.of(self.size, self.boundary)

    def named_parameters(self) -> dict[str, float]:
        return dict(sorted(self.parameters.items()))

    def named_terms(self) -> dict[str, str]:
        return self.terms

    def named_inputs(self) -> dict[str, Input]:
        return dict(sorted(self.inputs.items()))

    def with_parameters(self, values: dict[str, float]) -> Self:
        return self.model_copy(update={"parameters": self.parameters | values})
