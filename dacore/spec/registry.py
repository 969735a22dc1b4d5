"""Models and methods by name. Installed packages add theirs through entry points."""

import functools
from importlib.metadata import entry_points
from typing import Any, Generic, TypeVar

from pydantic_core import core_schema

from dacore.errors import SpecError, quoted, suggest
from dacore.spec.base import Section, validate

S = TypeVar("S", bound=Section)


def is_built_in(kind: type) -> bool:
    """Whether a model or method is dalab's own. A plug-in's subclass of one is not."""
    return kind.__module__.startswith("dacore.")


class Registry(Generic[S]):
    """Also an annotation: `Annotated[Model, MODELS]` validates by the class that `name` picks."""

    def __init__(self, kind: str, base: type[S], group: str) -> None:
        self.kind, self.base, self.group = kind, base, group
        self._classes: dict[str, type[S]] = {}
        self.stand_ins: dict[str, type[S]] = {}  # which validation replaces by one of `classes`

    def register(self, *classes: type[S]) -> None:
        for new in classes:
            name = new.model_fields["name"].default
            if not (issubclass(new, self.base) and isinstance(name, str)):
                raise TypeError(f"{new} must extend {self.base.__name__} and give `name` a default")
            if self._classes.setdefault(name, new) is not new:
                raise ValueError(f"a {self.kind} named {name!r} is already registered")

    @functools.cached_property
    def classes(self) -> dict[str, type[S]]:
        self.register(*(point.load() for point in entry_points(group=self.group)))
        return self._classes

    @property
    def built_in(self) -> list[str]:
        """The names of dalab's own."""
        return [name for name, kind in self.classes.items() if is_built_in(kind)]

    def parse(self, data: Any) -> S:
        if isinstance(data, self.base):
            return data.model_copy(deep=True)
        if isinstance(data, str):
            data = {"name": data}
        if not isinstance(data, dict):
            raise SpecError("", f"must be a {self.kind}'s name, or a mapping with a `name`")
        name = data.get("name")
        if name == "function" and name not in self.classes:
            problem = f"a {self.kind} written as a Python function runs only with dacore.run"
            raise SpecError("name", f"{problem}; to offer it on a server, install it as a plug-in")
        known = self.stand_ins | self.classes
        if not isinstance(name, str) or name not in known:
            problem = "is required" if name is None else f"{quoted(name)} is no {self.kind}"
            raise SpecError("name", f"{problem}; {suggest(name or '', known)}")
        return validate(known[name], data)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        def dump(section: S, info: Any) -> Any:
            return section.model_dump(mode=info.mode)

        serializer = core_schema.plain_serializer_function_ser_schema(dump, info_arg=True)
        return core_schema.no_info_plain_validator_function(self.parse, serialization=serializer)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        name = {"type": "string", "enum": list(self.stand_ins | self.classes)}
        keyed = {"type": "object", "properties": {"name": name}, "required": ["name"]}
        return {"anyOf": [keyed, name], "x-catalog": f"{self.kind}s"}
