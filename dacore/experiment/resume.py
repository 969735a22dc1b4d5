"""`resume`: the saved state that a run goes on from, and whether the specification fits it."""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_serializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from dacore.errors import SpecError, quoted, within
from dacore.experiment.clocks import RecordClock
from dacore.experiment.context import OpenData
from dacore.experiment.history import History
from dacore.methods import Method
from dacore.output.saved import SavedState
from dacore.spec.base import Index, Section, Text, validate
from dacore.spec.paths import filter_path
from dacore.spec.reading import resume_key

if TYPE_CHECKING:
    from dacore.experiment.spec import Spec

_MOST_NAMED = 10


def _require_state(given: Any) -> Any:
    if not (given is None or isinstance(given, SavedState)):
        raise SpecError("", "was held in memory; give `resume` that Result again, or its file")
    return given


class ResumeSpec(Section):
    """Give one of these, or just the path of a NetCDF download."""

    file: str | None = Field(None, description="A download. The client uploads it for a server.")
    dataset: Text | None = Field(None, description="The id of an uploaded download.")
    run: Text | None = Field(None, description="The id of a run on the server.")
    state: SkipJsonSchema[
        Annotated[Any, BeforeValidator(_require_state), PlainSerializer(repr, when_used="json")]
    ] = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(value is not None for value in vars(self).values()) != 1:
            raise SpecError("", "give one of `file`, `dataset` and `run`")
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Any) -> Any:
        return {key: value for key, value in dump(self).items() if getattr(self, key) is not None}

    def opened(self, open_data: OpenData) -> SavedState:
        kind, name = next(item for item in vars(self).items() if item[1] is not None)
        with within(kind):
            found = name if kind == "state" else open_data(kind, name)
            return found if isinstance(found, SavedState) else found.saved_state()  # type: ignore[union-attr]


Resume = Annotated[
    ResumeSpec | None, BeforeValidator(resume_key, json_schema_input_type=ResumeSpec | str | None)
]


class Facts(Section):
    """What a saved state says of itself, beside its arrays."""

    version: str  # of the dalab that saved it
    cycle: Index  # that the arrays are at, and its step
    step: Index
    last_cycle: Index  # the last with observations. Those after `cycle` are done again.
    longest_interval: Index
    seed: Index
    dt: float
    variables: list[str]
    grid: list[int]
    estimated: dict[str, bool]  # whether each is held as its logarithm
    method: str
    members: Index
    shaping_keys: dict[str, Any]
    observable: list[str]
    clock: RecordClock | None  # None if the observations were simulated
    positions: str | None = None  # their checksum
    nature: str | None = None  # its state and step, unless they are the model's


def fitting_facts(spec: "Spec") -> dict[str, Any]:
    """Those that a continued run must share."""
    layout, method = spec.layout, spec.method
    return {
        "seed": spec.seed,
        "dt": float(spec.model.dt),
        "variables": list(layout.variables),
        "grid": list(layout.grid.shape),
        "estimated": {name: prior.positive for name, prior in (spec.estimate or {}).items()},
        "method": method.name,
        "members": method.ensemble_size,
        "shaping_keys": method.shaping_keys(),
        **({"positions": layout.mesh.positions.digest} if layout.mesh else {}),
    }


def facts_of_nature(spec: "Spec") -> dict[str, str]:
    link = spec.correspondence
    if link.has_same_state and link.substeps == 1:
        return {}
    grid = " x ".join(map(str, link.nature.grid.shape))
    names, step = ", ".join(link.nature.variables), spec.model.dt / link.substeps
    return {"nature": f"size {grid}, dt {step:.12g} and the variables {names}"}


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return (", ".join(name[:40] for name in names[:_MOST_NAMED]) or "nothing") + more


def _refuse(path: str, now: object, saved: object, remedy: str = "keep that") -> None:
    now, saved = (
        {True: "true", False: "false", None: "not given"}[one]
        if one is None or type(one) is bool
        else one
        for one in (now, saved)
    )
    raise SpecError(path, f"is {now}, but in the saved run it was {saved}; {remedy}")


def refuse_whole_record(method: Method) -> None:
    if method.takes_whole_record:
        problem = f"{method.name} fits the whole record at once, so it has no state to go on from"
        raise SpecError("resume", f"{problem}; run it again on all the data, or use etks or ienks")


class Origin:
    """The saved state that a run continues."""

    def __init__(self, saved: SavedState) -> None:
        try:
            self.facts = facts = validate(Facts, saved.facts)
        except SpecError as error:
            raise SpecError("", f"its state is damaged ({error}); save it again") from None
        self.arrays, self.files, self.history = saved.arrays, saved.files, None
        if facts.clock:
            seen, has_rows = facts.last_cycle - facts.cycle, facts.last_cycle > 0
            none = np.zeros(np.shape(saved.arrays.get("records.value", ())), np.int8)
            arrays = {"records.censored": none} | saved.arrays  # which earlier states lack
            self.history = History(arrays, facts.clock, facts.observable, seen, has_rows)

    def check_setup(self, spec: "Spec") -> None:
        """Before the observations are read."""
        facts, now = self.facts, fitting_facts(spec)
        if now["variables"] != facts.variables:
            problem = f"has the variables {_listed(now['variables'])}"
            saved = f"the saved run had {_listed(facts.variables)}"
            raise SpecError("model", f"{problem}, but {saved}; keep those, in that order")
        if now["grid"] != facts.grid:
            _refuse("model.size", *(" x ".join(map(str, one)) for one in (now["grid"], facts.grid)))
        if now.get("positions") != facts.positions:
            raise SpecError("model.positions", "are not those of the saved run; keep those")
        if now["dt"] != facts.dt:
            _refuse("model.dt", now["dt"], facts.dt, "keep that, as time is counted in steps")
        if list(now["estimated"]) != list(facts.estimated):
            problem = f"has {_listed([*now['estimated']])}"
            saved = f"the saved run estimated {_listed([*facts.estimated])}"
            raise SpecError("estimate", f"{problem}, but {saved}; keep those, in that order")
        for name, is_positive in facts.estimated.items():
            if now["estimated"][name] != is_positive:
                _refuse(f"estimate.{name}.positive", not is_positive, is_positive)
        if spec.observations.are_given and not facts.clock:
            problem = "are given, but the saved run was a twin experiment, which simulated them"
            raise SpecError("observations", f"{problem}; remove them, or start with initial.file")
        if facts.clock and not spec.observations.are_given:
            problem = "the saved run had given observations, and so has no truth to simulate from"
            raise SpecError("observations", f"{problem}; give a `file` with the new ones")
        self._check_arrays(spec)

    def _check_arrays(self, spec: "Spec") -> None:
        """Compiled code trusts its indices."""
        layout, arrays = spec.working_layout, self.arrays
        is_sound = "streams" in arrays and np.shape(arrays.get("analysis", 0)) == (layout.size,)
        if self.history and is_sound:
            is_sound = self.history.is_sound(self.facts.step, layout.cells)
        if not is_sound:
            raise SpecError("resume", "its state is damaged; save or download it again")

    def check_truth(self, spec: "Spec") -> None:
        if spec.simulates_truth and self.arrays.get("truth", np.zeros(0)).size == 0:
            raise SpecError("truth", "the saved run simulated none, so none can go on; remove it")
        if not spec.simulates_truth:
            return
        if (now := facts_of_nature(spec).get("nature")) != self.facts.nature:
            now, saved = (one or "the model's state and step" for one in (now, self.facts.nature))
            problem = f"has {now[:200]}, but in the saved run it had {saved[:200]}"
            raise SpecError("truth.model", f"{problem}; keep those")
        if self.arrays["truth"].shape != (spec.correspondence.nature.size, 1):
            raise SpecError("resume", "its state is damaged; save or download it again")

    def check_name(self, method: Method) -> None:
        refuse_whole_record(method)
        if method.name != self.facts.method:
            remedy = "keep that, or start the new method from the download with initial.file"
            _refuse("method.name", method.name, quoted(self.facts.method).strip("'"), remedy)

    def check_method(self, spec: "Spec") -> None:
        facts, method = self.facts, spec.method
        if method.ensemble_size != facts.members:
            path = filter_path(vars(method), "members")
            _refuse(path, method.ensemble_size, facts.members)
        for path, value in method.shaping_keys().items():
            if value != facts.shaping_keys.get(path, value):
                _refuse(f"method.{path}", value, facts.shaping_keys[path])
        if spec.seed != facts.seed:
            _refuse("seed", spec.seed, facts.seed, "remove it, as the random streams go on")
