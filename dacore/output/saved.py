"""The state from which a run can be continued. Users keep it, so its format has a version.

It is packed as `packing` packs any arrays, with its facts as JSON in one of them. A NetCDF file
holds those bytes in a group of their own, which other programs pass over.
"""

import functools
import hashlib
import io
import json
import zipfile
from typing import Any, Self

import numpy as np
import zstandard

from dacore.errors import SpecError, quoted
from dacore.output.fields import Chunk
from dacore.output.packing import pack, unpack

FORMAT = 1  # raise it with any change of names or meanings, and convert the older ones here
_GROUP, _VARIABLE = "resume", "packed"
NO_STATE = (
    "holds no state to go on from; a NetCDF download of one run has it, unless that run "
    "overflowed, was of esmda, had `output.state: false`, or was made before dalab 0.3"
)


class SavedState:
    """All that a run hands to its continuation. Its size does not depend on the run's length."""

    def __init__(self, facts: dict[str, Any], arrays: Chunk) -> None:
        self.facts, self.arrays = facts, arrays

    def __repr__(self) -> str:
        return f"the state after cycle {self.facts.get('last_cycle')}, {self._digest}"

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self.packed()).hexdigest()[:16]

    def packed(self) -> bytes:
        facts = json.dumps({"format": FORMAT, **self.facts}).encode()
        return pack({"facts": np.frombuffer(facts, np.uint8), **self.arrays})

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        try:
            arrays = unpack(packed)
            facts = dict(json.loads(arrays.pop("facts").tobytes()))
        except (zstandard.ZstdError, zipfile.BadZipFile, ValueError, KeyError, TypeError):
            raise SpecError("", "its state is damaged; save or download it again") from None
        if (version := facts.pop("format", None)) != FORMAT:
            problem = f"its state has format {quoted(version)}, and this dalab reads {FORMAT}"
            raise SpecError("", f"{problem}; upgrade dalab")
        return cls(facts, arrays)

    def add_to(self, netcdf: Any) -> None:
        """To an open file of h5netcdf."""
        group, content = netcdf.create_group(_GROUP), np.frombuffer(self.packed(), np.uint8)
        group.attrs.update({"long_name": "the state from which dalab continues", "format": FORMAT})
        group.dimensions = {"byte": len(content)}
        group.create_variable(_VARIABLE, ("byte",), data=content)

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
        try:
            with h5py.File(io.BytesIO(content)) as item:
                for name in (_GROUP, _VARIABLE):
                    if not isinstance(item.get(name, getlink=True), h5py.HardLink):
                        raise SpecError("", NO_STATE)
                    item = item[name]
                if item.external or item.is_virtual or item.nbytes > len(content):
                    raise SpecError("", NO_STATE)
                packed = item[...].tobytes()
        except (OSError, AttributeError, KeyError, RuntimeError):
            raise SpecError("", "cannot be read as NetCDF; save or download it again") from None
        return cls.unpacked(packed)
