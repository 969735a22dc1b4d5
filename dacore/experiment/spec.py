"""Validating a whole specification. It fills in every default, so a stored one never shifts."""

from typing import Any, ClassVar, Self

from pydantic import ValidationInfo, model_validator

from dacore.datasets.dataset import Dataset
from dacore.datasets.steps import Clock
from dacore.datasets.timeline import truth_table
from dacore.diagnostics.base import DIAGNOSTICS
from dacore.errors import SpecError, within
from dacore.experiment.context import LOCAL, Context
from dacore.experiment.data import ClockSpec
from dacore.experiment.design import Design
from dacore.experiment.footprint import check_footprint
from dacore.experiment.inputs import complete_inputs
from dacore.experiment.programs import allowed, check_programs
from dacore.experiment.resume import Origin, refuse_whole_record
from dacore.experiment.sections import (
    check_bounds,
    check_noise,
)
from dacore.experiment.setup import IndependentKeys as IndependentKeys
from dacore.experiment.setup import Setup
from dacore.experiment.telling import sentences_on_reading
from dacore.experiment.twin import check_twin
from dacore.experiment.unknowns import complete_sizes
from dacore.expressions.parser import names_in
from dacore.methods import Method, ValidationContext
from dacore.methods.base import WrongMethod, filter_of
from dacore.methods.ensemble.filter import EnsembleMethod
from dacore.methods.ensemble.inflation import Inflation, PosteriorInflation
from dacore.models.priors import complete_priors
from dacore.models.program import Program
from dacore.recommended.choosing import filled, with_reliable_methods
from dacore.recommended.problem import Problem, Sampling
from dacore.spec.base import refuse_given, validate
from dacore.spec.covariance import Covariance
from dacore.spec.limits import check_limit
from dacore.spec.merging import Document
from dacore.spec.positions import PositionsFile
from dacore.spec.registry import is_built_in

_MOST_SAMPLES_LAUNCHED = 500  # on a server, where a run looks up all the earlier ones for each


class Spec(Design, Setup):
    """An experiment. Only `model` and `method` are required."""

    inner_keys: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("members", "inflation", "localization", "window", "background"), "method"),
        **dict.fromkeys(("dt", "size", "equations", "parameters", "noise"), "model"),
        **dict.fromkeys(
            ("every", "error", "indices", "withhold", "file", "dataset"), "observations"
        ),
    }

    @property
    def reading(self) -> list[str]:
        """What was read from files, in sentences."""
        return list(sentences_on_reading(self))

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        context: Context = info.context or LOCAL
        with within("model"):
            self.model = allowed(self.model, context)
        model, layout = self.model, self.layout
        most = context.limits.state_size
        check_limit("model.size", "the state's size", layout.size, most, "use a smaller grid")
        with within("model"):
            model.padded_size()  # which parses any formulas, and so finds their faults
            model.check_unused(self.observations.formulas)
            check_noise(model)
            check_bounds(model)
        self._complete_operator_parameters()
        with within("estimate"):
            complete_priors(self.model_priors, model, self.observations.parameters or {})
        if self.resume:
            refuse_whole_record(self.method)
            with within("resume"):
                self.origin = Origin(self.resume.opened(context.open_data))
            self.origin.check_setup(self)
        with within("observations"):
            history = self.origin.history if self.origin else None
            self._keep_relative_errors_fixed()
            self.timeline = self.observations.complete(
                model, context.open_data, history, is_stored=context.is_stored
            )
        with within("model"):
            usual, common = self.observations.clock(model), self._common_reading(context)
            complete_inputs(model, self.clock, usual, context.open_data, common)
        with within("estimate"):
            complete_sizes(self)
        self._complete_cycles(context)
        self.count_between_observations(model)
        with within("observations"):
            self.observations.check_gaps(layout, self.timeline, self.cycles_before + self.length)
            self.observations.withheld(layout, self.timeline)
        with within("truth"):
            self._complete_truth(context)
        check_twin(self, context)
        if self.origin:  # `initial` then describes the chain's first run
            self.origin.check_truth(self)
        else:
            self._complete_initial(context)
        if self.regions:
            self.groups()
        return self._complete_method(context)

    def _complete_operator_parameters(self) -> None:
        """An entry of `estimate` that only the operator knows is a parameter of the operator."""
        network, model = self.observations, self.model
        known = {*model.named_parameters(), *model.named_terms(), *model.named_inputs()}
        known |= {*self.layout.variables, *(network.parameters or ())}
        used = {name for formula in network.formulas for name in names_in(formula)}
        for name, prior in self.model_priors.items():
            if name in used - known:
                if prior.mean and not network.are_given:
                    problem = "is not declared, so its true value is unknown"
                    remedy = f"give that as observations.parameters: {{{name}: ...}}"
                    raise SpecError(f"estimate.{name}", f"{problem}; {remedy}")
                network.parameters = (network.parameters or {}) | {name: prior.mean or 0.0}

    def _keep_relative_errors_fixed(self) -> None:
        """For a plug-in that takes each observation's weight as it comes."""
        error = self.observations.error
        if error and error.relative is not None and not self.method.takes_any_errors:
            error.relative_to = error.relative_to or "observed"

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
        # The plain defaults are far too few members for a field.
        if self.field_priors and self.method.takes_whole_record and not self.method.ensemble_size:
            self.method = self.method.model_copy(update={"recommended": True})
        if self.method.wants_recommendation(self.model):
            continued = self.origin.facts.method if self.origin else None
            with within("method"):
                self.method = filled(self.method, self.problem(), self._check_method, continued)
        if self.origin:
            self.origin.check_name(self.method)
            self.seed = self.seed or self.origin.facts.seed
        with within("method"):
            self._check_method(self.method)
        if self.origin:
            self.origin.check_method(self)
        if background := vars(self.method).get("background"):
            with within("method.background"):
                self._complete_covariance(background, context, definite=True)
        self._complete_burn_in()
        self._complete_diagnostics()
        check_footprint(self, context.limits)
        if self.has_programs or self.origin:
            check_programs(self, context)
        return self

    def problem(self) -> Problem:
        """All that a recommendation depends on."""
        members = None if self.method.ensemble_size else self._given_members()
        sampling = Sampling(
            self.last_step, self.observation_count, self.uncertain_elements, self.is_linear_normal
        )
        is_plain = set(self.diagnostics) <= {"ensemble_forecast"} and not (
            self.origin or self.network
        )
        sections, known = self._sections(), sampling if is_plain else None
        known = None if self.has_coordinates or self.field_priors else known
        return Problem(self.model, sections, self.length, self.observed, members, known)

    def _sections(self) -> Document:
        """Those that describe the problem, with no more of a long table than its first row."""
        observations = self.observations.model_dump(mode="json", exclude={"values"})
        observations["values"] = (self.observations.values or [])[:1] or None
        initial = self.initial.model_copy()
        if self.origin and not initial.source:  # as it was in the first run of the chain
            initial.complete(self.model, self.simulates_truth)
        others = self.model_dump(mode="json", include={"truth", "estimate"})
        return others | {"observations": observations, "initial": initial.model_dump(mode="json")}

    def _check_method(self, method: Method) -> None:
        network = self.observations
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
            steps=self.last_step,
            observations=self.observation_count,
            unknowns=len(self.estimate or ()),
            uncertain_elements=self.uncertain_elements,
            is_linear_normal=self.is_linear_normal,
            has_coordinates=self.has_coordinates,
        )
        is_kalman = isinstance(method, EnsembleMethod) and not method.weighs
        if self.field_priors and not (is_kalman and is_built_in(type(method))):
            raise WrongMethod(f"{method.name} cannot learn a field", ["esmda", "letkf"])
        if len(self.model_priors) < len(self.estimate or ()) and not method.samples:
            raise WrongMethod(f"{method.name} cannot learn the size of an error", ["mcmc"])
        if self.needs_laws and not method.takes_any_errors:
            problem = (
                f"{method.name} does not declare `settles_laws`, so it takes only normal errors"
            )
            raise SpecError("name", f"{problem}, and no limits; use a built-in method")
        self._check_inflation(method)
        try:
            method.check_support(situation)
            method.complete(situation)
        except WrongMethod as refusal:
            raise with_reliable_methods(refusal, self.problem()) from None

    def _check_inflation(self, method: Method) -> None:
        """A filter inflates the parameters that it learns too."""
        own = filter_of(method)
        if isinstance(inflation := vars(own).get("inflation"), Inflation | PosteriorInflation):
            with within("inflation" if own is method else "filter.inflation"):
                inflation.check((self.layout if method.samples else self.working_layout).variables)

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
        steps = self.last_step - self.first_step + self.forecast_steps
        steps += 0 if self.origin else self.truth.spinup_steps or 0
        remedy = "shorten the run, its spin-up or its forecast"
        check_limit("cycles", "the number of model steps", steps, context.limits.steps, remedy)

    def _complete_burn_in(self) -> None:
        if self.burn_in is None:
            self.burn_in = 0 if self.origin or self.method.samples else self.length // 10
        if self.burn_in >= max(self.length, 1):
            remedy = "remove it" if self.origin else f"it must be below {self.length}"
            raise SpecError("burn_in", f"leaves nothing to score; {remedy}")

    def _common_reading(self, context: Context) -> dict[str, Any]:
        return {"shared_where": self.observations.conditions, "is_stored": context.is_stored}

    def _complete_truth(self, context: Context) -> None:
        is_network = self.timeline is not None and self.timeline.is_network
        if isinstance(self.truth.model, dict) and self.truth.model and not self.truth.source:
            with within("model"):
                self._place_true_program(context)
        self.truth.complete(self.model, self.observations.are_given and not is_network)
        if self.truth.model:
            with within("model"):
                self._complete_true_program(context)
        reading = self.truth.reading(self.layout)._replace(**self._common_reading(context))
        if data := self.truth.open(context.open_data, reading):
            self.truth.check_clock(data)
            clock = self._truth_clock(data)
            with within(self.truth.source or ""):
                self.truth_table = table = truth_table(
                    data, self.layout, clock, self.truth.missing is None
                )
                table.require(self.steps_at(1, min(self.length, len(table.steps) + 1) + 1))
        elif self.timeline and not self.simulates_truth:
            self.truth_table = self.timeline.truth

    def _place_true_program(self, context: Context) -> None:
        """Positions from a file must be read before they can be compared with the model's."""
        given = self.truth.unchecked(self.model)
        if isinstance(vars(given).get("positions"), PositionsFile):
            self.truth.model |= allowed(given, context).model_dump(
                include={"positions", "geometry", "size"}
            )

    def _complete_true_program(self, context: Context) -> None:
        """Another registered program is stored whole, like the model's."""
        nature = allowed(self.truth.nature(self.model), context)
        name = getattr(nature, "program", None)
        if isinstance(nature, Program) and name not in (None, getattr(self.model, "program", None)):
            self.truth.model = nature.model_dump()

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
        if self.has_programs and covariance.estimate == "forecast_error":
            problem = "forecast_error would take tens of thousands of launches, one after another"
            raise SpecError("estimate", f"{problem}; use climatology, or give its size")
        if isinstance(self.model, Program) and not context.may_give_commands:
            samples, what = covariance.samples or 0, "the launches in a row for a climatology"
            check_limit("samples", what, samples, _MOST_SAMPLES_LAUNCHED, "use fewer")
        covariance.every = (
            covariance.every or self.observations.interval or self.model.defaults.every
        )
        steps = (covariance.samples or 1) * covariance.every * (covariance.iterations or 1)
        remedy = "lower `samples`, `every` or `iterations`"
        check_limit("samples", "the estimate's model steps", steps, context.limits.steps, remedy)
        for key in ("half_width", "homogeneous"):
            if getattr(covariance, key) and not layout.gridded:
                raise SpecError(key, f"{self.model.name} has no grid; remove it")
        if covariance.window and not self.model.has_adjoint:
            raise SpecError("window", f"{self.model.name} has no adjoint for 4D-Var; remove it")

    def _complete_diagnostics(self) -> None:
        for name in set(self.diagnostics) - {"ensemble_forecast"} if self.method.samples else ():
            raise SpecError("diagnostics", f"{name} is for a cycled method; remove it")
        if self.method.smooths and "trajectory" not in self.diagnostics:
            self.diagnostics = [*self.diagnostics, "trajectory"]  # its only mark on the result
        for name, kind in DIAGNOSTICS.items():
            if name not in self.diagnostics:
                refuse_given(self, kind.keys, f"without the {name} diagnostic")
        for kind in self.diagnostic_kinds:
            kind.check(self)


def parse_spec(document: Any, context: Context = LOCAL) -> Spec:
    return validate(Spec, document, context)
