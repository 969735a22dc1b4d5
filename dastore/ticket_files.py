"""kombu's file-system transport, for a machine that has no broker. A spent ticket is deleted."""

import secrets
import time
from pathlib import Path
from typing import Any

from kombu.transport import filesystem
from kombu.utils.json import dumps


class Channel(filesystem.Channel):  # type: ignore[misc]
    supports_fanout = False  # which would keep a table of exchanges in files too

    def _put(self, queue: str, payload: Any, **_: Any) -> None:
        """kombu writes in place, where a worker can meet half a ticket."""
        draft = Path(self.data_folder_out, f"{time.time_ns()}-{secrets.token_hex(4)}")
        draft.write_text(dumps(payload))
        draft.replace(f"{draft}.{queue}.msg")


class Transport(filesystem.Transport):  # type: ignore[misc]
    Channel = Channel
