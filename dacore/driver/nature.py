"""The truth, made or looked up a block at a time."""

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.models import Model
from dacore.models.dynamics import Dynamics, sample_path
from dacore.spec.spec import Spec

SPINUP_STEPS = 1000


def path_of(model: Dynamics, x: Matrix, steps: Indices, random: Random) -> Matrix:
    """Advance the column x over these intervals. Returns the state after each."""
    path = np.empty((len(steps), len(x)))
    sample_path(model, x, steps, random, path)
    return path


def check_stable(x: Matrix, what: str) -> None:
    if not np.abs(x).max() < 1e100:
        problem = f"{what} overflowed, so the model is unstable with these settings"
        raise SpecError("model.dt", f"{problem}; shorten dt, or check the parameters")


def attractor_states(model: Model, count: int, random: Random) -> Matrix:
    """Unrelated states of the model, as columns."""
    x = np.ascontiguousarray(np.transpose([model.first_state(random) for _ in range(count)]))
    path_of(model.dynamics(count), x, np.array([SPINUP_STEPS]), random)
    check_stable(x, "a free run")
    return x


class Nature:
    def __init__(self, spec: Spec, random: Random) -> None:
        self.table, self.random = spec.truth_table, random
        self.size = spec.model.layout().size
        self.x, self.model = np.zeros((0, 1)), None
        if spec.simulates_truth:
            nature, given = spec.truth.nature(spec.model), spec.truth.initial_state
            self.x = np.array(given or nature.first_state(random), np.float64)[:, None].copy()
            self.model = nature.dynamics()
            self.simulate(np.array([spec.truth.spinup_steps]))

    def start(self) -> Vector:
        return self.table.states[0] if self.table else self.x[:, 0].copy()

    def simulate(self, intervals: Indices) -> Matrix:
        assert self.model
        path = path_of(self.model, self.x, intervals, self.random)
        check_stable(self.x, "the truth")
        return path

    def advance(self, steps: Indices, every_step: bool) -> tuple[Matrix, Matrix | None]:
        """From steps[0]: the states at steps[1:], and if asked and known, at every step between.

        Without a truth there are no rows.
        """
        if self.model is None:
            return self.table.at(steps[1:]) if self.table else np.zeros((0, self.size)), None
        if not every_step:
            return self.simulate(np.diff(steps)), None
        path = self.simulate(np.minimum(np.arange(steps[-1] - steps[0] + 1), 1))
        return path[steps[1:] - steps[0]], path[1:]
