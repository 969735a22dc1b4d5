"""What the routes share."""

import json
import threading
from typing import Annotated

from fastapi import Depends, Request

from daapi.helpers import Helpers
from daapi.watcher import Watcher
from dastore.database import Database
from dastore.queue import Queue
from dastore.settings import Settings


class Services:
    def __init__(self, settings: Settings, loopback: bool) -> None:
        self.settings, self.loopback = settings, loopback
        self.database, self.queue = Database(settings), Queue(settings)
        self.watcher = Watcher(self.database)
        setup = json.dumps({"settings": settings.model_dump_json(), "loopback": loopback})
        self.helpers, self.is_helper = Helpers(setup.encode(), settings.max_helpers), False
        self.is_stopped = threading.Event()  # in a helper: whether its request is no longer wanted

    def link(self, path: str) -> str:
        """As a client must write it."""
        return f"{self.settings.root_path}/v1/{path}"


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


Service = Annotated[Services, Depends(_services)]
