"""The truth, made or looked up a block at a time."""

import numpy as np

from dacore.driver.free_runs import check_stable, path_of, spun_up
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Indices, Matrix, Random, Vector


class Nature:
    def __init__(self, spec: Spec, random: Random, known: Estimates = ESTIMATES) -> None:
        self.table, self.random = spec.truth_table, random
        self.size = spec.layout.size
        self.x, self.model = np.zeros((0, 1)), None
        if spec.simulates_truth and spec.origin:  # the saved state says where it is
            self.x, self.model = np.zeros((self.size, 1)), spec.truth.nature(spec.model).dynamics()
        elif spec.simulates_truth:
            nature, given = spec.truth.nature(spec.model), spec.truth.initial_state
            first = np.array(given or nature.first_state(random), np.float64)
            self.model, steps = nature.dynamics(), spec.truth.spinup_steps or 0
            if steps:
                first = spun_up(nature, first, [steps], random, known, 0, self.model)[0]
            self.x = nature.held(first[:, None].copy())
            check_stable(self.x, "the truth")

    def start(self) -> Vector:
        return self.table.states[0] if self.table else self.x[:, 0].copy()

    def simulate(self, intervals: Indices, start: int = 0) -> Matrix:
        assert self.model
        path = path_of(self.model, self.x, intervals, self.random, start)
        check_stable(self.x, "the truth")
        return path

    def advance(self, steps: Indices, every_step: bool) -> tuple[Matrix, Matrix | None]:
        """From steps[0]: the states at steps[1:], and if asked and known, at every step between.

        Without a truth there are no rows.
        """
        if self.model is None:
            return self.table.at(steps[1:]) if self.table else np.zeros((0, self.size)), None
        if not every_step:
            return self.simulate(steps[1:] - steps[:-1], steps[0]), None
        path = self.simulate(np.minimum(np.arange(steps[-1] - steps[0] + 1), 1), steps[0])
        return path[steps[1:] - steps[0]], path[1:]
