"""What every model's specification provides."""

import functools
import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field

from dacore.compiler.jit import uncompiled
from dacore.errors import SpecError
from dacore.kernels.allocation import zeros
from dacore.kernels.arrays import Array, Stack
from dacore.kernels.lanes import WIDTH
from dacore.kernels.roots import NO_ROOT, Root
from dacore.models.dynamics import SCRATCH, Dynamics, Kernels, Linearisation, Stepping
from dacore.models.halos import STAGGER, extent_of
from dacore.models.inputs import Input, table_of_inputs
from dacore.spec.base import Positive, Section
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout
from dacore.spec.registry import Registry

Integrator = Literal["rk4", "heun"]
# lead and weight of each stage, as in `Stepping`
SCHEMES = {
    "rk4": ((0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    "heun": ((1.0, 0.0), (0.5, 0.5)),
}
DOUBLE_ROUNDING, SINGLE_ROUNDING = 2.0**-52, 2.0**-23
_LARGE, _CACHED = 20_000, 2**13  # numbers: in an ensemble, and in a group of it


def _refuse_integrator(given: Any) -> None:
    if given is not None:
        raise SpecError("", "this model has a step of its own, and no choice of scheme; remove it")


NoIntegrator = Annotated[
    None, BeforeValidator(_refuse_integrator), Field(json_schema_extra={"x-refused": True})
]
"""The type of `integrator` in a model that has a step of its own, and so refuses that key."""


Bounds = dict[str, Annotated[list[float | None], Field(min_length=2, max_length=2)]]


class Defaults(NamedTuple):
    """Settings that make a sensible experiment on a model."""

    every: int = 5
    members: int = 20
    cycles: int = 1000
    observed: tuple[str, ...] | None = None
    observation_std: Any = 1.0
    initial_std: Any = 1.0
    background_std: Any = 1.0
    spinup_steps: int = 1000
    half_width: float | None = None  # for a method that must localise
    tracks: int | None = None
    # If set, members are states of one free run, this many steps apart, and a run starts there.
    member_spacing: int | None = None


@functools.cache
def _float_keys(kind: type[Section]) -> list[str]:
    return [k for k, field in kind.model_fields.items() if field.annotation is float and k != "dt"]


class Model(Section):
    """A dynamical model. A subclass gives its layout, parameters, kernels and a first state."""

    defaults: ClassVar[Defaults] = Defaults()
    has_adjoint: ClassVar[bool] = True
    adjoint_remedy: ClassVar[str] = ""  # how a user could give it one
    substeps: ClassVar[int] = 1
    conserved: ClassVar[tuple[str, ...]] = ()
    non_negative: ClassVar[tuple[str, ...]] = ()
    allows_offsets: ClassVar[bool] = True  # in an observation operator
    vanishes_at_edges: ClassVar[bool] = False  # so that a correlated B must too
    forecasts_elsewhere: ClassVar[bool] = False  # so that its propagator may raise `Pending`
    # Then it is stopped at observation times alone, and gets its noise and bounds there.
    takes_whole_intervals: ClassVar[bool] = False

    name: str
    dt: Positive = Field(0.01, description="Length of a model step.")
    integrator: Integrator = Field("rk4", description="Time-stepping scheme.")
    noise: Covariance | None = Field(
        None, description="Q: added after every step to the truth and to ensemble members."
    )
    bounds: Bounds | None = Field(
        None,
        description="[low, high] for any variable, or null for no limit. They hold after every "
        "step and analysis.",
    )

    def layout(self) -> Layout:
        """The names of its variables, and their grid."""
        raise NotImplementedError

    def named_parameters(self) -> dict[str, float]:
        """The constants that formulas may use: by default, every key that holds a float."""
        return {key: getattr(self, key) for key in _float_keys(type(self))}

    def field_of(self, name: str) -> Array:
        """The value in each cell of a parameter that may be estimated as a field."""
        problem = f"{self.name} takes one number for a parameter"
        raise SpecError("correlation_length", f"{problem}; use a Python model or a program")

    def named_terms(self) -> dict[str, str]:
        """Named parts of formulas, which an observation operator may use too."""
        return {}

    def named_inputs(self) -> dict[str, Input]:
        """The known series that drive it."""
        return {}

    def accumulated(self) -> list[str]:
        """The variables that start again from zero after each observation time."""
        return []

    def reset_at(self, steps: Array) -> None:
        """Take note of the steps of those times."""

    def noise_formulas(self) -> list[str]:
        """Those that `noise` has in place of numbers."""
        return []

    def check_unused(self, operator: Iterable[str]) -> None:
        """Refuse what the user has defined, but neither the model nor these formulas use."""

    def with_parameters(self, values: dict[str, float]) -> Self:
        """A copy with other values of these named parameters."""
        return self.model_copy(update=values)

    def slot_of(self, name: str) -> int | None:
        """The place of a named parameter in `parameter_values`, if it stands there as it is."""
        mark = math.pi + abs(self.named_parameters()[name])
        marked = self.with_parameters({name: mark}).parameter_values()
        changed = np.flatnonzero(np.array(marked) != self.parameter_values())
        return int(changed[0]) if len(changed) == 1 and marked[changed[0]] == mark else None

    def standalone(self) -> dict[str, Any]:
        """As a specification that needs no file."""
        return self.model_dump(context={"standalone": True})

    def limits(self) -> dict[str, tuple[float, float]]:
        """The variables that are bounded, each with its low and high."""
        limits = dict.fromkeys(self.non_negative, (0.0, math.inf))
        if not self.bounds or type(self).model_fields["bounds"].annotation != Bounds | None:
            return limits  # a plug-in may have a key of this name
        for name, (low, high) in self.bounds.items():
            floor = limits.get(name, (-math.inf,))[0]
            limits[name] = (
                floor if low is None else max(low, floor),
                math.inf if high is None else high,
            )
        return limits

    def held(self, states: Array) -> Array:
        """A state, or (state, member), brought within the bounds."""
        for name, limits in self.limits().items():
            rows = self.layout().select(None, [name])
            states[rows] = states[rows].clip(*limits)
        return states

    def parameter_values(self) -> list[float]:
        """`p`, as kernels get it."""
        return list(self.named_parameters().values())

    @property
    def depends_on_time(self) -> bool:
        """Whether it uses `t` or inputs, so that a method must set its clock."""
        return False

    def padded_size(self) -> int:
        """About how many numbers one state takes while it is stepped. Compiles nothing."""
        return self.layout().size

    def check_covariance(self, covariance: Covariance) -> None:
        """Refuse a covariance of the state that this model cannot take."""
        covariance.check_grid(self.layout())

    def kernels(self) -> Kernels:
        """Its compiled step, and any tangent and adjoint."""
        raise NotImplementedError

    def first_state(self, random: np.random.Generator) -> Array:
        """Where a spin-up starts."""
        return 1.0 + random.standard_normal(self.layout().size)

    def forecast_events(self, path: Array) -> dict[str, int | bool | None]:
        """Named events along a path, (step, state), whose first row is the starting state."""
        return {}

    def dynamics(self, members: int = 1, *, noisy: bool = True) -> Dynamics:
        """The compiled model, with scratch space for up to `members` columns."""
        layout = self.layout()
        bounds = [(layout.variables.index(name), *ends) for name, ends in self.limits().items()]
        group = self._group(members)
        return Dynamics(
            self._stepping(members),
            self.kernels().advance,
            self.noise_root() if noisy else NO_ROOT,
            np.array([layout.variables.index(name) for name in self.conserved], np.int64),
            np.array([layout.variables.index(name) for name in self.non_negative], np.int64),
            np.zeros((2, layout.size)),
            np.array(bounds, np.float64).reshape(-1, 3),
            group=group,
            group_width=group and self._width(group),
            takes_whole_intervals=self.takes_whole_intervals,
        )

    def _group(self, members: int) -> int:
        """Whole lanes that fit the cache, or fewer if their scratch would weigh on the memory."""
        size = self.layout().size
        is_large = size > SCRATCH or (members > 1 and members * size >= _LARGE)
        if not (is_large and self.kernels().divisible):
            return 0
        size = self.padded_size()
        return max(min(WIDTH * (1 + _CACHED // size // WIDTH), SCRATCH // size, members), 1)

    def noise_root(self) -> Root:
        """Q^1/2, which is empty without model noise."""
        return self.noise.root(self.layout().blocks) if self.noise else NO_ROOT

    def linearisation(self) -> Linearisation:
        """Its tangent and adjoint, as kernels take them."""
        trace, tangent, adjoint = self.kernels()[2:5]
        if trace is None or tangent is None or adjoint is None or self.substeps > 1:
            raise TypeError(f"{self.name} has no adjoint")
        return Linearisation(self._stepping(1), trace, tangent, adjoint)

    def rounding_at(self, state: Array, start: int) -> float:
        """The relative error of a step from there. It is asked before a run that linearises."""
        return DOUBLE_ROUNDING

    def stage_storage(self, steps: int) -> Stack:
        """Room for `Linearisation.trace` to record `steps` steps. A stage's time comes last."""
        width = self._width(1) if self.layout().gridded else self.layout().size
        return np.zeros((steps, self.scheme().shape[1], width + self.depends_on_time))

    def scheme(self) -> Array:
        """Each stage's lead and weight."""
        if self.integrator not in SCHEMES:
            return np.array([[0.0], [1.0]])
        return np.multiply(SCHEMES[self.integrator], self.dt / self.substeps)

    def _width(self, members: int) -> int:
        layout = self.layout()
        if not layout.gridded:
            return layout.size * WIDTH
        kernels, (lines, columns) = self.kernels(), (1, *layout.grid.shape)[-2:]
        extent = uncompiled(extent_of)(lines, columns, kernels.line_halo, kernels.halo, members)
        slack = STAGGER if members > 1 else 0  # by which fewer members may take more
        return (len(layout.variables) + kernels.derived) * (extent.span + slack)

    def _stepping(self, members: int) -> Stepping:
        layout, (lead, weight), timed = self.layout(), self.scheme(), self.depends_on_time
        inputs = self.named_inputs().values()
        changing = [0.0] * (len(inputs) + 2 * timed)
        parameters = np.array([*self.parameter_values(), *changing], dtype=np.float64)
        work, columns = zeros((5, self._width(members))), layout.grid.shape[-1]
        return Stepping(
            parameters,
            lead,
            weight,
            self.substeps,
            layout.cells,
            work,
            columns,
            float(self.dt),
            timed,
            table_of_inputs(inputs, self.dt),
        )


MODELS: Registry[Model] = Registry("model", Model, "dalab.models")
"""Every model by its name. `MODELS.register(YourModel)` adds one in this process."""
