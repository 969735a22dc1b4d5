"""Running the application under uvicorn."""

import socket

import uvicorn

from daapi.access import is_loopback
from daapi.app import create_app
from dastore.logs import configure_logging
from dastore.settings import Settings


def serve(settings: Settings, listener: socket.socket) -> None:
    configure_logging(settings)
    app = create_app(settings, loopback=is_loopback(listener.getsockname()[0]))
    config = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_graceful_shutdown=2, timeout_keep_alive=30
    )
    uvicorn.Server(config).run(sockets=[listener])
