"""What programs can be written against, as a flat mapping. A release keeps its own, to be met by all
later ones: `python -m tests.released.surface > tests/released/COMMIT.json`, run on that commit.

The first release offered every name without an underscore. Later ones offer what `names` lists.
"""

import functools
import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import click
from pydantic import BaseModel

import dacore
from daapi.app import create_app
from dacore.methods import METHODS
from dacore.models import MODELS
from dalab.cli import main
from dastore.settings import Settings

PUBLIC = "dacore", "dalab", "dacore.plugin"
# What those hand out, and whose members the manual names
IN_THE_MANUAL = (
    "dacore.methods.ensemble.function:Step",
    "dacore.methods.ensemble.innovations:Innovations",
    "dacore.output.frames:Frame",
    "dacore.spec.registry:Registry",
    "dacore.waits:waiting",
)
REQUIRED = "<required>"


def arguments_of(thing):
    """[name, kind, has a default] for each argument, or None for what takes none."""
    thing = getattr(thing, "py_func", thing)
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return [[key, "KEYWORD_ONLY", not f.is_required()] for key, f in thing.model_fields.items()]
    if not (inspect.isfunction(thing) or inspect.ismethod(thing) or inspect.isclass(thing)):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return None
    return [[p.name, p.kind.name, p.default is not p.empty] for p in parameters]


def _members(kind):
    """Those that dalab gives it, in the class itself or in a base."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("dacore.", "dalab."))]
    found = (name for base in ours for name in vars(base))
    return [name for name in found if not name.startswith(("_", "model_")) and hasattr(kind, name)]


def names():
    """`module:name` and `module:Class.member`, each with its arguments."""
    paths = [f"{home}:{name}" for home in PUBLIC for name in import_module(home).__all__]
    found = {}
    for path in [*paths, *IN_THE_MANUAL]:
        home, _, name = path.partition(":")
        found[path] = arguments_of(thing := getattr(import_module(home), name))
        for member in _members(thing) if inspect.isclass(thing) else ():
            found[f"{path}.{member}"] = arguments_of(getattr(thing, member))
    return found


def _keys(path, schema, root):
    """Every key and every choice under a JSON Schema, each with its default."""
    if "$ref" in schema:
        schema = functools.reduce(dict.get, schema["$ref"].split("/")[1:], root)
    for choice in schema.get("enum", ()):
        yield f"{path}={choice}", None
    for inner in [*schema.get("anyOf", ()), *schema.get("oneOf", ())]:
        yield from _keys(path, inner, root)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            yield from _keys(path, schema[key], root)
    for key, inner in schema.get("properties", {}).items():
        yield (
            f"{path}.{key}",
            REQUIRED if key in schema.get("required", ()) else inner.get("default"),
        )
        yield from _keys(f"{path}.{key}", inner, root)


def spec_keys():
    kinds = {"spec": dacore.Spec, **MODELS.classes, **METHODS.classes}
    schemas = {name: kind.model_json_schema() for name, kind in kinds.items()}
    return dict(pair for name, schema in schemas.items() for pair in _keys(name, schema, schema))


def flags(command=main, path="dalab"):
    found = {f"DALAB_{key.upper()}": None for key in Settings.model_fields if command is main}
    for parameter in command.params:
        for spelling in [*parameter.opts, *parameter.secondary_opts]:
            found[f"{path} {spelling}"] = REQUIRED if parameter.required else None
            for choice in getattr(parameter.type, "choices", ()):
                found[f"{path} {spelling}={choice}"] = None
    for name, inner in command.commands.items() if isinstance(command, click.Group) else ():
        found |= {f"{path} {name}": None, **flags(inner, f"{path} {name}")}
    return found


def settings_in(folder):
    """For an API that is only read from, and so never turns to its broker."""
    return Settings(
        data_dir=Path(folder), database_url=None, broker_url=f"redis+socket://{folder}/none"
    )


def routes():
    with tempfile.TemporaryDirectory() as folder:
        document = create_app(settings_in(folder)).openapi()
    found = {}
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            route = f"{verb.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                key = f"{route} ?{parameter['name']}"
                found[key] = REQUIRED if parameter.get("required") else None
                found |= dict(_keys(key, parameter["schema"], document))
            for status, reply in operation["responses"].items():
                for media, body in reply.get("content", {"": {}}).items() if status < "300" else ():
                    keys = _keys(f"{route} {status}", body.get("schema", {}), document)
                    found |= dict.fromkeys([f"{route} {status} {media}", *dict(keys)])
    return found


PARTS = {"names": names, "spec": spec_keys, "flags": flags, "routes": routes}

if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in listed().items())
        + "\n}"
        for part, listed in PARTS.items()
    )
    print("{" + ",\n".join(parts) + "}")
