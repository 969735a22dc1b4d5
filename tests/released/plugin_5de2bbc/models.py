"""A model that is its equations, and one that NumPy steps."""

from typing import ClassVar, Literal

import numpy as np

from dacore.plugin import (
    Array,
    Defaults,
    Field,
    FormulaModel,
    Grid,
    Integer,
    Layout,
    Matrix,
    NoIntegrator,
    Positive,
    PythonModel,
    Stepper,
)


class Brusselator(FormulaModel):
    """Two chemicals that react and diffuse in a closed dish."""

    defaults: ClassVar[Defaults] = Defaults(
        every=10,
        cycles=200,
        observation_std=0.2,
        initial_std=0.1,
        background_std=0.1,
        half_width=3.0,
    )

    name: Literal["brusselator"] = "brusselator"
    size: Integer = Field(12, ge=2, description="Cells on a side.")
    a: float = Field(1.0, description="Supply of u.")
    b: float = Field(3.0, description="Rate at which u turns into v.")
    diffusion: Positive = Field(0.05, description="Of both, in square cells a unit of time.")

    def grid(self) -> Grid:
        return Grid.of([self.size, self.size], "mirror")

    def right_hand_side(self) -> dict[str, str]:
        mixing = "diffusion * ({0}[i+1,j] + {0}[i-1,j] + {0}[i,j+1] + {0}[i,j-1] - 4 * {0})"
        return {
            "u": f"a - (b + 1) * u + u^2 * v + {mixing.format('u')}",
            "v": f"b * u - u^2 * v + {mixing.format('v')}",
        }

    def first_state(self, random: np.random.Generator) -> Array:
        return random.uniform(0.5, 3.0, self.layout().size)


class Advection(PythonModel):
    """A tracer that moves round a ring by one cell in each step."""

    name: Literal["advection"] = "advection"
    integrator: NoIntegrator = None
    size: Integer = Field(30, ge=2, description="Number of cells.")

    def layout(self) -> Layout:
        return Layout.on(["c"], Grid.of(self.size))

    def stepper(self) -> Stepper:
        def advance(states: Matrix, steps: int) -> Array:
            return np.roll(states, steps, axis=1)

        return advance
