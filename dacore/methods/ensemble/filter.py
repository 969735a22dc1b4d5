"""The specification that all ensemble filters share, alone or inside a hybrid."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from dacore.compiler.jit import pointer
from dacore.errors import SpecError, within
from dacore.kernels.arrays import Array
from dacore.kernels.series import MOST_POWERS
from dacore.methods.assimilator import Background
from dacore.methods.base import (
    Assimilator,
    Method,
    Ranges,
    RunContext,
    ValidationContext,
    WrongMethod,
)
from dacore.methods.ensemble.analysis import (
    IN_CONTEXT,
    NO_ANALYSIS,
    NOT_CONFIGURED,
    Analysis,
    AnalysisInContext,
    Configured,
    analysis_signature,
    signature_in_context,
)
from dacore.methods.ensemble.cycle import Ensemble, filter_block
from dacore.methods.ensemble.inflation import Inflation, InflationFactors
from dacore.methods.record import Record
from dacore.models import Model
from dacore.observing.batch import Observations
from dacore.observing.localization import Localization, half_width_ranges
from dacore.observing.tapers import no_taper
from dacore.spec.base import Integer
from dacore.spec.layout import Layout
from dacore.spec.registry import is_built_in

REFUSED: dict[str, Any] = {"x-refused": True}  # marks a key that a subclass has no use for
_NO_INFLATION = InflationFactors(prior=1.0, posterior=1.0, rtpp=0.0, rtps=0.0, adaptive=np.ones(0))


class EnsembleMethod(Method):
    applies_operators: ClassVar[bool] = True
    sets_clock: ClassVar[bool] = True
    learns_parameters: ClassVar[bool] = True
    leaves_out_outliers: ClassVar[bool] = True

    members: Integer | None = Field(None, ge=2, description="Size of the ensemble.")

    @property
    def ensemble_size(self) -> int:
        return self.members or 0

    def complete(self, situation: ValidationContext) -> None:
        given = situation.given_members
        self.members = self.members or given or situation.model.defaults.members
        if self.members < 2 or self.members != (given or self.members):
            raise SpecError("members", f"must be at least 2 and match the {given} initial.members")

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        members, rows = self.ensemble_size, layout.size * (1 + interval * self.smooths)
        smaller = min(members, observed)
        return (
            members * (12 * layout.size + 3 * rows + 6 * observed) + (MOST_POWERS + 10) * smaller**2
        )

    def ensemble(self, setting: RunContext) -> Ensemble:
        """Without an analysis."""
        layout, members = setting.model.layout(), setting.ensemble
        return Ensemble(
            members,
            setting.model.dynamics(members.shape[1]),
            NO_ANALYSIS,
            no_taper(layout),
            _NO_INFLATION,
            False,
            self.smooths,
            setting.mean.copy(),
            members - members.sum(axis=1, keepdims=True) / members.shape[1],
            setting.outlier_threshold,
        )


class Filter(EnsembleMethod):
    """A subclass gives its `analysis`; inflation, rotation and cycling come with the class."""

    settles_laws: ClassVar[bool] = True
    localises_correlated_errors: ClassVar[bool] = False
    # True if it takes its weights from `dacore.observing`, and so assumes no ring.
    localises_on_any_grid: ClassVar[bool] = False

    inflation: Inflation = Field(default_factory=Inflation)
    localization: Localization | None = None
    rotate: bool = Field(False, description="Rotate the anomalies at random after each update.")

    def analysis(self, setting: RunContext) -> Analysis | AnalysisInContext:
        """The second kind, if there are `settings`."""
        raise NotImplementedError

    def settings(self, setting: RunContext) -> list[float]:
        """Its own keys, as its analysis finds them in `context.settings`."""
        return []

    def complete(self, situation: ValidationContext) -> None:
        """Fill in the members, and check the localisation."""
        super().complete(situation)
        if self.localization:
            with within("localization"):
                self.localization.check(situation.model, situation.observed)
                is_plain = situation.model.layout().domain is None and not isinstance(
                    self.localization.half_width, dict
                )
                if not (is_plain or self.localises_on_any_grid):
                    problem = f"{self.name} does not declare `localises_on_any_grid`"
                    raise SpecError("", f"{problem}; use a ring and one half-width, or letkf")
                if situation.correlated_errors and not self.localises_correlated_errors:
                    problem = f"{self.name} cannot localise correlated observation errors"
                    raise SpecError("", f"{problem}; use enkf or denkf, or independent errors")

    def refuse_localization(self, model: Model, instead: str) -> None:
        """For a global filter. `instead` is its local counterpart."""
        if self.localization:
            remedy = f"use {instead} to localise" if model.layout().gridded else "remove it"
            raise SpecError("localization", f"{self.name} is global; {remedy}")

    def shaping_keys(self) -> dict[str, Any]:
        """Adaptive inflation has a factor for each cell."""
        return {"inflation.adaptive": self.inflation.adaptive}

    def tuning_ranges(self, model: Model) -> Ranges:
        """Those of its inflation, and of any half-width."""
        return self.inflation.tuning_ranges() | self.localization_ranges(model)

    def localization_ranges(self, model: Model) -> Ranges:
        """The half-widths that `tune: auto` searches, if it localises."""
        return half_width_ranges(self.localization, model) if self.localization else {}

    def workspace(self, layout: Layout, observed: int, window: int, interval: int) -> int:
        """About how many numbers it holds at once."""
        tapers = (2 * layout.size + 4 * layout.cells + 24 * observed) * bool(self.localization)
        return super().workspace(layout, observed, window, interval) + tapers

    def analyses(self, setting: RunContext) -> tuple[Analysis, Configured]:
        """Of which one is in use."""
        function: Any = self.analysis(setting)
        if (settings := self.settings(setting)) or function in IN_CONTEXT:
            configured = pointer(IN_CONTEXT.get(function, function), like=signature_in_context)
            return NO_ANALYSIS, Configured(configured, np.array(settings, np.float64))
        return pointer(function, like=analysis_signature), NOT_CONFIGURED

    def ensemble(self, setting: RunContext) -> Ensemble:
        """The members, with the analysis, the taper and the inflation."""
        layout, local, bare = setting.model.layout(), self.localization, super().ensemble(setting)
        analyse, configured = self.analyses(setting)
        return bare._replace(
            analyse=analyse,
            configured=configured,
            taper=local.compiled(layout, setting.quantities, setting.has_coordinates)
            if local
            else bare.taper,
            inflation=self.inflation.compiled(layout.cells, layout.variables),
            rotates=self.rotate,
        )

    def start(self, setting: RunContext) -> Assimilator:
        """A subclass seldom needs its own."""
        ensemble, relaxes = self.ensemble(setting), self.inflation.rtpp or self.inflation.rtps
        is_watched = setting.is_watched or not is_built_in(type(self))
        if not (is_watched or relaxes or len(ensemble.model.estimated)):
            ensemble = ensemble._replace(prior=ensemble.prior[:0].copy())  # to spare the memory
        return assimilator_of(
            ensemble,
            lambda block, record: filter_block(ensemble, block, record, setting.random),
        )


class LocalFilter(Filter):
    """A filter that analyses each cell by itself, and so cannot do without localisation."""

    localises_on_any_grid: ClassVar[bool] = True
    without_grid: ClassVar[str] = "etkf"  # the method to use there

    localization: Localization | None = Field(
        None,
        description="Default: the model's half-width, or else the recommended settings.",
        examples=[{"half_width": 4}],
        json_schema_extra={"x-needed": True},
    )

    def wants_recommendation(self, model: Model) -> bool:
        is_ours = is_built_in(type(self))
        lacks_width = self.localization is None and model.defaults.half_width is None
        return self.recommended or (is_ours and lacks_width)

    def check_support(self, situation: ValidationContext) -> None:
        if not situation.model.layout().gridded:
            problem = f"{self.name} analyses cell by cell, and {situation.model.name} has no grid"
            raise WrongMethod(problem, [self.without_grid])
        super().check_support(situation)

    def complete(self, situation: ValidationContext) -> None:
        if self.localization is None:
            if situation.model.defaults.half_width is None:
                raise SpecError("localization", "is required; give one such as {half_width: 4}")
            self.localization = Localization(half_width=situation.model.defaults.half_width)
        super().complete(situation)

    def localization_ranges(self, model: Model) -> Ranges:
        return half_width_ranges(self.localization, model)


class AnalysisWithMemory:
    """One in Python, which keeps arrays of its own, and is shown each block."""

    def __init__(self) -> None:
        self.memory: dict[str, Array] = {}
        self.block: Observations | None = None

    def cycling(
        self, cycle: Callable[[Observations, Record], int], block: Observations, record: Record
    ) -> int:
        self.block = block
        return cycle(block, record)


def state_of(ensemble: Ensemble) -> dict[str, Array]:
    return {"members": ensemble.members, "inflation": ensemble.inflation.adaptive}


def assimilator_of(
    ensemble: Ensemble,
    cycle: Callable[[Observations, Record], int],
    more_state: dict[str, Array] | None = None,
    **answers: Any,
) -> Assimilator:
    """For a method that holds this ensemble. `answers` are further fields of the result."""
    prior = Background(ensemble.prior_mean, ensemble.prior) if len(ensemble.prior) else None
    if isinstance(analysis := ensemble.configured.in_python.function, AnalysisWithMemory):
        cycle, answers["memory"] = functools.partial(analysis.cycling, cycle), analysis.memory
    return Assimilator(
        state_of(ensemble) | (more_state or {}),
        cycle,
        members=ensemble.members,
        inflation=ensemble.inflation.adaptive,
        prior=prior,
        **answers,
    )
