"""Which dalab this is."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.3.0"
"""The release of dalab."""


@functools.cache
def code_version() -> str:
    """Changes with the numerics' source, whose checkpoints and estimates may then differ."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
