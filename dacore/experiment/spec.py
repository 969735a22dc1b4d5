"""The whole specification. Validation fills in every default, so a stored one never shifts."""

import functools
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from dacore.datasets.dataset import Dataset
from dacore.datasets.states import States
from dacore.datasets.steps import Clock
from dacore.datasets.timeline import Timeline, TruthTable, truth_table
from dacore.diagnostics.base import DIAGNOSTICS, Diagnostic
from dacore.errors import SpecError, within
from dacore.experiment.clocks import RecordClock
from dacore.experiment.context import LOCAL, Context
from dacore.experiment.data import ClockSpec
from dacore.experiment.design import Design
from dacore.experiment.footprint import check_footprint
from dacore.experiment.initial import InitialSpec
from dacore.experiment.observations import ObservationSpec
from dacore.experiment.resume import Origin, Resume, refuse_whole_record
from dacore.experiment.sections import (
    DiagnosticName,
    OutputSpec,
    TruthSpec,
    check_bounds,
    check_noise,
)
from dacore.experiment.telling import sentences_on_reading
from dacore.kernels.arrays import Indices
from dacore.methods import METHODS, Method, ValidationContext
from dacore.models import MODELS, Model
from dacore.models.augmented import Augmented
from dacore.models.priors import Prior, complete_priors
from dacore.observing.quantities import Quantities
from dacore.spec.base import AS_LIST, Index, Integer, Section, Text, refuse_given, validate
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout, RegionSelection
from dacore.spec.limits import check_limit


class IndependentKeys(Section):
    """The keys on which nothing else depends, and which so can change without validating it all."""

    name: Text = Field("", description="A title, for people.")
    seed: Index = Field(0, description="Keys every random stream.")
    method: Annotated[Method, METHODS] = Field(description="How observations are assimilated.")


class _Setup(IndependentKeys):
    cycles: Integer | None = Field(
        None, ge=1, description="Number of observation times. With `resume`, how many more."
    )
    burn_in: Index | None = Field(None, description="Cycles left unscored. Default: a tenth.")
    model: Annotated[Model, MODELS] = Field(description="What the method believes.")
    truth: TruthSpec = Field(default_factory=TruthSpec)
    observations: ObservationSpec = Field(default_factory=ObservationSpec)
    initial: InitialSpec = Field(default_factory=InitialSpec)
    resume: Resume = Field(
        None,
        exclude_if=lambda resume: resume is None,
        description="The run to continue: a NetCDF download, or on a server {run: ID}.",
    )
    estimate: dict[str, Prior] | None = Field(
        None, max_length=100, description="Parameters of the model that the method learns."
    )
    regions: dict[Text, RegionSelection] = Field(
        {}, max_length=100, description="Parts of the state that are scored separately."
    )
    forecast_steps: Index = Field(0, description="Length of a free forecast after the last cycle.")
    diagnostics: Annotated[list[DiagnosticName], AS_LIST] = Field(
        [], description="Further scores and output."
    )
    forecast_leads: Integer | None = Field(
        None, ge=1, le=1000, description="forecast_skill: longest lead, in cycles. Default 20."
    )
    output: OutputSpec = Field(default_factory=OutputSpec)


class Spec(Design, _Setup):
    """An experiment. Only `model` and `method` are required."""

    inner_keys: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("members", "inflation", "localization", "window", "background"), "method"),
        **dict.fromkeys(("dt", "size", "equations", "parameters", "noise"), "model"),
        **dict.fromkeys(("every", "error", "indices", "file", "dataset"), "observations"),
    }

    # Validation fills these in. They are no private attributes, which are slow to read.
    @functools.cached_property
    def timeline(self) -> Timeline | None:
        """The observations of a dataset or file."""
        return None

    @functools.cached_property
    def truth_table(self) -> TruthTable | None:
        """The truth of a dataset or file."""
        return None

    @functools.cached_property
    def initial_states(self) -> States | None:
        """The first estimate of a dataset or file."""
        return None

    @functools.cached_property
    def origin(self) -> Origin | None:
        """The saved state that `resume` names."""
        return None

    @functools.cached_property
    def record(self) -> Timeline | None:
        """The given observations, whether of a file or of `values`."""
        if self.observations.values is None:
            return self.timeline
        with within("observations"):
            history = self.origin.history if self.origin else None
            return self.observations.record_of_values(self.model, history)

    @functools.cached_property
    def clock(self) -> RecordClock | None:
        """How the given observations tell the time."""
        if self.timeline and self.timeline.timing:
            return RecordClock.of(self.timeline.timing)
        if self.observations.values:
            return RecordClock.of_rows(self.observations.every or 1)
        return self.origin.facts.clock if self.origin else None

    @functools.cached_property
    def layout(self) -> Layout:
        """Of the model's state."""
        return self.model.layout()

    @functools.cached_property
    def working_layout(self) -> Layout:
        """Of the state with its estimated parameters."""
        return self.working_model.layout()

    @functools.cached_property
    def observable(self) -> Layout:
        """Of what can be observed: the state, or the operator's quantities."""
        return self.observations.observable(self.layout)

    @functools.cached_property
    def working_model(self) -> Model:
        """As the method meets it: its state is followed by any estimated parameters."""
        return Augmented.of(self.model, self.estimate) if self.estimate else self.model

    @functools.cached_property
    def working_quantities(self) -> Quantities | None:
        """`quantities`, reading the estimated parameters from the working state."""
        if self.quantities and isinstance(self.working_model, Augmented):
            return self.quantities.reading_parameters_of(self.working_model)
        return self.quantities

    @functools.cached_property
    def observed(self) -> int:
        """The most observations in one cycle."""
        if self.timeline:
            return self.timeline.capacity
        network, layout = self.observations, self.layout
        selected = len(network.elements(layout, None))
        if network.error and not network.error.is_diagonal:
            return selected  # what is missing keeps its place
        if network.tracks:
            return network.tracks * selected // network.tracked(layout)
        return network.sample or selected

    @functools.cached_property
    def observed_names(self) -> tuple[str, ...]:
        """The variables or quantities that have observations."""
        layout = self.layout
        fields = np.bincount(self.observations.elements(layout, self.timeline) // layout.cells)
        names = self.observable.variables
        return tuple(names[field] for field in np.flatnonzero(fields))

    @functools.cached_property
    def quantities(self) -> Quantities | None:
        """Those of the observation operator."""
        return self.observations.quantities(self.model)

    @property
    def simulates_truth(self) -> bool:
        """Whether a run of the model is the truth, as in a twin experiment."""
        return self.truth.spinup_steps is not None

    @property
    def has_truth(self) -> bool:
        """Whether there is a truth to score against, simulated or from a file."""
        return self.simulates_truth or self.truth_table is not None

    @property
    def forecasts_ensemble(self) -> bool:
        """Without a truth, the ensemble is all that says how good a forecast is."""
        wanted = "ensemble_forecast" in self.diagnostics or not self.has_truth
        return wanted and self.forecast_steps > 0 and self.method.ensemble_size > 0

    @property
    def diagnostic_kinds(self) -> list[type[Diagnostic]]:
        """The classes of those that it names."""
        return [kind for name, kind in DIAGNOSTICS.items() if name in self.diagnostics]

    @property
    def reading(self) -> list[str]:
        """What was read from files, in sentences."""
        return list(sentences_on_reading(self))

    @property
    def cycles_before(self) -> int:
        """The number of the cycle that it starts from: 0, unless it continues a run."""
        return self.origin.facts.cycle if self.origin else 0

    @property
    def repeated_cycles(self) -> int:
        """How many cycles of the run that it continues are done again."""
        return self.origin.facts.last_cycle - self.cycles_before if self.origin else 0

    @property
    def length(self) -> int:
        """How many cycles it computes: `cycles`, which validation fills in, and the repeated."""
        return self.repeated_cycles + (self.cycles or 0)

    def steps_at(self, first: int, stop: int) -> Indices:
        """The model steps of its cycles first to stop - 1. Its start counts as cycle 0."""
        if timeline := self.record if self.origin else self.timeline:
            return timeline.steps[first:stop]
        return self.first_step + np.arange(first, stop) * (self.observations.every or 0)

    @property
    def first_step(self) -> int:
        """The model step that it starts from."""
        return self.origin.facts.step if self.origin else 0

    @property
    def last_step(self) -> int:
        """The model step of its last cycle."""
        if timeline := self.record if self.origin else self.timeline:
            return int(timeline.steps[self.length])
        return self.first_step + self.length * (self.observations.every or 0)

    @property
    def longest_interval(self) -> int:
        """The most steps between two cycles, here or in the runs that it continues."""
        own = self.timeline.longest_interval if self.timeline else self.observations.every or 0
        return max(own, self.origin.facts.longest_interval) if self.origin else own

    @property
    def revised_steps(self) -> int:
        """How many of the last steps a smoother may still revise."""
        lag = self.method.lag_length
        return lag * self.longest_interval + 1 if lag else 0

    def groups(self) -> dict[str, dict[str, Indices]]:
        """The state indices of everything that is scored separately."""
        layout, regions = self.layout, {}
        for name, region in self.regions.items():
            with within(f"regions.{name}"):
                regions[name] = layout.select(region, getattr(region, "variables", None))
        variables = dict(
            zip(layout.variables, np.arange(layout.size).reshape(-1, layout.cells), strict=True)
        )
        return {"variables": variables, "regions": regions}

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        context: Context = info.context or LOCAL
        model, layout = self.model, self.layout
        most = context.limits.state_size
        check_limit("model.size", "the state's size", layout.size, most, "use a smaller grid")
        with within("model"):
            model.padded_size()  # which parses any formulas, and so finds their faults
            model.check_unused((self.observations.operator or {}).values())
            check_noise(model)
            check_bounds(model)
        with within("estimate"):
            complete_priors(self.estimate or {}, model)
        if self.resume:
            refuse_whole_record(self.method)
            with within("resume"):
                self.origin = Origin(self.resume.opened(context.open_data))
            self.origin.check_setup(self)
        with within("observations"):
            history = self.origin.history if self.origin else None
            self.timeline = self.observations.complete(model, context.open_data, history)
        self._complete_cycles(context)
        with within("observations"):
            self.observations.check_gaps(layout, self.timeline, self.cycles_before + self.length)
        with within("truth"):
            self._complete_truth(context)
        if self.truth.model:
            with within("observations"):
                self.observations.quantities(model, self.truth.nature(model))
        if self.origin:  # `initial` then describes the chain's first run
            self.origin.check_truth(self)
        else:
            self._complete_initial(context)
        if self.regions:
            self.groups()
        return self._complete_method(context)

    def _complete_initial(self, context: Context) -> None:
        with within("initial"):
            table = self.truth_table
            known = self.simulates_truth or bool(table and table.steps[0] == 0)
            self.initial_states = self.initial.read(self.layout, context.open_data)
            self.initial.complete(self.model, known, self.initial_states)
        if self.initial.covariance:
            with within("initial.covariance"):
                self._complete_covariance(self.initial.covariance, context, definite=False)

    def with_choice(self, choice: IndependentKeys, context: Context) -> Self:
        """A copy with another name, seed and settings. The method must keep its name."""
        return self.model_copy(update=vars(choice))._complete_method(context)

    def _complete_method(self, context: Context) -> Self:
        network = self.observations
        if self.origin:
            self.origin.check_name(self.method)
            self.seed = self.seed or self.origin.facts.seed
        situation = ValidationContext(
            model=self.model,
            correlated_errors=network.error is not None and not network.error.is_diagonal,
            given_members=self._given_members(),
            observed=self.observed_names,
            has_operator=bool(network.operator),
            estimates=bool(self.estimate),
            screens=network.outlier_threshold is not None,
            drifts=any(prior.drift for prior in (self.estimate or {}).values()),
            cycles=self.length,
        )
        with within("method"):
            self.method.check_support(situation)
            self.method.complete(situation)
        if self.origin:
            self.origin.check_method(self)
        if background := vars(self.method).get("background"):
            with within("method.background"):
                self._complete_covariance(background, context, definite=True)
        self._complete_diagnostics()
        check_footprint(self, context.limits)
        return self

    def _given_members(self) -> int | None:
        """A method that asks for fewer than a file holds takes the first ones, as in DART."""
        if self.origin:
            return self.method.ensemble_size or self.origin.facts.members or None
        if self.initial.members:
            return len(self.initial.members)
        count = len(self.initial_states.values) if self.initial_states else 1
        if count == 1:
            return None
        if self.method.ensemble_size > count:
            problem = f"holds {count} members, and the method has {self.method.ensemble_size}"
            raise SpecError(f"initial.{self.initial.source}", f"{problem}; use at most {count}")
        return self.method.ensemble_size or count

    def _complete_cycles(self, context: Context) -> None:
        values, given = self.observations.values, None
        if self.timeline or (values and self.origin):
            assert self.record
            given = self.record.cycles - self.repeated_cycles
        elif values:
            given = len(values)
        if given is None:
            self.cycles = self.cycles or self.model.defaults.cycles
        elif (self.cycles or 0) > given:
            times = f"only {given} {'new ' if self.origin else ''}observation times are given"
            remedy = "use at most that" if given else "remove it; `forecast_steps` looks ahead"
            raise SpecError("cycles", f"{times}; {remedy}")
        else:
            self.cycles = self.cycles or given or None
        if self.burn_in is None:
            self.burn_in = 0 if self.origin else self.length // 10
        if self.burn_in >= max(self.length, 1):
            remedy = "remove it" if self.origin else f"it must be below {self.length}"
            raise SpecError("burn_in", f"leaves nothing to score; {remedy}")
        steps = self.last_step - self.first_step + self.forecast_steps
        steps += 0 if self.origin else self.truth.spinup_steps or 0
        remedy = "shorten the run, its spin-up or its forecast"
        check_limit("cycles", "the number of model steps", steps, context.limits.steps, remedy)

    def _complete_truth(self, context: Context) -> None:
        is_network = self.timeline is not None and self.timeline.is_network
        self.truth.complete(self.model, self.observations.are_given and not is_network)
        if data := self.truth.open(context.open_data, self.truth.reading(self.layout)):
            self.truth.check_clock(data)
            clock = self._truth_clock(data)
            with within(self.truth.source or ""):
                self.truth_table = table = truth_table(
                    data, self.layout, clock, self.truth.missing is None
                )
                table.require(self.steps_at(1, min(self.length, len(table.steps) + 1) + 1))
        elif self.timeline and not self.simulates_truth:
            self.truth_table = self.timeline.truth

    def _truth_clock(self, data: Dataset) -> Clock:
        """The observations' clock, where the truth's is of its kind and does not say otherwise."""
        clock, own = self.observations.clock(self.model), self.truth.clock_keys or ClockSpec()
        timing = self.timeline and self.timeline.timing
        if not (timing and timing.data.clock == data.clock):
            return own.applied(clock)
        start = timing.start_text if own.start is None and timing.start else own.start
        return own.applied(clock)._replace(
            start=start, unit=own.unit or clock.unit, snap=own.snap or clock.snap
        )

    def _complete_covariance(
        self, covariance: Covariance, context: Context, definite: bool
    ) -> None:
        layout = self.layout
        self.model.check_covariance(covariance)
        covariance.check(layout.blocks, layout.variables, definite=definite)
        if not covariance.estimate:
            return
        covariance.every = covariance.every or self.observations.every or self.model.defaults.every
        steps = (covariance.samples or 1) * covariance.every * (covariance.iterations or 1)
        remedy = "lower `samples`, `every` or `iterations`"
        check_limit("samples", "the estimate's model steps", steps, context.limits.steps, remedy)
        for key in ("half_width", "homogeneous"):
            if getattr(covariance, key) and not layout.gridded:
                raise SpecError(key, f"{self.model.name} has no grid; remove it")
        if covariance.window and not self.model.has_adjoint:
            raise SpecError("window", f"{self.model.name} has no adjoint for 4D-Var; remove it")

    def _complete_diagnostics(self) -> None:
        if self.method.smooths and "trajectory" not in self.diagnostics:
            self.diagnostics = [*self.diagnostics, "trajectory"]  # its only mark on the result
        for kind in self.diagnostic_kinds:
            kind.check(self)
        if "forecast_skill" in self.diagnostics:
            self.forecast_leads = self.forecast_leads or 20
        else:
            refuse_given(self, ("forecast_leads",), "without the forecast_skill diagnostic")


def parse_spec(document: Any, context: Context = LOCAL) -> Spec:
    return validate(Spec, document, context)
