"""What every method provides to the driver."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from dacore.errors import SpecError
from dacore.kernels.arrays import Matrix, Random, Stack, Vector
from dacore.kernels.roots import Root
from dacore.methods.assimilator import Assimilator as Assimilator
from dacore.methods.record import Outputs
from dacore.models import Model
from dacore.models.base import DOUBLE_ROUNDING
from dacore.models.priors import Prior
from dacore.observing.batch import Observations
from dacore.observing.localization import Localization
from dacore.observing.quantities import Quantities
from dacore.spec.base import Integer, Section
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout
from dacore.spec.registry import Registry, is_built_in

Ranges = dict[str, tuple[float, float]]  # by dotted path


class ValidationContext(NamedTuple):
    """What a method is told while its specification is checked, to fill in defaults or refuse."""

    model: Model
    correlated_errors: bool
    given_members: int | None
    observed: tuple[str, ...] = ()  # the variables that have observations, or the quantities
    has_operator: bool = False
    estimates: bool = False  # whether the specification has `estimate`
    screens: bool = False  # whether it has `observations.outlier_threshold`
    drifts: bool = False  # whether an estimated parameter has a `drift`
    cycles: int = 1  # of the run
    steps: int = 1
    observations: int = 1  # in the whole run, at most
    unknowns: int = 0  # the entries of `estimate`
    uncertain_elements: int = 0  # of the start
    is_linear_normal: bool = True  # whether the observations are linear, with normal errors
    has_coordinates: bool = False  # whether the observations do


class Unknowns(NamedTuple):
    """The entries of `estimate`, for a method that samples them.

    An entry that is the size of an error multiplies each number of the laws, or each element's
    noise, by a power of its value over the usual one.
    """

    priors: dict[str, Prior]
    usual: Vector
    error_powers: Stack  # (entry, observable element, column of a law)
    noise_powers: Matrix  # (entry, element)
    quantities: Quantities | None  # of the model's own state


class RunContext(NamedTuple):
    """What a method is given when its run starts."""

    model: Model  # with `estimate`, one whose last variables are the parameters
    mean: Vector
    ensemble: Matrix  # (state, member)
    random: Random
    root_of: Callable[[Covariance], Root]  # estimates the covariance if need be
    most_observations: int  # in one cycle
    window_steps: int  # the most in one window
    threads: int
    quantities: Quantities | None = None  # of the observation operator
    outlier_threshold: float = math.inf
    first_covariance: Callable[[], Matrix] | None = None  # of `mean`, as a dense matrix
    is_watched: bool = True  # whether anything will ask for its `prior`
    unknowns: Unknowns | None = None
    whole_record: Callable[[], Observations] | None = None
    rounding: float = DOUBLE_ROUNDING  # of the model's step, relative
    has_coordinates: bool = False  # whether the observations do


class WrongMethod(SpecError):
    """No settings would let the method run here. `others` may, and so may following `remedy`."""

    def __init__(self, reason: str, others: Sequence[str], remedy: str = "") -> None:
        self.reason, self.others, self.remedy = reason, others, remedy
        remedies = [f"use {' or '.join(others)}", *filter(None, [remedy])]
        super().__init__("name", f"{reason}; {', or '.join(remedies)}")


class Method(Section):
    """A way to assimilate. Its pydantic fields are its keys, and a subclass gives `start`."""

    smooths: ClassVar[bool] = False
    is_windowed: ClassVar[bool] = False
    linearises: ClassVar[bool] = False  # the model, with its tangent or adjoint
    takes_whole_record: ClassVar[bool] = False  # as one window, so it cannot be continued
    samples: ClassVar[bool] = False  # a posterior, and so has a `Sampler`
    assimilates: ClassVar[bool] = True
    weighs: ClassVar[bool] = False  # its members, and so reports their effective number
    uses_density: ClassVar[bool] = False  # of the errors, without weighing members by it
    carries_weights: ClassVar[bool] = False  # from cycle to cycle, so its members are not alike
    # A method that does not say so is refused these, rather than trusted with them.
    applies_operators: ClassVar[bool] = False
    sets_clock: ClassVar[bool] = False  # before each forecast, for models that depend on time
    learns_parameters: ClassVar[bool] = False
    leaves_out_outliers: ClassVar[bool] = False
    settles_laws: ClassVar[bool] = False  # see `dacore.observing.settling`; all built-in ones do
    # It meets a batch and a taper through their routines alone, as all built-in ones do.
    takes_coordinates: ClassVar[bool] = False

    name: str
    recommended: bool = Field(
        False,
        exclude_if=lambda recommended: not recommended,
        description="Fill the keys that are not given with values that work on this model.",
    )
    chosen_by: Literal["table", "rules"] | None = Field(
        None,
        exclude_if=lambda source: source is None,
        description="Set in place of `recommended`: where the values came from.",
        json_schema_extra={"x-refused": True},
    )

    @property
    def ensemble_size(self) -> int:
        """The number of members, or 0 without an ensemble."""
        return 0

    @property
    def window_length(self) -> int:
        """How many cycles it assimilates together. A block holds whole windows."""
        return 1

    @property
    def has_spread(self) -> bool:
        """Whether it records the variance of its estimates."""
        return self.ensemble_size > 0

    @property
    def has_likelihood(self) -> bool:
        """A method that takes the whole record at once predicts no observation from the last."""
        return self.has_spread and not self.takes_whole_record

    @property
    def lag_length(self) -> int:
        """For how many cycles it may still revise its trajectory."""
        return 0

    @property
    def looks_back(self) -> int:
        """How many cycles before a window it may return to, with the model or to revise them."""
        return self.lag_length

    @property
    def takes_any_errors(self) -> bool:
        """Whether they may be other than normal, of a known size."""
        return self.settles_laws or is_built_in(type(self)) or not self.assimilates

    @property
    def differentiates_operator(self) -> bool:
        """Whether it may ask for the Jacobian of the observation operator."""
        if self.samples:
            return filter_of(self).linearises
        is_filter = self.ensemble_size > 0 and not self.is_windowed and filter_of(self) is self
        return not (is_filter and is_built_in(type(self)))

    def outputs(self) -> Outputs:
        """What it writes into a `Record`."""
        return Outputs(
            variance=self.has_spread,
            effective_size=self.weighs,
            weights=self.carries_weights,
            minimiser=self.is_windowed,
        )

    def forecasts(self, intervals: int) -> int:
        """How often it takes one state over one interval, in a run of that many intervals."""
        return max(self.ensemble_size, 1) * intervals

    def shaping_keys(self) -> dict[str, Any]:
        """The settings that fix the shape of its state, by dotted path. `resume` compares them."""
        return {}

    def wants_recommendation(self, model: Model) -> bool:
        """Whether it asks for recommended settings, or lacks a key that it cannot do without."""
        return self.recommended

    def complete(self, situation: ValidationContext) -> None:
        """Fill in defaults, and raise SpecError for what cannot be honoured."""

    def tuning_ranges(self, model: Model) -> Ranges:
        """What `tune: auto` searches. It is asked before `complete`."""
        return {}

    def left_untuned(self) -> list[str]:
        """The paths of the user's own numbers that `tune: auto` has no range for."""
        own = filter_of(self)
        return (
            [f"filter.{path}" for path in own.left_untuned()]
            if own is not self and isinstance(own, Method)
            else []
        )

    def check_support(self, situation: ValidationContext) -> None:
        """Refuse a specification that needs what the class has not declared."""
        is_localised_on_mesh = situation.model.layout().mesh and vars(self).get("localization")
        needs = {
            "applies_operators": (situation.has_operator, "apply observations.operator"),
            "sets_clock": (
                situation.model.depends_on_time,
                "run a model that depends on t or inputs",
            ),
            "leaves_out_outliers": (
                situation.screens and self.assimilates,
                "apply observations.outlier_threshold",
            ),
            "takes_coordinates": (
                (situation.has_coordinates or is_localised_on_mesh) and not is_built_in(type(self)),
                "use coordinates",
            ),
        }
        for flag, (needed, task) in needs.items():
            if needed and not getattr(self, flag):
                problem = f"{self.name} does not declare `{flag}`, so it cannot {task}"
                raise SpecError("name", f"{problem}; use a built-in method")
        if situation.estimates and not self.learns_parameters:
            problem = f"{self.name} cannot learn the parameters in `estimate`"
            raise WrongMethod(problem, ["enkf_n", "etkf"], "remove `estimate`")

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        """About how many numbers it holds at once, with `interval` steps between observations."""
        return 20 * layout.size

    def shares_work(self, model: Model) -> bool:
        """Whether it has `parallel` routines, and so wants numba's threads."""
        return False

    def start(self, setting: RunContext) -> Assimilator:
        """Make its state from the first estimate. A continued run then overwrites that state."""
        raise NotImplementedError


def filter_of(method: Method) -> Method:
    """A hybrid's filter, or else the method itself."""
    own: Method = vars(method).get("filter") or method
    return own


def localization_of(method: Method) -> Localization | None:
    """That of its filter, if it has one."""
    return vars(filter_of(method)).get("localization")


class Auto(Method):
    """A method that works on this model, with its recommended settings."""

    settles_laws: ClassVar[bool] = True

    name: Literal["auto"] = "auto"
    recommended: Literal[True] = Field(True, json_schema_extra={"x-refused": True})
    members: Integer | None = Field(None, ge=2, description="Size of the ensemble.")

    @classmethod
    def _advice(cls, key: Any, keys: list[str]) -> str:
        return "auto takes only `members`, so name a method, and add `recommended: true`"


METHODS: Registry[Method] = Registry("method", Method, "dalab.methods")
"""Every method by its name. `METHODS.register(YourMethod)` adds one in this process."""
METHODS.stand_ins["auto"] = Auto
