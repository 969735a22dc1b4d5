"""Sending a specification to a server, with the files that it names."""

import itertools
import json
import os
from pathlib import Path
from typing import Any

from dacore.errors import SpecError, within
from dacore.spec.attached import Attached, attached
from dacore.spec.reading import (
    DATA_SECTIONS,
    file_references,
    inputs_in,
    load_document,
    parts_of,
    read_bytes,
    references,
)
from dalab.transport import Transport


def upload(transport: Transport, path: Any, *, unchecked: bool) -> dict[str, Any]:
    if isinstance(path, str | os.PathLike):
        file = Path(path).expanduser()
        path = Attached(file.name[:200], read_bytes(file))
    table = attached(path)
    params = {"name": table.name, **({"unchecked": True} if unchecked else {})}
    return dict(transport.json("POST", "/datasets", content=table.content, params=params))


def _upload_state(transport: Transport, resume: dict[str, Any]) -> None:
    """Of a download, only its state, which is all that `resume` needs."""
    from dacore.output.saved import NO_UPLOADED_FILES, SavedState

    if isinstance(resume.get("file"), str):
        with within("resume.file"):
            content = read_bytes(Path(resume.pop("file")).expanduser())
            resume["state"] = SavedState.in_netcdf(content)
    if isinstance(state := resume.get("state"), SavedState):
        if state.files:
            raise SpecError("resume", NO_UPLOADED_FILES)
        table = Attached(f"state after cycle {state.facts.get('last_cycle')}", state.as_netcdf())
        resume["dataset"] = upload(transport, table, unchecked=True)["id"]
        del resume["state"]


def as_body(transport: Transport, spec: Any) -> str:
    """The specification as JSON, with the files that it names uploaded."""
    document = load_document(spec)
    for part in parts_of(document):
        if isinstance(part.get("resume"), dict):
            _upload_state(transport, part["resume"])
    for holder, key in file_references(document):
        holder[key] = upload(transport, holder[key], unchecked=True)["id"]
    for holder, key in references(document, "table"):
        if isinstance(holder[key], Attached):
            holder[key] = upload(transport, holder[key], unchecked=True)["id"]
    for part in parts_of(document):
        _name_datasets(part)
    try:
        return json.dumps(document)
    except TypeError as error:
        remedy = "run it with dacore.run, or install your model or method there as a plug-in"
        raise SpecError("", f"cannot be sent to a server ({error}); {remedy}") from None


def _name_datasets(part: dict[str, Any]) -> None:
    """Where `file` or `table` now holds a dataset's id, call it `dataset`."""
    for one in inputs_in(part):
        if one.get("file") and not one.get("dataset"):
            one["dataset"] = one.pop("file")
    for name, key in itertools.product(DATA_SECTIONS, ("file", "table")):
        for holder, prefix in ((part.get(name), ""), (part.get("sweep"), f"{name}.")):
            if (
                isinstance(holder, dict)
                and holder.get(prefix + key)
                and not holder.get(f"{prefix}dataset")
            ):
                holder[f"{prefix}dataset"] = holder.pop(prefix + key)
