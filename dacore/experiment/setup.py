"""The keys of one run, and what follows from them once they have been validated."""

import functools
from typing import Annotated

import numpy as np
from pydantic import Field

from dacore.datasets.states import States
from dacore.datasets.timeline import Timeline, TruthTable
from dacore.diagnostics.base import DIAGNOSTICS, IMPLIED, Diagnostic
from dacore.diagnostics.sites import NetworkSpec
from dacore.errors import within
from dacore.experiment.clocks import RecordClock
from dacore.experiment.initial import InitialSpec
from dacore.experiment.observations import ObservationSpec
from dacore.experiment.resume import Origin, Resume
from dacore.experiment.sections import (
    DiagnosticName,
    OutputSpec,
)
from dacore.experiment.truth import TruthSpec, correspondence
from dacore.experiment.unknowns import is_size
from dacore.kernels.arrays import Indices
from dacore.methods import METHODS, Method
from dacore.models import MODELS, Model
from dacore.models.augmented import Augmented
from dacore.models.priors import Prior
from dacore.models.program import Program
from dacore.observing.quantities import Quantities
from dacore.spec.base import AS_LIST, Index, Integer, Section, Text
from dacore.spec.correspondence import Correspondence
from dacore.spec.layout import Layout, RegionSelection


class IndependentKeys(Section):
    """The keys on which nothing else depends, and which so can change without validating it all."""

    name: Text = Field("", description="A title, for people.")
    seed: Index = Field(0, description="Keys every random stream.")
    method: Annotated[Method, METHODS] = Field(description="How observations are assimilated.")


class Setup(IndependentKeys):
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
        None,
        max_length=100,
        description="What the method learns: parameters of the model and, for mcmc, paths such as "
        "observations.error.std.",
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
    impact_lead: Integer | None = Field(
        None,
        ge=0,
        le=100,
        exclude_if=lambda lead: lead is None,
        description="observation_impact: cycles until the verification. Default 1.",
    )
    lyapunov_count: Integer | None = Field(
        None,
        ge=1,
        le=5000,
        exclude_if=lambda count: count is None,
        description="lyapunov: how many of the leading exponents. Default: all, up to 100.",
    )
    network: NetworkSpec | None = Field(
        None,
        exclude_if=lambda network: network is None,
        description="Choose where to observe, by the variance that each site would remove.",
    )
    output: OutputSpec = Field(default_factory=OutputSpec)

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
            return RecordClock.of_rows(self.observations.interval or 1)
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

    @property
    def model_priors(self) -> dict[str, Prior]:
        """Those of `estimate` that are parameters of the model."""
        return {name: one for name, one in (self.estimate or {}).items() if not is_size(name)}

    @property
    def field_priors(self) -> dict[str, Prior]:
        """Those that differ from cell to cell."""
        return {name: one for name, one in (self.estimate or {}).items() if one.correlation_length}

    @property
    def uncertain_elements(self) -> int:
        """Of the start."""
        covariance, states = self.initial.covariance, self.initial_states
        if covariance and not covariance.estimate:
            return int(np.count_nonzero(covariance.deviations(self.layout.blocks)))
        if states and states.std is not None and not covariance:
            return int(np.count_nonzero(states.std))
        return self.layout.size

    @property
    def observation_count(self) -> int:
        """At most."""
        if self.timeline:
            return int(self.timeline.starts[self.length + 1])
        return self.length * self.observed

    @property
    def is_linear_normal(self) -> bool:
        """Whether the observations are linear in the state, with normal errors of a fixed size."""
        return not self.needs_laws and (not self.quantities or self.quantities.are_linear)

    @property
    def has_laws(self) -> bool:
        """Whether its blocks hold them. A sampler takes them for all independent errors."""
        error = self.observations.error
        return self.needs_laws or (self.method.samples and (error is None or error.is_diagonal))

    @functools.cached_property
    def working_model(self) -> Model:
        """As the method meets it: its state is followed by any estimated parameters."""
        return Augmented.of(self.model, self.model_priors) if self.model_priors else self.model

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
    def capacity(self) -> int:
        """The places in a batch. Among correlated errors, each observed element has its own."""
        error = self.observations.error_beside(self.timeline)
        if error and not error.is_diagonal:
            return len(self.observed_elements)
        return self.observed

    @property
    def stencil_widths(self) -> tuple[int, int]:
        """As `dacore.observing.batch.widths_of` gives them."""
        if self.timeline and self.timeline.has_coordinates:
            return self.timeline.right.shape[1], self.timeline.fraction.shape[1]
        return 1, 1

    @functools.cached_property
    def observed_elements(self) -> Indices:
        """Of `observable`, in the order that the errors follow."""
        return self.observations.elements(self.layout, self.timeline)

    @functools.cached_property
    def withheld(self) -> Indices:
        """Those of the observed elements that the method is not given."""
        return self.observations.withheld(self.layout, self.timeline)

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
        found = self.observations.quantities(self.model)
        return found and found._replace(is_differentiated=self.method.differentiates_operator)

    @functools.cached_property
    def nature(self) -> Model | None:
        """The model that simulates the truth, if one does."""
        if not self.simulates_truth:
            return None
        return self.count_between_observations(self.truth.nature(self.model))

    @functools.cached_property
    def correspondence(self) -> Correspondence:
        """Between the model's state and steps, and nature's."""
        return correspondence(self.model, self.nature or self.model)

    def count_between_observations(self, model: Model) -> Model:
        """Tell a model's accumulating variables when to start again."""
        if model.accumulated():
            steps = np.unique(self.steps_at(0, self.length + 1 if self.record else 2))
            if len(steps) < 2:  # nothing is new
                steps = np.append(steps, steps[0] + self.usual_interval)
            model.reset_at(steps * round(self.model.dt / model.dt))
        return model

    @property
    def needs_laws(self) -> bool:
        """Whether its observations are more than values with normal errors of a known size."""
        error = self.observations.error
        return bool(
            (error and error.needs_laws) or (self.timeline and self.timeline.censored.any())
        )

    @property
    def has_coordinates(self) -> bool:
        """Whether its observations do, and so lie among the cells."""
        return bool(self.timeline and self.timeline.has_coordinates)

    @property
    def has_programs(self) -> bool:
        """Whether its model or its truth is a program."""
        return isinstance(self.model, Program) or bool(
            self.truth.model and isinstance(self.nature, Program)
        )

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
        """The classes of those that it names, and of those that other keys ask for."""
        named = [kind for name, kind in DIAGNOSTICS.items() if name in self.diagnostics]
        return named + [kind for kind in IMPLIED if kind.is_implied_by(self)]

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
        return self.first_step + np.arange(first, stop) * (self.observations.interval or 0)

    @property
    def first_step(self) -> int:
        """The model step that it starts from."""
        return self.origin.facts.step if self.origin else 0

    @property
    def last_step(self) -> int:
        """The model step of its last cycle."""
        if timeline := self.record if self.origin else self.timeline:
            return int(timeline.steps[self.length])
        return self.first_step + self.length * (self.observations.interval or 0)

    @property
    def longest_interval(self) -> int:
        """The most steps between two cycles, here or in the runs that it continues."""
        own = self.timeline.longest_interval if self.timeline else self.observations.interval or 0
        return max(own, self.origin.facts.longest_interval) if self.origin else own

    @property
    def revised_steps(self) -> int:
        """How many of the last steps a smoother may still revise."""
        lag = self.method.lag_length
        return lag * self.most_stops + 1 if lag else 0

    @property
    def most_stops(self) -> int:
        """The most states of a trajectory in one cycle. A program stops only at its end."""
        return 1 if self.model.takes_whole_intervals else self.longest_interval

    def stops_at(self, first: int, stop: int) -> Indices:
        """As `steps_at`, but counting only the steps at which a trajectory has a state."""
        if not self.model.takes_whole_intervals:
            return self.steps_at(first, stop)
        numbers = self.cycles_before + np.arange(first, stop)
        if first == 0 and self.length and not np.diff(self.steps_at(0, 2))[0]:
            numbers[0] += 1  # the first observations are of the start itself
        return numbers

    @property
    def truth_at_every_step(self) -> bool:
        """Whether a trajectory needs it between the observation times."""
        is_wanted = any(kind.reads_trajectory for kind in self.diagnostic_kinds)
        return is_wanted and not self.model.takes_whole_intervals

    @property
    def usual_interval(self) -> int:
        """The mean number of steps between two cycles."""
        return max(round(self.last_step / max(self.cycles_before + self.length, 1)), 1)

    @property
    def forecast_leads_in_steps(self) -> Indices:
        """Where the final forecast has a state, from 0: at every step, or with a program at every
        usual interval."""
        stride = self.usual_interval if self.has_programs else 1
        return np.append(np.arange(0, self.forecast_steps, stride), self.forecast_steps)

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
