"""`python -m daapi.helper`: the application, answering one request at a time on its pipes.

Its first line of input is its setup in JSON, and each later one a request in JSON, or `stop`. It
answers each with a line of JSON, and then a compressed body.
"""

import asyncio
import base64
import json
import logging
import os
import queue
import resource
import signal
import sys
import threading
from typing import IO, Any

import zstandard
from starlette.types import ASGIApp, Message

from daapi.app import create_app
from daapi.helpers import STOP
from dastore.logs import configure_logging
from dastore.settings import Settings

log = logging.getLogger("daapi.helper")


async def _answer(app: ASGIApp, request: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    head: dict[str, Any] = {}
    compressor, pieces = zstandard.ZstdCompressor(level=1).compressobj(), []
    unread = [{"type": "http.request", "body": base64.b64decode(request.pop("body"))}]

    async def receive() -> Message:
        return unread.pop() if unread else await asyncio.Future()

    async def send(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = [[text.decode("latin-1") for text in pair] for pair in message["headers"]]
            head.update(status=message["status"], headers=headers)
        else:
            pieces.append(compressor.compress(message.get("body", b"")))

    scope = request | {
        "type": "http",
        "query_string": request["query_string"].encode("latin-1"),
        "headers": [[text.encode("latin-1") for text in pair] for pair in request["headers"]],
    }
    try:
        await app(scope, receive, send)
    except Exception:  # which has been answered with 500
        log.exception("a request failed: %s", request["path"])
    return head, b"".join([*pieces, compressor.flush()])


def _reply(replies: IO[bytes], head: dict[str, Any], compressed: bytes) -> None:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    sizes = {"size": len(compressed), "memory": peak if sys.platform == "darwin" else 1024 * peak}
    replies.write(json.dumps(head | sizes).encode() + b"\n" + compressed)
    replies.flush()


def _read_until_orphaned(requests: queue.SimpleQueue[bytes], is_stopped: threading.Event) -> None:
    for line in sys.stdin.buffer:
        if line.strip() == STOP:
            is_stopped.set()
        else:
            is_stopped.clear()
            requests.put(line)
    os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends with the API
    replies, requests = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[bytes]()
    os.dup2(2, 1)  # whatever a plug-in prints is no reply
    is_stopped = threading.Event()
    threading.Thread(target=_read_until_orphaned, args=[requests, is_stopped], daemon=True).start()
    setup = json.loads(requests.get())
    settings = Settings.model_validate_json(setup["settings"])
    configure_logging(settings)
    app = create_app(settings, loopback=setup["loopback"])
    app.state.services.is_helper, app.state.services.is_stopped = True, is_stopped
    _reply(replies, {"status": 0, "headers": []}, b"")
    with asyncio.Runner() as runner:
        while True:
            _reply(replies, *runner.run(_answer(app, json.loads(requests.get()))))


if __name__ == "__main__":
    main()
