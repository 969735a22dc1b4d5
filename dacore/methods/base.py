"""What every method provides to the driver."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

from dacore.kernels.arrays import Array, Matrix, Random, Vector
from dacore.kernels.observations import Observations
from dacore.kernels.roots import Root
from dacore.methods.parts.record import Record
from dacore.models import Model
from dacore.spec.base import Section
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout
from dacore.spec.registry import Registry


class Situation(NamedTuple):
    """What a method must know to fill in its defaults, or to refuse."""

    model: Model
    correlated_errors: bool
    given_members: int | None


class Setting(NamedTuple):
    """What a method starts from."""

    model: Model
    mean: Vector
    ensemble: Matrix  # (state, member)
    random: Random
    root_of: Callable[[Covariance], Root]  # estimates the covariance if need be
    most_observations: int  # in one cycle
    window_steps: int  # the most in one window
    threads: int


class Assimilator(NamedTuple):
    """A method under way."""

    # Everything that one block hands to the next, updated in place.
    state: dict[str, Array]
    # Assimilates a block of whole windows. Returns the cycles done before any overflow.
    cycle: Callable[[Observations, Record], int]


class Method(Section):
    smooths: ClassVar[bool] = False
    is_windowed: ClassVar[bool] = False
    assimilates: ClassVar[bool] = True

    name: str

    @property
    def ensemble_size(self) -> int:
        return 0

    @property
    def window_length(self) -> int:
        return 1

    def complete(self, situation: Situation) -> None:
        """Fill in defaults, and raise SpecError for what cannot be honoured."""

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        """About how many numbers it holds at once, with `interval` steps between observations."""
        return 20 * layout.size

    def shares_work(self, model: Model) -> bool:
        """Whether one run would use several threads, if given them."""
        return False

    def start(self, setting: Setting) -> Assimilator:
        raise NotImplementedError


METHODS: Registry[Method] = Registry("method", Method, "dalab.methods")
