"""The gain of an ensemble filter, from its analysis: K = X Y' R^-1 / (N - 1), with Y = H X."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dacore.compiler.jit import kernel
from dacore.diagnostics.verifying import Verifying
from dacore.diagnostics.watcher import Cycles
from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Stack
from dacore.kernels.linalg import dot, fill, shift
from dacore.methods.base import Method, filter_of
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
    if local := vars(filter_of(spec.method)).get("localization"):
        taper: Taper = local.compiled(
            spec.working_layout, spec.working_quantities, spec.has_coordinates
        )
        return taper
    return no_taper(spec.working_layout)


def freeze_unchanged(spec: "Spec", members: Stack) -> Stack:
    """A variable that the localisation leaves out is not updated, as if it had no spread."""
    local, layout = vars(filter_of(spec.method)).get("localization"), spec.layout
    if not (local and local.variables):
        return members
    members = members.copy()
    for k in (k for k, name in enumerate(layout.variables) if name not in local.variables):
        field = members[:, k * layout.cells : (k + 1) * layout.cells]
        field[:] = field.mean(axis=-1, keepdims=True)
    return members


@kernel
def _centre(predicted: Stack, values: Matrix, weights: Matrix) -> None:
    for cycle in range(len(predicted)):
        for i in range(values.shape[1]):
            row = predicted[cycle, i]
            if values[cycle, i] == values[cycle, i]:
                shift(row, -dot(row, weights[cycle]), row)
            else:
                fill(row, 0.0)


@kernel
def times_precision(block: Observations, columns: Stack) -> Stack:
    """R^-1 times each cycle's (observation, column), in place."""
    for cycle in range(len(columns)):
        batch = batch_at(block, cycle)
        whiten_columns(batch, columns[cycle, : len(batch.value)], 1.0)
        whiten_columns_adjoint(batch, columns[cycle, : len(batch.value)], 1.0)
    return columns


class Gain(NamedTuple):
    """A covariance is a sum over the members, with their `shares`."""

    observations: Verifying
    members: Stack  # (cycle, working state, member)
    Y: Stack  # (cycle, observation, member); 0 where there is no observation
    shares: Matrix  # (cycle, member); 1 / (N - 1) for equal weights

    @classmethod
    def of(cls, spec: "Spec", cycles: Cycles, operator: Operator | None) -> "Gain":
        record, observations = cycles.working, Verifying.assimilated(cycles, operator)
        assert record
        members, count = record.updated, record.updated.shape[-1]
        are_missing = np.isnan(members[:, 0, 0])  # without observations, or with a cycle of its own
        others = record.members if len(record.members) else record.analysis[..., None]
        members[are_missing] = others[are_missing]
        members = freeze_unchanged(spec, members)
        weights = (
            record.weights if len(record.weights) else np.full((len(members), count), 1 / count)
        )
        Y = np.ascontiguousarray(observations.predicted(members))
        _centre(Y, observations.value, weights)
        return cls(observations, members, Y, weights * (count / (count - 1)))
