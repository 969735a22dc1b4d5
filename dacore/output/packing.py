"""Named arrays as bytes: NumPy's npz, compressed with Zstandard, and never pickled."""

import io
from collections.abc import Iterable

import numpy as np
import zstandard

from dacore.output.fields import Chunk


def pack(arrays: Chunk) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(buffer.getbuffer())


def unpack(packed: bytes) -> Chunk:
    with np.load(io.BytesIO(zstandard.decompress(packed)), allow_pickle=False) as arrays:
        return dict(arrays)


def join(chunks: Iterable[Chunk]) -> Chunk:
    pieces: dict[str, list[np.ndarray]] = {}
    for chunk in chunks:
        for name, array in chunk.items():
            pieces.setdefault(name, []).append(array)
    return {
        name: np.concatenate(parts) if parts[1:] else parts[0] for name, parts in pieces.items()
    }
