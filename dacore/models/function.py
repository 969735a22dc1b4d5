"""A model whose step is a Python function: in NumPy here, and in JAX or PyTorch in subclasses."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_serializer, field_validator, model_serializer, model_validator
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import PydanticOmit

from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix
from dacore.models.by_function import ByFunction
from dacore.models.propagator import Forecast, Propagator
from dacore.models.python import PythonModel, Stepper
from dacore.spec.functions import described, keywords_of, name_of
from dacore.spec.grid import Boundaries, Size
from dacore.spec.layout import Layout
from dacore.spec.positions import (
    GivenGeometry,
    GivenPositions,
    PositionsFile,
    complete_grid,
    grid_of,
    read_positions,
)

Function = Callable[..., Any]
"""The type of a plug-in's `step`, `tangent` or `adjoint`."""
_FUNCTIONS = "step", "tangent", "adjoint"
_OPTIONAL = "tangent", "adjoint", "vectorized_parameters", "unchecked"  # stored only if given


class _WithoutFunctions(GenerateJsonSchema):
    def callable_schema(self, schema: Any) -> Any:
        raise PydanticOmit


def _as_parameter(name: str, value: Any) -> Any:
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        if not np.isfinite(value):
            raise SpecError(name, f"must be a finite number; got {value}")
        return float(value)
    return _with_arrays(value)


def _holds_only_numbers(value: Any) -> bool:
    is_list = isinstance(value, list) and len(value) > 0
    return type(value) in (int, float) or (is_list and all(map(_holds_only_numbers, value)))


def _with_arrays(value: Any) -> Any:
    """Those of a sweep, a case or `truth.model` arrive as lists."""
    if type(value) is dict:
        return {key: _with_arrays(one) for key, one in value.items()}
    if type(value) is not list:
        return value
    if _holds_only_numbers(value) and len({np.shape(one) for one in value}) == 1:
        return np.array(value)
    return [_with_arrays(one) for one in value]


class WithStep(PythonModel):
    """What the models with a `step` function share.

    A plug-in is a subclass with a `name` of its own, whose functions and weights are its defaults.
    """

    name: Literal["function"] = "function"
    step: Function
    variables: list[str] = Field(["x"], min_length=1, description="Names of the variables.")
    size: Size = Field(1, description="Cells of the grid, or of each of two axes; 1 for no grid.")
    boundary: Boundaries | None = Field(
        None, description="Default: periodic. Distances wrap on periodic axes only."
    )
    positions: GivenPositions = None
    geometry: GivenGeometry = None
    parameters: dict[str, Any] = Field(
        {}, description="Keyword arguments of `step`. Those that are numbers can be estimated."
    )

    @classmethod
    def _is_plug_in(cls) -> bool:
        return bool(cls.model_fields["name"].default != "function")

    @model_validator(mode="before")
    @classmethod
    def _keep_what_a_plug_in_brings(cls, data: Any) -> Any:
        """A stored specification can only name them, so they cannot be replaced."""
        if not (cls._is_plug_in() and isinstance(data, dict)):
            return data
        fields, given = cls.model_fields, data.get("parameters", {})
        own = fields["parameters"].default_factory or (lambda: fields["parameters"].default)
        usual: dict[str, Any] = own()  # type: ignore[call-arg]
        for key in _FUNCTIONS:
            if key in data and key in fields and data[key] is not fields[key].default:
                raise SpecError(key, "belongs to the plug-in; remove it")
        for name, value in given.items() if isinstance(given, dict) else ():
            is_number = all(type(one) in (int, float) for one in (value, usual.get(name)))
            if not (is_number or described(value) == described(usual.get(name, ...))):
                numbers = [key for key, one in usual.items() if type(one) in (int, float)]
                remedy = f"give a number for {' or '.join(numbers)}" if numbers else "remove it"
                raise SpecError(f"parameters.{name[:40]}", f"cannot be set; {remedy}")
        functions = {key: fields[key].default for key in _FUNCTIONS if key in fields}
        return (
            data | functions | {"parameters": usual | given if isinstance(given, dict) else given}
        )

    @field_validator("parameters")
    @classmethod
    def _numbers_and_arrays(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: _as_parameter(name, value) for name, value in given.items()}

    @field_serializer(*_FUNCTIONS, when_used="json-unless-none", check_fields=False)
    def _named(self, function: Function) -> str:
        return name_of(function)

    @field_serializer("parameters", when_used="json")
    def _described(self, parameters: dict[str, Any]) -> Any:
        return described(parameters)

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> Any:
        keys = {key: value for key, value in dump(self).items() if value or key not in _OPTIONAL}
        if not self._is_plug_in():
            return keys
        plain = {key: value for key, value in keys.items() if key not in _FUNCTIONS}
        return plain | {"parameters": self.named_parameters()}

    @classmethod
    def model_json_schema(cls, *arguments: Any, **options: Any) -> dict[str, Any]:
        """Of the keys that a request can give."""
        options["schema_generator"] = _WithoutFunctions
        schema = super().model_json_schema(*arguments, **options)
        schema["properties"] = {
            k: v for k, v in schema["properties"].items() if k not in _FUNCTIONS
        }
        return schema

    def __deepcopy__(self, memo: Any = None) -> Self:
        """Functions and weights are never changed, and a copy of them would compile again."""
        kept = (*(vars(self).get(key) for key in _FUNCTIONS), *self.parameters.values())
        return super().__deepcopy__({id(one): one for one in kept} | (memo or {}))

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Two that read alike must be alike, which the usual text of an array does not show."""
        for key, value in super().__repr_args__():
            if key == "parameters":
                value = {k: v if type(v) is float else f"at {id(v):#x}" for k, v in value.items()}
            yield key, f"{name_of(value)} at {id(value):#x}" if callable(value) else value

    def model_post_init(self, context: Any) -> None:
        if self.integrator != "rk4":
            raise SpecError("integrator", "the step function does its own integration; remove it")
        if isinstance(given := self.positions, PositionsFile):
            if self._is_plug_in() and "positions" in self.model_fields_set:  # perhaps by a request
                raise SpecError("positions", "names a file, which only the plug-in may; remove it")
            keys = read_positions(given, Path(given.file).expanduser(), self.variables)
            self.positions, self.geometry = keys["positions"], self.geometry or keys.get("geometry")
        complete_grid(self)
        self.layout()

    def layout(self) -> Layout:
        """Its `variables`, on the grid that `size` or `positions` gives."""
        return Layout.on(self.variables, grid_of(self))

    def named_parameters(self) -> dict[str, float]:
        """Those of `parameters` that are numbers."""
        return {name: value for name, value in self.parameters.items() if type(value) is float}

    def other_parameters(self) -> dict[str, Any]:
        """Its arrays, trees of weights, and whatever else is no number."""
        return {name: value for name, value in self.parameters.items() if type(value) is not float}

    def field_of(self, name: str) -> Array:
        """Of a number, or of an array, which keeps its shape."""
        if not (type(value := self.parameters.get(name)) is float or hasattr(value, "shape")):
            raise SpecError("", "is no number or array in model.parameters; add it there")
        field = np.asarray(value, np.float64)
        return field if field.ndim else np.full(self.layout().cells, field)

    def with_parameters(self, values: dict[str, float]) -> Self:
        """A copy with other values of these `parameters`."""
        numbers = {name: float(value) for name, value in values.items()}
        return self.model_copy(update={"parameters": self.parameters | numbers})

    def standalone(self) -> dict[str, Any]:
        """With its functions and weights as they are, unless it is a plug-in."""
        keys = super().standalone()
        return keys if self._is_plug_in() else keys | {"parameters": dict(self.parameters)}

    def asked_for(self, function: Function, positional: int = 2) -> set[str]:
        """Which of `t` and `random` the function is given."""
        return {"t", "random"} & keywords_of(function, positional) - self.parameters.keys()

    @property
    def depends_on_time(self) -> bool:
        """Whether its step takes `t`."""
        return "t" in self.asked_for(self.step)

    def _own_propagator(self) -> Propagator:
        raise NotImplementedError

    def propagator(self) -> Propagator:
        """It calls the functions, unless a subclass has a `stepper` of its own."""
        is_overridden = type(self).stepper is not WithStep.stepper
        return super().propagator() if is_overridden else self._own_propagator()

    def stepper(self) -> Stepper:
        """From step 0, and without a generator."""
        propagator, parameters = self._own_propagator(), dict[str, Any](self.named_parameters())

        def stepper(states: Matrix, steps: int) -> Any:
            return propagator.advance(Forecast(states, 0, steps, self.dt, parameters))

        return stepper


class FunctionModel(WithStep):
    """A model whose step is `step(state, dt, **parameters) -> state`, on flat NumPy arrays.

    With `tangent(state, perturbation, dt, ...)` and `adjoint(state, gradient, dt, ...)`, both at
    the state where the step starts, `ekf` and 4D-Var work too.
    """

    adjoint_remedy: ClassVar[str] = "give it `tangent` and `adjoint`, or write it as a JaxModel"

    tangent: Function | None = None
    adjoint: Function | None = None
    vectorized: bool = Field(False, description="The functions take all members: (member, state).")
    vectorized_parameters: bool = Field(
        False, description="They also take each number of `parameters` as an array, (member, 1)."
    )
    unchecked: bool = Field(False, description="Accept a tangent and adjoint that are not exact.")

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if (self.tangent is None) != (self.adjoint is None):
            lacking = "adjoint" if self.tangent else "tangent"
            raise SpecError(lacking, "is required too, as each is checked against the other")
        if self.vectorized_parameters and not self.vectorized:
            raise SpecError("vectorized_parameters", "has no effect alone; add vectorized=True")
        if self.unchecked and not self.tangent:
            raise SpecError("unchecked", "has no effect without `tangent` and `adjoint`; remove it")

    @property
    def has_adjoint(self) -> bool:  # type: ignore[override]
        """Whether it has been given one."""
        return self.adjoint is not None

    def checks_derivatives(self) -> bool:
        """Unless it is `unchecked`."""
        return not self.unchecked

    def padded_size(self) -> int:
        return (1 + 2 * self.vectorized) * self.layout().size

    def _own_propagator(self) -> Propagator:
        return ByFunction(self)
