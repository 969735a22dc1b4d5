"""Keeps the import paths of released versions working. Each warns, and names the new one."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from dacore.released.paths import MOVED, RENAMED


def _warn(old: str, *new: str) -> None:
    """At the line that asked for it, which is two calls away."""
    homes = [f"dacore.{one}" for one in new if one and not one.startswith("released")]
    advice = f"use {' and '.join(homes)}" if homes else "docs/plugins.md has what replaces it"
    warnings.warn(f"dacore.{old} is deprecated; {advice}", DeprecationWarning, stacklevel=3)


def _add_old_names(module: ModuleType) -> None:
    path = module.__name__.removeprefix("dacore.")
    renamed = RENAMED.get(path, {})

    def look_up(name: str) -> Any:
        if name == "__all__" and path in MOVED:  # for `import *`
            return [one for one in (*vars(module), *renamed) if not one.startswith("_")]
        if name not in renamed:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        home, _, new = renamed[name].partition(":")
        _warn(f"{path}.{name}", f"{home}.{new or name}")
        return getattr(import_module(f"dacore.{home}"), new or name)

    vars(module)["__getattr__"] = look_up
    if any(other.startswith(f"{path}.") for other in MOVED):
        vars(module).setdefault("__path__", [])


class _StillThere(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


class _Finder:
    """Also the loader of modules that are gone."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: Any = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package == "dacore" and inner in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        found = package == "dacore" and inner in RENAMED and PathFinder.find_spec(name, path)
        if found and found.origin:
            found.loader = _StillThere(name, found.origin)
        return found or None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix("dacore.")
        if homes := MOVED[path].split():  # or else each of its names says where it is
            _warn(path, *homes)
        for home in reversed(homes):
            names = vars(import_module(f"dacore.{home}"))
            vars(module).update({name: names[name] for name in names if not name.startswith("__")})
        for name in RENAMED.get(path, ()):
            vars(module).pop(name, None)  # its new home has given the name another meaning
        _add_old_names(module)


def keep_paths() -> None:
    sys.meta_path.insert(0, _Finder())
