"""The state from which a run can be continued. Users keep it, so its format has a version.

It is packed as `packing` packs any arrays, with its facts as JSON in one of them. A NetCDF file
holds those bytes as base64 in an attribute, so that it can be copied to the classic format. A large
state, or one with restart files, is in a group instead.
"""

import base64
import binascii
import functools
import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import zstandard

from dacore.errors import SpecError, quoted
from dacore.output.fields import Chunk
from dacore.output.packing import pack, unpack

FORMAT = 1  # raise it with any change of names or meanings, and convert the older ones here
_GROUP, _VARIABLE, _FILE = "resume", "packed", "restart_"
_MOST_IN_ATTRIBUTE = 4 * 2**20  # bytes
NO_STATE = (
    "holds no state to go on from; a NetCDF download of one run has it, unless that run "
    "overflowed, fitted the whole record, had `output.state: false`, or was made before dalab 0.3"
)
NO_UPLOADED_FILES = (
    "a server gives its programs no uploaded restart files; continue a run of that server by its "
    "id, or continue this one with `dalab run`"
)


class SavedState:
    """All that a run hands to its continuation. Its size does not depend on the run's length."""

    def __init__(
        self, facts: dict[str, Any], arrays: Chunk, files: Mapping[str, bytes] | None = None
    ) -> None:
        """`files` are a program's restart files, by the names that the arrays give them."""
        self.facts, self.arrays, self.files = facts, arrays, {} if files is None else files

    def __repr__(self) -> str:
        return f"the state after cycle {self.facts.get('last_cycle')}, {self._digest}"

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self.packed()).hexdigest()[:16]

    def packed(self) -> bytes:
        """Without the files."""
        facts = json.dumps({"format": FORMAT, **self.facts}).encode()
        return pack({"facts": np.frombuffer(facts, np.uint8), **self.arrays})

    @classmethod
    def unpacked(cls, packed: bytes, files: Mapping[str, bytes] | None = None) -> Self:
        try:
            arrays = unpack(packed)
            facts = dict(json.loads(arrays.pop("facts").tobytes()))
        except (zstandard.ZstdError, zipfile.BadZipFile, ValueError, KeyError, TypeError):
            raise SpecError("", "its state is damaged; save or download it again") from None
        if (version := facts.pop("format", None)) != FORMAT:
            problem = f"its state has format {quoted(version)}, and this dalab reads {FORMAT}"
            raise SpecError("", f"{problem}; upgrade dalab")
        return cls(facts, arrays, files)

    def add_to(self, netcdf: Any) -> None:
        """To an open file of h5netcdf."""
        packed = self.packed()
        if len(packed) <= _MOST_IN_ATTRIBUTE and not self.files:
            netcdf.attrs[_GROUP] = np.bytes_(base64.b64encode(packed))
            return
        group, content = netcdf.create_group(_GROUP), np.frombuffer(packed, np.uint8)
        group.attrs.update({"long_name": "the state from which dalab continues", "format": FORMAT})
        group.dimensions = {"byte": len(content)}
        group.create_variable(_VARIABLE, ("byte",), data=content)
        for name in self.files:  # one at a time, as they may be large
            content = np.frombuffer(self.files[name], np.uint8)
            group.dimensions[f"byte_of_{name}"] = len(content)
            group.create_variable(_FILE + name, (f"byte_of_{name}",), data=content)

    def as_netcdf(self) -> bytes:
        """A file that holds nothing else."""
        import h5netcdf

        with h5netcdf.File(file := io.BytesIO(), "w") as netcdf:
            self.add_to(netcdf)
        return file.getvalue()

    @classmethod
    def in_netcdf(cls, content: bytes) -> Self:
        """It follows no link, which could lead to another file."""
        import h5py

        if not content.startswith(b"\x89HDF"):
            raise SpecError("", NO_STATE)

        def inside(group: Any, name: str) -> Any:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise SpecError("", NO_STATE)
            return group[name]

        try:
            with h5py.File(io.BytesIO(content)) as file:
                if _GROUP in file.attrs:
                    return cls.unpacked(base64.b64decode(file.attrs[_GROUP]))
                group = inside(file, _GROUP)
                names = [_VARIABLE, *(name for name in group if name.startswith(_FILE))]
                items = [inside(group, name) for name in names]
                is_elsewhere = any(item.external or item.is_virtual for item in items)
                if is_elsewhere or sum(item.nbytes for item in items) > len(content):
                    raise SpecError("", NO_STATE)
                packed, *files = (item[...].tobytes() for item in items)
        except (OSError, binascii.Error, AttributeError, KeyError, RuntimeError, TypeError):
            raise SpecError("", "cannot be read as NetCDF; save or download it again") from None
        own_names = (name.removeprefix(_FILE) for name in names[1:])
        return cls.unpacked(packed, dict(zip(own_names, files, strict=True)))
