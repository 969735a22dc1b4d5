"""What the routes share."""

from typing import Annotated

from fastapi import Depends, Request

from daapi.watcher import Watcher
from dastore.database import Database
from dastore.queue import Queue
from dastore.replaying import Replayer
from dastore.settings import Settings


class Services:
    def __init__(self, settings: Settings, loopback: bool) -> None:
        self.settings, self.loopback = settings, loopback
        self.database, self.queue = Database(settings), Queue(settings)
        self.watcher = Watcher(self.database)
        self.replayer = Replayer(settings)

    def link(self, path: str) -> str:
        """As a client must write it."""
        return f"{self.settings.root_path}/v1/{path}"


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


Service = Annotated[Services, Depends(_services)]
