"""The programs that may be run by name: those in the file that DALAB_PROGRAMS names."""

import functools
import os
import re
from pathlib import Path

from dacore.errors import SpecError, quoted, within
from dacore.spec.merging import Document
from dacore.spec.reading import note_folder, parse_changes, read_bytes

VARIABLE = "DALAB_PROGRAMS"
NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,59}$"


@functools.lru_cache(maxsize=4)
def _parsed(content: bytes, folder: Path) -> dict[str, Document]:
    shape = "`name: {command, format, variables, ...}`"
    try:
        entries = parse_changes(content, max_depth=20, max_aliases=100)
    except SpecError as error:
        is_other_shape = error.faults[0].message.startswith("give a mapping")
        raise (SpecError("", f"must hold {shape}") if is_other_shape else error) from None
    for name, entry in entries.items():
        if not re.fullmatch(NAME, name):
            raise SpecError("", f"{quoted(name)} is no name; use letters, digits, _, - and .")
        if not (isinstance(entry, dict) and "command" in entry):
            raise SpecError(name, f"has no command; write {shape}")
        note_folder(entry, folder)
    return entries


def registrations() -> dict[str, Document]:
    """Each one's keys, as they are written. The file is read anew, so an edit needs no restart."""
    if not (given := os.environ.get(VARIABLE)):
        return {}
    path = Path(given).expanduser().absolute()
    with within(VARIABLE):
        return _parsed(read_bytes(path), path.parent)
