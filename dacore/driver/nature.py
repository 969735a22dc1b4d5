"""The truth, made or looked up a block at a time."""

import numpy as np

from dacore.driver.free_runs import check_stable, path_of, spun_up
from dacore.driver.memory import ESTIMATES, Estimates
from dacore.errors import within
from dacore.experiment.spec import Spec
from dacore.kernels.arrays import Indices, Matrix, Random, Vector
from dacore.programs.tracks import Track


class Nature:
    """`x` is its own state. All that it is asked and answers is in the model's state and steps."""

    def __init__(
        self, spec: Spec, random: Random, known: Estimates = ESTIMATES, track: Track | None = None
    ) -> None:
        """`track` launches it, if it is a program."""
        self.table, self.random, self.track = spec.truth_table, random, track
        self.size, self.link = spec.layout.size, spec.correspondence
        self.x, self.model = np.zeros((0, 1)), None
        nature = track.program.with_propagator(track) if track else spec.nature
        if nature is None:
            return
        self.x, self.model = np.zeros((self.link.nature.size, 1)), nature.dynamics()
        if spec.origin:  # the saved state says where it is
            return
        if given := spec.truth.initial_state:
            first = np.array(given, np.float64)
        elif track and track.program.first_files:
            first = track.first_states(1)[0]
        else:
            first = np.array(nature.first_state(random), np.float64)
        if steps := spec.truth.spinup_steps:
            first = spun_up(
                nature, first, [steps * self.link.substeps], random, known, 0, self.model
            )[0]
        self.x = nature.held(first[:, None].copy())
        self._check_stable()

    def _check_stable(self) -> None:
        with within("" if self.link.has_same_state and self.link.substeps == 1 else "truth"):
            check_stable(self.x, "the truth")

    def start(self) -> Vector:
        return self.table.states[0] if self.table else self.link.sampled(self.x[:, 0].copy())

    def simulate(self, intervals: Indices, start: int = 0) -> Matrix:
        assert self.model
        substeps = self.link.substeps
        path = path_of(self.model, self.x, intervals * substeps, self.random, start * substeps)
        self._check_stable()
        return self.link.sampled(path)

    def look_ahead(self, start: int, steps: int) -> None:
        """A program's next launch waits for no analysis, so it can run beside the members'."""
        if self.track and steps:
            self.track.begin(
                self.x.T.copy(), start * self.link.substeps, steps * self.link.substeps
            )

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
