"""The gain of an ensemble filter, from its analysis: K = X Y' R^-1 / (N - 1), with Y = H X."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.diagnostics.verifying import Verifying
from dacore.diagnostics.watcher import Cycles
from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Stack
from dacore.kernels.linalg import dot, fill, scale, shift
from dacore.methods.base import Method, filter_of, localization_of
from dacore.observing.batch import Observations, batch_at, whiten_columns, whiten_columns_adjoint
from dacore.observing.operator import Operator
from dacore.observing.tapers import Taper, no_taper

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec


def is_ensemble_filter(method: Method) -> bool:
    """Whether its own members, at one time, make its analysis."""
    is_cycled = not (method.is_windowed or method.takes_whole_record)
    return method.ensemble_size > 0 and is_cycled and filter_of(method) is method


def refuse_method(name: str, method: Method, others: str) -> None:
    problem = f"{name} needs {others}, and {method.name} is none"
    raise SpecError("diagnostics", f"{problem}; remove it, or ask for it only in other cases")


def taper_in(spec: "Spec") -> Taper:
    """That of the method's filter."""
    if local := localization_of(spec.method):
        return local.compiled(spec.working_layout, spec.working_quantities, spec.has_coordinates)
    return no_taper(spec.working_layout)


def freeze_unchanged(spec: "Spec", members: Stack) -> Stack:
    """A variable that the localisation leaves out is not updated, as if it had no spread."""
    local, layout = localization_of(spec.method), spec.layout
    if not (local and local.variables):
        return members
    members = members.copy()
    for k in (k for k, name in enumerate(layout.variables) if name not in local.variables):
        field = members[:, k * layout.cells : (k + 1) * layout.cells]
        field[:] = field.mean(axis=-1, keepdims=True)
    return members


@kernel
def _centre(predicted: Stack, weights: Matrix, factors: Matrix) -> None:
    """Each row becomes its anomalies, times its factor."""
    for cycle in range(len(predicted)):
        for i in range(factors.shape[1]):
            row = predicted[cycle, i]
            if factors[cycle, i] == 0.0:  # the row may hold NaN
                fill(row, 0.0)
            else:
                shift(row, -dot(row, weights[cycle]), row)
                scale(row, factors[cycle, i])


@kernel
def times_precision(block: Observations, columns: Stack) -> Stack:
    """R^-1 times each cycle's (observation, column), in place."""
    for cycle in range(len(columns)):
        batch = batch_at(block, cycle)
        whiten_columns(batch, columns[cycle, : len(batch.value)], 1.0)
        whiten_columns_adjoint(batch, columns[cycle, : len(batch.value)], 1.0)
    return columns


class Gain(NamedTuple):
    """The analysis members of a block, and what they were given."""

    observations: Verifying
    members: Stack  # (cycle, working state, member)
    weights: Matrix  # (cycle, member)

    @classmethod
    def of(cls, spec: "Spec", cycles: Cycles, operator: Operator | None) -> "Gain":
        record, observations = cycles.working, Verifying.assimilated(cycles, operator)
        assert record
        members, count = record.updated, record.updated.shape[-1]
        are_missing = np.isnan(members[:, 0, 0])  # without observations, or with a cycle of its own
        others = record.members if len(record.members) else record.analysis[..., None]
        members[are_missing] = others[are_missing]
        weights = (
            record.weights if len(record.weights) else np.full((len(members), count), 1 / count)
        )
        return cls(observations, freeze_unchanged(spec, members), weights)

    @staticmethod
    def numbers(spec: "Spec") -> int:
        """For each cycle. Y takes copies, unless each observation is of one element."""
        is_direct = not (spec.quantities or spec.timeline or spec.observations.moves)
        rows = spec.working_layout.size + spec.capacity
        return (1 if is_direct else 4) * rows * spec.method.ensemble_size

    @property
    def shares(self) -> Matrix:
        """Of each member in a covariance: 1 / (N - 1) for equal weights."""
        count = self.weights.shape[1]
        return np.asarray(self.weights * (count / (count - 1)))

    def observed_anomalies(self, factors: Matrix | float = 1.0) -> Stack:
        """Y times `factors`, as (cycle, observation, member). 0 where there is no observation."""
        Y = np.ascontiguousarray(self.observations.predicted(self.members))
        _centre(Y, self.weights, np.where(self.observations.is_there, factors, 0.0))
        return Y
