"""The rules that every part of a specification follows, and the wording of their errors."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from dacore.errors import Fault, SpecError, join_path, quoted, suggest

MAX_FAULTS = 20


def _whole(value: Any) -> Any:
    return int(value) if type(value) is float and value.is_integer() else value


def _exact(value: int) -> int:
    """No `Field` says this, as its bound would replace a key's own."""
    if value > 2**53:
        raise SpecError("", f"must be less than or equal to {2**53}; got {quoted(value)}")
    return value


Integer = Annotated[int, BeforeValidator(_whole), AfterValidator(_exact)]
"""The type of a key that holds a whole number. It takes 3.0, and refuses true."""
Index = Annotated[int, Field(ge=0), BeforeValidator(_whole), AfterValidator(_exact)]
Positive = Annotated[float, Field(gt=0)]
"""The type of a key that holds a number above 0."""
Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x08\x0a-\x1f]*$")]

AS_LIST = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)

# A union chooses its member by the shape of the input, so that an error speaks of that one alone.
NUMBER, LIST, MAPPING, TEXT = Tag("<number>"), Tag("<list>"), Tag("<mapping>"), Tag("<text>")


def _shape(value: Any) -> str:
    if isinstance(value, dict | BaseModel):
        return MAPPING.tag
    return LIST.tag if isinstance(value, list) else NUMBER.tag


def text_or_number(expected: str) -> Discriminator:
    def kind(value: Any) -> str | None:
        is_number = type(value) in (int, float)
        return TEXT.tag if isinstance(value, str) else NUMBER.tag if is_number else None

    return Discriminator(
        kind, custom_error_type="shape", custom_error_message=f"must be {expected}"
    )


ColumnName = Annotated[
    Annotated[Text, TEXT] | Annotated[Index, NUMBER],
    text_or_number("a column's name, or its number from 0"),
]


def by_shape(expected: str) -> Discriminator:
    message = f"must be {expected}"
    return Discriminator(_shape, custom_error_type="shape", custom_error_message=message)


class Section(BaseModel):
    """Strict, so that `true` is no number and "3" no count."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        revalidate_instances="always",  # copies, as defaults are filled in place
        defer_build=True,
        validate_by_name=True,
        serialize_by_alias=True,
    )

    short_for: ClassVar[str | None] = None  # the key that a bare number stands for
    spelled_out: ClassVar[tuple[str, ...]] = ()  # or else, the keys that it might stand for
    inner_keys: ClassVar[dict[str, str]] = {}  # and the sections that they belong in

    @classmethod
    def _from_bare(cls, value: Any) -> dict[str, Any]:
        if cls.short_for:
            return {cls.short_for: value}
        forms = " or ".join(f"{{{key}: {quoted(value)}}}" for key in cls.spelled_out)
        keys = (field.alias or name for name, field in cls.__pydantic_fields__.items())
        remedy = f"write {forms}" if forms else f"its keys are {', '.join(keys)}"
        raise SpecError("", f"must be a mapping of keys to values; {remedy}")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = cls.__pydantic_fields__
        if type(data) in (int, float) or (isinstance(data, str | list) and not cls.short_for):
            return cls._from_bare(data)
        if isinstance(data, dict) and not data.keys() <= known.keys():
            keys = [field.alias or name for name, field in known.items()]
            if unknown := [key for key in data if key not in known and key not in keys]:
                raise SpecError.of(
                    Fault(str(key)[:60], f"unknown key; {cls._advice(key, keys)}")
                    for key in unknown[:MAX_FAULTS]
                )
        return data

    @classmethod
    def _advice(cls, key: Any, keys: list[str]) -> str:
        home = cls.inner_keys.get(key)
        return f"write it inside `{home}`, as {home}.{key}" if home else suggest(key, keys)


S = TypeVar("S", bound=Section)

_WORDING = {
    "missing": "is required",
    "finite_number": "must be a finite number (write null for a missing observation)",
    "model_type": "must be a mapping of keys to values",
    "dict_type": "must be a mapping of keys to values",
    "string_pattern_mismatch": "must not hold line breaks or control characters",
}


def _faults(error: ValidationError) -> Iterator[Fault]:
    tags = NUMBER.tag, LIST.tag, MAPPING.tag, TEXT.tag, "[key]"
    for detail in error.errors(include_url=False)[:MAX_FAULTS]:
        path = join_path(*(str(part)[:60] for part in detail["loc"] if part not in tags))
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, SpecError):
            yield from (Fault(join_path(path, field), text) for field, text in cause.faults)
            continue
        message = _WORDING.get(detail["type"]) or detail["msg"].replace("Input should", "must")
        if detail["type"] == "list_type" and isinstance(detail["input"], int | float | str):
            message = f"must be a list; write [{quoted(detail['input'])}]"
        elif not isinstance(detail["input"], dict | list):
            message += f"; got {quoted(detail['input'])}"
        yield Fault(path, message)


def validate(kind: type[S], data: Any, context: Any = None) -> S:
    try:
        return kind.model_validate(data, context=context)
    except ValidationError as error:
        raise SpecError.of(_faults(error)) from None


def refuse_given(section: Section, keys: tuple[str, ...], reason: str) -> None:
    """No option is accepted and ignored."""
    for key in keys:
        if getattr(section, key) is not None:
            raise SpecError(key, f"has no effect {reason}; remove it")
