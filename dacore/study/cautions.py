"""What is valid in a study, but probably not what its author meant."""

from collections.abc import Iterator
from typing import Any

from dacore.errors import quoted
from dacore.methods import METHODS, Method
from dacore.models import MODELS
from dacore.spec.merging import Document
from dacore.spec.registry import Registry

_MOST = 10
_REGISTRIES: dict[str, Registry[Any]] = {"method": METHODS, "model": MODELS}


def _lost_keys(section: str, base: Any, own: Any) -> tuple[str, list[str]]:
    """Those of the base that a method or model of another name could take, but does not."""
    own = own if isinstance(own, dict) else {"name": own}
    name, registry = own.get("name"), _REGISTRIES[section]
    kind = (registry.stand_ins | registry.classes).get(name) if isinstance(name, str) else None
    if not (kind and isinstance(base, dict)) or base.get("name", name) == name:
        return "", []
    fields, inner = dict(kind.model_fields), own.get("filter")
    if "filter" in fields:  # a hybrid's members and inflation are its filter's
        fields = METHODS.classes["etkf"].model_fields | fields
        own = (inner if isinstance(inner, dict) else {}) | own
    usable = {
        k for k, field in fields.items() if "x-refused" not in (field.json_schema_extra or {})
    }
    return str(name), [key for key in base if key in usable and key not in own and base[key]]


def _replacements(document: Document, section: str) -> Iterator[tuple[str, Any]]:
    """Each place that gives the section anew, with what it gives."""
    for number, case in enumerate(document.get("cases") or ()):
        yield f"cases.{number}", case.get(section)
    for value in (document.get("sweep") or {}).get(section, ()):
        yield f"sweep.{section}", value


def _untuned(document: Document) -> Iterator[str]:
    for case in document.get("cases") or [{}]:
        tune, method = case.get("tune", document.get("tune")), case.get("method")
        if not (isinstance(method, Method) or (isinstance(method, dict) and "name" in method)):
            method = document.get("method")
        parts = {
            "method": method,
            "method.filter": isinstance(method, dict) and method.get("filter"),
        }
        swept = ",".join([*(document.get("sweep") or ()), *(case.get("sweep") or ())])
        if not tune or (isinstance(tune, dict) and tune.get("over")):
            continue
        for place, part in parts.items():
            paths = (
                [f"{place}.{one}" for one in part.left_untuned()]
                if isinstance(part, Method)
                else []
            )
            if paths := [path for path in paths if path not in swept]:
                yield (
                    f"tune leaves out {', '.join(paths)}. To search there too, give the filter "
                    f"ranges={{'{paths[0].rpartition('.')[2]}': [low, high]}}."
                )


def cautions(document: Document) -> list[str]:
    """Of a study that has been validated."""
    found = []
    for section in _REGISTRIES:
        base = document.get(section)
        for place, own in _replacements(document, section):
            name, keys = _lost_keys(section, base, own)
            if keys and base:
                lost = ", ".join(f"{key}: {quoted(base[key])}" for key in keys)
                found.append(
                    f"{place} names {name}, and so does not take {lost} from the base's "
                    f"{base['name']}. Repeat that there, or sweep {section}.name."
                )
    found += _untuned(document)
    return list(dict.fromkeys(found))[:_MOST]
