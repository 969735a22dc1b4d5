"""A method under way: its state, and the questions that others may ask of it."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Indices, Matrix, Stack, Vector
from dacore.methods.record import Record
from dacore.observing.batch import Observations

_BY_THEIR_NAMES = "members", "weights", "covariance", "inflation"
_MEMORY = "memory."


class Background(NamedTuple):
    """The ensemble that the last analysis started from, after any prior inflation."""

    mean: Vector
    anomalies: Matrix


class Posterior(NamedTuple):
    values: Stack  # (chain, draw, entry of `estimate`)
    starts: Stack | None  # (chain, draw, element), if they are sampled
    work: dict[str, Any]  # for the summary


class Sampler(abc.ABC):
    """It works on the whole record, for as long as it needs, before the method's only `cycle`."""

    @property
    @abc.abstractmethod
    def progress(self) -> float: ...

    @property
    @abc.abstractmethod
    def is_finished(self) -> bool: ...

    @abc.abstractmethod
    def advance(self, seconds: float) -> None:
        """For about that long. No result may depend on where it pauses."""

    @abc.abstractmethod
    def use_threads(self, count: int) -> None:
        """At most that many, from its next `advance` on."""

    @abc.abstractmethod
    def predictions(self) -> Stack:
        """The ends of the range that holds 95% of new data, as (end, cycle, observation)."""

    @abc.abstractmethod
    def posterior(self) -> Posterior: ...


class Passes(abc.ABC):
    """Runs over the whole record before the method's only `cycle`, which is the last of them. All
    that one hands to the next is in the method's state, so a checkpoint may fall between two."""

    total: int

    @property
    @abc.abstractmethod
    def misfits(self) -> Vector:
        """The mean squared departure in each one so far, in units of the errors."""

    @abc.abstractmethod
    def advance(self, block: Observations, record: Record) -> None:
        """By one. Each is given the same block, with any changes that the earlier ones made."""

    @property
    @abc.abstractmethod
    def done(self) -> int: ...


@dataclasses.dataclass(frozen=True, slots=True)
class Assimilator:
    """What `Method.start` returns.

    `state` holds every array that one cycle hands to the next. A checkpoint and `resume` save and
    restore just those, so `cycle` must update them in place. `cycle` assimilates a block of whole
    windows, and returns the number of cycles done before any overflow.

    The other fields show those arrays that have a meaning outside the method, and are None where
    it has no such thing. The first four default to the entry of `state` with the same name.
    """

    state: dict[str, Array]
    cycle: Callable[[Observations, Record], int]
    _: dataclasses.KW_ONLY
    members: Matrix | None = None  # (state, member), at the last cycle
    weights: Vector | None = None  # of the members, if they carry any
    covariance: Matrix | None = None
    inflation: Vector | None = None  # adaptive factors of the variance
    prior: Background | None = None
    smoothed_start: Matrix | None = None  # the members at step 0, given all observations
    past_steps: Indices | None = None  # of the earlier cycles that it returns to, oldest first
    # The entries of `state` that hold a row for each recent step, and end with the latest. They
    # have room for the longest interval, and so may be longer when the run is continued.
    histories: tuple[str, ...] = ()
    failed_members: Indices | None = None  # one count, of those that it has replaced
    sampler: Sampler | None = None
    noise_factors: Matrix | None = None  # (state, member), if each member has noise of its own size
    memory: dict[str, Array] | None = None  # further state, whose names and shapes may change
    passes: Passes | None = None

    def __post_init__(self) -> None:
        for name in _BY_THEIR_NAMES:
            if getattr(self, name) is None:
                object.__setattr__(self, name, self.state.get(name))

    def __getitem__(self, index: int) -> Any:
        """It also serves as the named tuple (state, cycle), as plug-ins may expect."""
        return (self.state, self.cycle)[index]

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def saved(self) -> dict[str, Array]:
        """A copy of its state."""
        memory = {_MEMORY + name: array for name, array in (self.memory or {}).items()}
        return {name: array.copy() for name, array in (self.state | memory).items()}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take up a state that `saved` gave. One of another shape is refused."""
        if self.memory is not None:
            own = (name for name in saved if name.startswith(_MEMORY))
            self.memory.clear()
            self.memory.update({name.removeprefix(_MEMORY): saved[name].copy() for name in own})
        for name, array in self.state.items():
            old = saved.get(name, np.zeros(0))
            if name in self.histories and len(old) <= len(array):
                array = array[len(array) - len(old) :]
            if array.shape == old.shape:
                array[...] = old
            elif array.size or old.size:
                problem = (
                    f"the saved `{name}` has shape {old.shape}, and the method's {array.shape}"
                )
                raise SpecError("resume", f"{problem}; give the method's settings as they were")
