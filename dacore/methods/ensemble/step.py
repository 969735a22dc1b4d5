"""What the function of a `FunctionFilter` is given."""

import functools
from typing import Any

import numpy as np

from dacore.errors import SpecError, within
from dacore.kernels.arrays import Array, Indices, Matrix, Random, Vector
from dacore.kernels.roots import Root, as_matrix
from dacore.models import Model
from dacore.models.free import advanced, as_rows
from dacore.observing.batch import Observations, Stencils
from dacore.observing.operator import jacobian_of, predict_states


class Step:
    """What a `FunctionFilter`'s analysis is given. Missing observations have been dropped."""

    # (member, state), after prior inflation. Estimated parameters follow, and then with `lag` the
    # states at earlier steps.
    members: Matrix
    predicted: Matrix  # (member, observation)
    values: Vector
    taper: Matrix | None  # (state, observation), if the filter is localised
    random: Random
    cycle: int  # from 1
    state: dict[str, Any]  # arrays that last for the run
    _weight: Vector
    _correlation: tuple[Indices, Vector]
    _model: Model
    _block: Observations | None

    @functools.cached_property
    def error_covariance(self) -> Matrix:
        """R, (observation, observation)."""
        present = self._weight > 0
        if len(self._correlation[0]) < 2:
            return np.diag(self._weight**-2.0)
        root = as_matrix(Root(*self._correlation))[present] / self._weight[present, None]
        return np.asarray(root @ root.T)

    def _within_run(self, name: str) -> Observations:
        if self._block is None:
            problem = f"step.{name} needs the model, which dacore.analyse does not have"
            raise SpecError("method.analyse", f"{problem}; use dacore.run")
        return self._block

    def _network(self, name: str) -> tuple[Stencils, int]:
        """This cycle's observations, and its model step."""
        block = self._within_run(name)
        cycle, count = self.cycle - block.first, len(self._weight)
        present = self._weight > 0 if len(self.values) < count else slice(None)
        stencils = Stencils.of(block.left, block.right, block.fraction)
        return stencils.only((cycle, slice(count))).only(present), int(block.elapsed[cycle])

    def _present(self, members: Any) -> Array:
        """Without any earlier states."""
        size = self._model.layout().size
        with within("method.analyse"):
            has_past = np.shape(members)[-1:] == self.members.shape[1:]
            return as_rows(np.asanyarray(members)[..., :size] if has_past else members, size)

    def observe(self, members: Any) -> Array:
        """What these members, or one state, predict for this cycle's observations."""
        (stencils, step), states = self._network("observe"), self._present(members)
        operator = self._within_run("observe").operator
        if not len(operator.sources):
            return stencils.applied(lambda rows: states[..., rows])
        rows, own = np.ascontiguousarray(np.atleast_2d(states)), stencils.left - operator.size
        wanted = np.full((len(rows), len(operator.sources)), np.nan)
        wanted[:, own] = 0.0
        predicted = predict_states(operator, np.full(len(rows), step), rows, wanted)[:, own]
        return predicted.reshape(*states.shape[:-1], -1)

    @functools.cached_property
    def jacobian(self) -> Matrix:
        """H at the members' mean, (observation, state)."""
        (left, corners, shares, _), step = self._network("jacobian")
        operator, H = (
            self._within_run("jacobian").operator,
            np.zeros((len(left), self.members.shape[1])),
        )
        if len(operator.sources):
            mean = self._present(self.members).mean(axis=0)
            H[:, : len(mean)] = jacobian_of(operator, left, step, mean)
        else:
            H[np.arange(len(left)), left] = 1 - shares.sum(axis=1)
            np.add.at(H, (np.arange(len(left))[:, None], corners), shares)
        return H

    def forecast(self, members: Any, steps: int) -> Array:
        """These members, or one state, that many model steps after this cycle, without noise."""
        own = vars(self._model).get("model", self._model)
        if own.takes_whole_intervals or own.forecasts_elsewhere:
            problem = "step.forecast would need launches that the run has not planned"
            raise SpecError("method.analyse", f"{problem}; do without it, or use ienks")
        if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 0:
            raise SpecError("method.analyse", f"step.forecast takes 0 or more steps; got {steps}")
        start = self._network("forecast")[1]
        return advanced(self._model, self._present(members), int(steps), start)
