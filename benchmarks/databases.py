import contextlib
import tempfile
from pathlib import Path

import psutil

from tests.servers import Postgres, Server, postgres_programs


def servers(**settings):
    """A fresh server on SQLite, and then one on a PostgreSQL cluster of its own."""
    for name in ("SQLite", *["PostgreSQL"] * bool(postgres_programs())):
        with contextlib.ExitStack() as held:
            folder = held.enter_context(tempfile.TemporaryDirectory())
            cluster = held.enter_context(Postgres()) if name == "PostgreSQL" else None
            own = {"database_url": cluster.url} if cluster else {}
            server = held.enter_context(Server(folder, **settings, **own))
            server.cluster = cluster
            yield name, server.ready(settings.get("workers", 2))


def database_seconds(server):
    """Of CPU, that its PostgreSQL has used."""
    pid = Path(server.cluster.folder, "postmaster.pid").read_text().split()[0]
    leader = psutil.Process(int(pid))
    return sum(sum(process.cpu_times()[:4]) for process in [leader, *leader.children()])
