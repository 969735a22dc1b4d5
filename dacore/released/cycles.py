"""The cycles of the first release, in which one loop served a method and its hybrid."""

from dacore.compiler.jit import kernel, routine
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.methods.ensemble.cycle import Ensemble, forecast_and_analyse, join_members, record_cycle
from dacore.methods.hybrid import ensemble_space, hybrid_4dvar
from dacore.methods.hybrid.companion import Companion
from dacore.methods.record import Record
from dacore.methods.variational import var4d
from dacore.methods.variational.cost import Cost
from dacore.methods.variational.minimise import minimise
from dacore.methods.variational.static_gain import StaticGain, apply_static_gain
from dacore.methods.variational.window import Minimiser, Windowed
from dacore.observing.batch import Observations

Windowed.search = Windowed.minimiser  # type: ignore[attr-defined]


@routine
def filter_cycle(
    ensemble: Ensemble,
    static: StaticGain | None,
    block: Observations,
    cycle: int,
    record: Record,
    random: Random,
) -> bool:
    mean, x, updated = forecast_and_analyse(ensemble, block, cycle, record, random)
    if updated:
        if static is not None:
            apply_static_gain(static, block, cycle, mean[: len(ensemble.members)])
        join_members(ensemble, mean, x)
    return record_cycle(ensemble, mean, x, record, cycle)


@kernel
def filter_block(
    ensemble: Ensemble,
    static: StaticGain | None,
    block: Observations,
    record: Record,
    random: Random,
) -> int:
    for cycle in range(len(block.steps)):
        if not filter_cycle(ensemble, static, block, cycle, record, random):
            return cycle
    return len(block.steps)


def assimilate(
    own: var4d.Variational,
    companion: Companion | None,
    block: Observations,
    record: Record,
    random: Random,
) -> int:
    if companion is None:
        return var4d._assimilate(own, block, record)
    return hybrid_4dvar._assimilate(own, companion, block, record, random)


@routine
def minimise_cost(cost: Cost, search: Minimiser, record: Record) -> tuple[Vector, Matrix]:
    return minimise(cost, search, record)


@routine
def minimise_problem(
    problem: ensemble_space.Problem, search: Minimiser, record: Record
) -> tuple[Vector, Matrix]:
    return ensemble_space.minimise(problem, search, record)
