"""One cycle of a run, in full."""

from typing import NamedTuple

from dacore.kernels.arrays import Array, Matrix, Vector


class Frame(NamedTuple):
    cycle: int
    background: Vector
    analysis: Vector
    truth: Vector | None
    position: (
        Vector  # of each observation: an index of the state or the observable, maybe fractional
    )
    value: Vector
    std: Vector
    left_out: Array | None = None  # which of them were outliers
    forecast: Matrix | None = None  # (state, member): what the update started from
    members: Matrix | None = None  # and what it made of them
    predicted: Matrix | None = None  # (observation, member)
    weights: Vector | None = None  # of the forecast members, if they carry any

    @property
    def increment(self) -> Vector:
        return self.analysis - self.background


class Influence(NamedTuple):
    """The covariance of one observed quantity with every element of the state."""

    position: float
    covariance: Vector
    localised: Vector | None
    source: str = "ensemble"
