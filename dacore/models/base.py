"""What every model's specification provides."""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dacore.kernels.arrays import Array, Stack
from dacore.kernels.lanes import WIDTH
from dacore.kernels.roots import NO_ROOT
from dacore.models.dynamics import Dynamics, Kernels, Linearisation, Stepping
from dacore.models.fields import span_of
from dacore.spec.base import Positive, Section
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout
from dacore.spec.registry import Registry

# lead and weight of each stage, as in `Stepping`
SCHEMES = {
    "rk4": ((0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    "heun": ((1.0, 0.0), (0.5, 0.5)),
}


class Defaults(NamedTuple):
    """Settings that make a sensible experiment on a model."""

    every: int = 5
    members: int = 20
    cycles: int = 1000
    observed: tuple[str, ...] | None = None
    observation_std: Any = 1.0
    initial_std: Any = 1.0
    background_std: Any = 1.0


class Model(Section):
    """A dynamical model. A subclass gives its layout, parameters, kernels and a first state."""

    defaults: ClassVar[Defaults] = Defaults()
    has_adjoint: ClassVar[bool] = True
    substeps: ClassVar[int] = 1
    conserved: ClassVar[tuple[str, ...]] = ()
    non_negative: ClassVar[tuple[str, ...]] = ()

    name: str
    dt: Positive = Field(0.01, description="Length of a model step.")
    integrator: Literal["rk4", "heun"] = Field("rk4", description="Time-stepping scheme.")
    noise: Covariance | None = Field(
        None, description="Q: added after every step to the truth and to ensemble members."
    )

    def layout(self) -> Layout:
        raise NotImplementedError

    def parameter_values(self) -> list[float]:
        raise NotImplementedError

    def kernels(self) -> Kernels:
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
        return Dynamics(
            self._stepping(members),
            self.kernels().advance,
            self.noise.root(layout.blocks) if self.noise and noisy else NO_ROOT,
            np.array([layout.variables.index(name) for name in self.conserved], np.int64),
            np.array([layout.variables.index(name) for name in self.non_negative], np.int64),
            np.zeros((2, layout.size)),
        )

    def linearisation(self) -> Linearisation:
        _, _, trace, tangent, adjoint = self.kernels()
        if trace is None or tangent is None or adjoint is None:
            raise TypeError(f"{self.name} has no adjoint")
        return Linearisation(self._stepping(1), trace, tangent, adjoint)

    def stage_storage(self, steps: int) -> Stack:
        """Room for `Linearisation.trace` to record `steps` steps."""
        width = self._width(1) if self.layout().gridded else self.layout().size
        return np.zeros((steps, len(SCHEMES[self.integrator][0]), width))

    def _width(self, members: int) -> int:
        layout = self.layout()
        if not layout.gridded:
            return layout.size * WIDTH
        return len(layout.variables) * span_of(layout.cells, self.kernels().halo, members)

    def _stepping(self, members: int) -> Stepping:
        lead, weight = np.array(SCHEMES[self.integrator]) * (self.dt / self.substeps)
        parameters = np.array(self.parameter_values(), dtype=np.float64)
        work = np.zeros((4, self._width(members)))
        return Stepping(parameters, lead, weight, self.substeps, self.layout().cells, work)


MODELS: Registry[Model] = Registry("model", Model, "dalab.models")
