"""The specification of a model that is a program of the user's. `dacore.programs` launches it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dacore.errors import SpecError, quoted, suggest, within
from dacore.expressions.parser import names_in
from dacore.expressions.scope import check_name
from dacore.kernels.arrays import Array
from dacore.models import commands
from dacore.models.base import Defaults, NoIntegrator
from dacore.models.propagator import Propagator
from dacore.models.python import PythonModel
from dacore.models.registrations import NAME, VARIABLE, registrations
from dacore.spec.base import (
    AS_LIST,
    LIST,
    NUMBER,
    Integer,
    Positive,
    by_shape,
    refuse_given,
    validate,
)
from dacore.spec.grid import Boundaries, Size
from dacore.spec.layout import Layout
from dacore.spec.merging import Document
from dacore.spec.positions import (
    GivenGeometry,
    GivenPositions,
    PositionsFile,
    complete_grid,
    grid_of,
    read_positions,
)

# A specification that names a registered program may give none of the first, and may only repeat
# the second. It is stored with the second, so that it can be read where the program is unknown.
_OF_ITS_MACHINE = "command", "template", "restart", "folder", "environment", "ranges", "max_file_mb"
_IF_ANY = "restarts", "fields", "predicted"
_FIXED = "format", "variables", "size", "boundary", "dt", *_IF_ANY
_DEFAULTS = "timeout", "min_members", "noise", "bounds"
_USUAL_FILE_MB = 1000.0


def _as_words(given: Any) -> Any:
    if isinstance(given, str):
        raise SpecError("", 'must be a list of arguments, such as [./model, "{input}", "{output}"]')
    if not isinstance(given, list):
        return given
    if any(isinstance(word, dict) for word in given):
        raise SpecError("", 'holds braces that YAML reads as a mapping; quote them, as "{input}"')
    return [str(word) if type(word) in (int, float) else word for word in given]


def _local(description: str, **limits: Any) -> Any:
    """A key that says what runs, and so belongs to a local specification or a registration."""
    extra: Any = {"x-local": True}
    return Field(
        None, description=description, exclude_if=_is_none, json_schema_extra=extra, **limits
    )


def _is_none(value: Any) -> bool:
    return value is None


_Range = Annotated[list[float | None], Field(min_length=2, max_length=2)]
_Names = Annotated[list[str] | None, Field(min_length=1, exclude_if=_is_none), AS_LIST]
_Parameter = Annotated[
    Annotated[float, NUMBER] | Annotated[list[float], LIST], by_shape("a number")
]


class Program(PythonModel):
    """Your own executable. dalab launches it for each member, and exchanges states in files."""

    defaults: ClassVar[Defaults] = Defaults(cycles=100)
    forecasts_elsewhere: ClassVar[bool] = True
    takes_whole_intervals: ClassVar[bool] = True

    name: Literal["program"] = "program"
    program: str | None = Field(
        None,
        pattern=NAME,
        exclude_if=_is_none,
        description=f"The name of a program that is registered in {VARIABLE}.",
    )
    command: Annotated[list[str] | None, BeforeValidator(_as_words)] = _local(
        "The executable and its arguments, with placeholders such as {input}.", min_length=1
    )
    format: Literal["text", "netcdf"] = Field("text", description="Of {input} and {output}.")
    variables: list[str] = Field(
        ["x"], min_length=1, max_length=200, description="Those that dalab reads and overwrites."
    )
    size: Size = Field(1, description="Cells of the grid, or of each of two axes; 1 for no grid.")
    boundary: Boundaries | None = Field(
        None, description="Default: periodic. Distances wrap on periodic axes only."
    )
    positions: GivenPositions = None
    geometry: GivenGeometry = None
    dt: Positive = Field(1.0, description="Length of one of the program's steps.")
    integrator: NoIntegrator = None  # type: ignore[assignment]
    parameters: dict[str, _Parameter] = Field(
        {}, max_length=100, description="Numbers that the command takes, by their placeholders."
    )
    fields: _Names = Field(
        None, description="The parameters that have a value for each cell, and come in a file."
    )
    predicted: _Names = Field(
        None, description="The variables that it writes only for their {observations}."
    )
    ranges: dict[str, _Range] | None = _local("[low, high] that a parameter must keep to.")
    template: str | None = _local("A folder that is copied into each working folder.")
    restart: str | None = _local("The first restart file. With {member}, one for each member.")
    restarts: Literal["one", "each"] | None = Field(
        None,
        exclude_if=_is_none,
        description="Set by a registration: whether it has one `restart`, or one for each member.",
        json_schema_extra={"x-refused": True},
    )
    folder: str | None = _local("Where relative paths start. Default: beside the specification.")
    environment: dict[str, Annotated[str, BeforeValidator(str)]] | None = _local(
        "Further environment variables."
    )
    timeout: Positive = Field(3600.0, le=10**7, description="Seconds, for one launch.")
    max_file_mb: Positive | None = _local("Of any file that it writes. Default 1000.", le=10**9)
    min_members: Integer | None = Field(
        None, ge=2, description="The run fails if fewer survive a forecast. Default: all."
    )

    _propagator: Propagator | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_registration(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(data.get("program"), str)):
            return data
        for key in (key for key in _OF_ITS_MACHINE if data.get(key) is not None):
            raise SpecError(key, "comes from the registration of `program`; remove one of the two")
        is_stored = data.keys() >= {*_FIXED, *_DEFAULTS, "parameters"} - {*_IF_ANY}
        return data if is_stored else _with_registration(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.command is None and self.program is None:
            offered = f" ({', '.join(names)})" if (names := registrations()) else ""
            remedy = f"name a registered one{offered}, or for a local run give `command`"
            raise SpecError("program", f"is required; {remedy}")
        complete_grid(self)
        self.layout()
        self._check_names()
        if not isinstance(self.positions, PositionsFile):
            self._check_fields()
        if self.command:
            refuse_given(self, ("restarts",), "beside `command`")
            self._check_placeholders(self.command)
            self.check_ranges(self.parameters)
        return self

    def _check_names(self) -> None:
        taken: set[str] = set()
        for section in ("variables", "parameters"):
            for name in getattr(self, section):
                with within(f"{section}.{name[:40]}"):
                    check_name(name, taken)
                taken.add(name)
            taken |= set(commands.PLACEHOLDERS)
        for name in (name for name in self.ranges or () if name not in self.parameters):
            raise SpecError(f"ranges.{name[:40]}", "is no parameter; add it to `parameters`")
        for name in (name for name in self.environment or () if not name or "=" in name):
            raise SpecError("environment", f"{quoted(name)} is no variable's name; correct it")
        if set(commands.placeholders_in([self.restart or ""])) - {"member"}:
            raise SpecError("restart", "may hold no placeholder but {member}; remove the others")

    def _check_fields(self) -> None:
        layout = self.layout()
        if not layout.gridded:
            refuse_given(self, ("fields", "predicted"), "without a grid")
        for key, section in (("fields", "parameters"), ("predicted", "variables")):
            for name in set(getattr(self, key) or ()) - set(getattr(self, section)):
                raise SpecError(key, f"{quoted(name)} is not in `{section}`; add it there")
        for name, value in self.parameters.items():
            is_field = name in (self.fields or ())
            if isinstance(value, list) and not (is_field and len(value) == layout.cells):
                each = f", or one for each of the {layout.cells:,} cells" * is_field
                raise SpecError(f"parameters.{name}", f"is a list; give a number{each}")
        if {*self.variables} == {*(self.predicted or ())}:
            raise SpecError("predicted", "leaves no state; add one of its variables to `variables`")
        for name in commands.OF_PREDICTIONS if self.predicted and self.command else ():
            if name in self.parameters or name not in self.placeholders():
                raise SpecError("command", f'needs "{{{name}}}" for `predicted`, as a path; add it')

    def _check_placeholders(self, words: list[str]) -> None:
        known = [*commands.PLACEHOLDERS, *self.parameters]
        known += commands.OF_PREDICTIONS * bool(self.predicted)
        for name in (name for name in commands.placeholders_in(words) if name not in known):
            braced = f"{{{name[:40]}}}"
            problem = f"{braced} is no placeholder (write {{{braced}}} for that text itself)"
            raise SpecError("command", f"{problem}; {suggest(name, known)}")
        if commands.placeholders_in(words[:1]):
            raise SpecError("command", "begins with a placeholder; begin it with the executable")

    def check_ranges(self, values: Mapping[str, Any]) -> None:
        """Refuse parameters that the program does not have, or does not allow."""
        for name, value in values.items():
            path = f"parameters.{name[:40]}"
            if name not in self.parameters:
                advice = suggest(name, self.parameters) if self.parameters else "it has none"
                raise SpecError(path, f"is no parameter of this program; {advice}")
            low, high = (self.ranges or {}).get(name, (None, None))
            if low is not None and not np.min(value) >= low:
                raise SpecError(path, f"is {np.min(value):g}, but must be at least {low:g}")
            if high is not None and not np.max(value) <= high:
                raise SpecError(path, f"is {np.max(value):g}, but must be at most {high:g}")

    def layout(self) -> Layout:
        """Its `variables`, on the grid that `size` or `positions` gives."""
        return Layout.on(self.variables, grid_of(self))

    def with_positions_read(self) -> "Program":
        """Only for one that has a command, and so is local or a registration."""
        if not isinstance(given := self.positions, PositionsFile):
            return self
        keys = read_positions(given, self.path(given.file), self.variables)
        return validate(Program, self.model_dump() | keys | self.model_dump(include={"geometry"}))

    def named_parameters(self) -> dict[str, float]:
        return {k: one for k, one in sorted(self.parameters.items()) if not isinstance(one, list)}

    def field_of(self, name: str) -> Array:
        if name not in (self.fields or ()):
            raise SpecError("", "is not among the program's `fields`; add it there")
        return np.broadcast_to(self.parameters[name], self.layout().cells)

    def exchanged(self) -> tuple[Layout, Array]:
        """What its files hold, and which elements of the state those are."""
        layout, predicted = self.layout(), self.predicted or ()
        names = tuple(name for name in self.variables if name not in predicted)
        return layout._replace(variables=names), np.isin(self.variables, names).repeat(layout.cells)

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """A copy with other values of these `parameters`."""
        return self.model_copy(update={"parameters": {**self.parameters, **values}})

    @property
    def depends_on_time(self) -> bool:
        return True

    def padded_size(self) -> int:
        """States are copied on their way to the launches and back."""
        return 3 * self.layout().size

    def with_propagator(self, propagator: Propagator) -> Self:
        """A copy that a run can advance."""
        copy = self.model_copy()
        copy._propagator = propagator
        return copy

    def propagator(self) -> Propagator:
        if self._propagator is None:
            raise SpecError("model", "a program is launched only by a run; use dacore.run")
        return self._propagator

    @property
    def first_files(self) -> Literal["one", "each"] | None:
        """Whether it has a `restart` for all members, or one for each."""
        if self.restart is None:
            return self.restarts
        return "each" if commands.placeholders_in([self.restart]) else "one"

    @property
    def file_bytes(self) -> int:
        """The most in a file that it writes."""
        return int((self.max_file_mb or _USUAL_FILE_MB) * 2**20)

    def path(self, given: str = ".") -> Path:
        """Of a file that one of its keys names."""
        return Path(self.folder or ".").expanduser().absolute() / os.path.expanduser(given)  # noqa: PTH111

    def restart_path(self, member: int) -> Path:
        """The truth and a single state start from the file of member 0."""
        assert self.restart
        return self.path(commands.filled(self.restart, {"member": str(max(member, 0))}))

    def words(self) -> list[str]:
        """`command`, as it works from any folder."""
        template = self.path(self.template) if self.template else None
        return commands.located(self.command or [], self.path(), template)

    def placeholders(self) -> set[str]:
        return set(commands.placeholders_in(self.command or ()))

    def check_parameters_used(self, operator: Iterable[str]) -> None:
        used = self.placeholders().union(*map(names_in, operator))
        for name in () if "parameters" in self.placeholders() else self.parameters.keys() - used:
            remedy = f'add "{{{name}}}" or "{{parameters}}" to the command, or remove it'
            raise SpecError(f"parameters.{name}", f"does not reach the program; {remedy}")

    def check_files(self, members: int = 1) -> None:
        """Refuse what this machine could not launch."""
        if os.name != "posix":
            raise SpecError("command", "programs need Linux or macOS; run dalab under WSL")
        template = self.path(self.template) if self.template else None
        if template and not template.is_dir():
            raise SpecError("template", f"there is no folder {template}; correct its path")
        with within("command"):
            commands.check_executable(self.words()[0], self.path(), template)
        for member in range(members if self.first_files == "each" else bool(self.restart)):
            if not (path := self.restart_path(member)).is_file():
                remedy = "use fewer members, or add it" if member else "correct its path"
                raise SpecError("restart", f"there is no file {path}; {remedy}")

    def is_same_program(self, other: "Program") -> bool:
        """Whether one can go on from the other's restart file."""
        return (self.program, self.command) == (other.program, other.command)

    def launchable(self) -> "Program":
        """With its command: itself, or its registration with this one's time limit."""
        if self.program is None:
            return self
        known = registered(self.program)
        _with_registration(self.model_dump(), known)
        return known.model_copy(update={"timeout": self.timeout})

    def as_registered(self) -> "Program":
        """Checked against today's registration, and completed by it."""
        return validate(Program, _with_registration(self.model_dump()))


def registered(name: str) -> Program:
    """As it is registered, with its command."""
    known = registrations()
    if name not in known:
        advice = suggest(name, known) if known else f"{VARIABLE} names no file of programs here"
        raise SpecError("program", f"{quoted(name)} is not registered; {advice}")
    try:
        return validate(Program, known[name]).with_positions_read()
    except SpecError as error:
        raise SpecError("program", f"its entry in {VARIABLE} is faulty: {error}") from None


def all_registered() -> dict[str, Program]:
    """A faulty entry is refused."""
    known = {}
    for name, keys in registrations().items():
        with within(f"{VARIABLE}.{name}"):
            known[name] = validate(Program, keys).with_positions_read()
    return known


def public_keys(name: str, known: Program) -> Document:
    """A specification of a registered program, with nothing of its machine."""
    keys = known.model_dump(include={*_FIXED, *_DEFAULTS, "parameters"})
    return {"name": "program", "program": name, **keys, "restarts": known.first_files}


def _are_numbers(value: Any) -> bool:
    return all(
        isinstance(one, int | float)
        for one in (value if isinstance(value, list) and value else [value])
    )


def _with_registration(given: Document, known: Program | None = None) -> Document:
    known = known or registered(given["program"])
    keys = public_keys(given["program"], known)
    for key in (key for key in _FIXED if given.get(key, keys.get(key)) != keys.get(key)):
        raise SpecError(key, f"is {quoted(keys.get(key))} in the program's registration; remove it")
    places = {"positions": known.positions, "geometry": known.geometry}
    for key in (key for key in places if given.get(key) is not None):
        if given[key] not in (places[key], getattr(places[key], "document", None)):
            raise SpecError(key, "differs from the program's registration; remove it")
    given = given | places
    timeout, parameters = given.get("timeout"), given.get("parameters", {})
    if isinstance(timeout, int | float) and timeout > known.timeout:
        raise SpecError("timeout", f"may be at most the registration's {known.timeout:g} s")
    if not isinstance(parameters, dict):
        return keys | given
    known.check_ranges({k: v for k, v in parameters.items() if _are_numbers(v)})
    return keys | given | {"parameters": known.parameters | parameters}
