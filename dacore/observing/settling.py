"""Putting normal stand-ins in the place of observations that have laws.

A stand-in depends on what is predicted, so a method settles a cycle just before it assimilates it.
It may do so again, as the laws keep the observed values.
"""

from dacore.compiler.jit import routine
from dacore.kernels.arrays import Matrix, Vector
from dacore.observing.batch import Observations, batch_at, laws_at, observed, observed_variance
from dacore.observing.laws import CORRECTION, stand_in
from dacore.observing.operator import Block, predicted_value


@routine(allocates=False)
def settle(block: Observations, cycle: int, i: int, mean: float, variance: float) -> None:
    """Observation i, for which the prior predicts this mean and variance."""
    law = block.laws[cycle, i]
    block.value[cycle, i], std, law[CORRECTION] = stand_in(law, mean, variance)
    block.weight[cycle, i] = 1.0 / std
    block.network[cycle] = -2 - block.elapsed[cycle]  # like no other cycle's


@routine(apart=True)
def settle_for_ensemble(block: Block, cycle: int, mean: Vector, X: Matrix) -> None:
    batch = batch_at(block, cycle)
    for i in range(len(batch.value)):
        settle(block, cycle, i, observed(batch, i, mean), observed_variance(batch, i, X))


@routine(apart=True)
def settle_for_state(block: Block, cycle: int, x: Vector) -> None:
    batch = batch_at(block, cycle)
    for i in range(len(batch.value)):
        predicted = predicted_value(block.operator, batch, i, block.elapsed[cycle], x)
        settle(block, cycle, i, predicted, 0.0)


@routine(allocates=False)
def likelihood_correction(block: Observations, cycle: int) -> float:
    """What to add to the log-likelihood of the cycle's stand-ins."""
    laws, total = laws_at(block, cycle), 0.0
    for i in range(len(laws)):
        total += laws[i, CORRECTION]
    return total
