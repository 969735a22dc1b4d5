"""Named arrays as bytes: NumPy's npz, compressed with Zstandard, and never pickled."""

import io
from collections.abc import Iterable

import numpy as np
import zstandard

from dacore.output.fields import FIELDS, Chunk


def pack(arrays: Chunk) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(buffer.getbuffer())


def unpack(packed: bytes) -> Chunk:
    with np.load(io.BytesIO(zstandard.decompress(packed)), allow_pickle=False) as arrays:
        return dict(arrays)


def join(chunks: Iterable[Chunk], times: int = 0) -> Chunk:
    """Given the number of `times`, arrays along them are filled in place and never held twice."""
    pieces: dict[str, list[np.ndarray]] = {}
    whole: Chunk = {}
    filled: dict[str, int] = {}
    for chunk in chunks:
        for name, array in chunk.items():
            parts = pieces.setdefault(name, [])
            if not times or FIELDS[name].dims[0] != "time":
                parts.append(array)
                continue
            if name not in whole:
                whole[name], filled[name] = np.empty((times, *array.shape[1:]), array.dtype), 0
            whole[name][filled[name] : filled[name] + len(array)] = array
            filled[name] += len(array)
    return {
        name: np.concatenate(parts) if parts else whole[name][: filled[name]]
        for name, parts in pieces.items()
    }
