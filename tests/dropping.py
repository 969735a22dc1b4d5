"""In a network namespace of its own: connect to PostgreSQL and Redis, and then let no packet pass."""

import os
import select
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

import sqlalchemy as sa

from dastore.database import UNAVAILABLE, Database
from dastore.queue import Queue
from dastore.settings import Settings
from tests.servers import Postgres, Redis, until

assert Path("/proc/self/ns/net").readlink() != Path(f"/proc/{os.getppid()}/ns/net").readlink()
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
with tempfile.TemporaryDirectory() as folder, Postgres() as cluster, Redis(folder) as broker:
    settings, ended = Settings(database_url=cluster.url, broker_url=broker.url), []
    database, queue, asked = Database(settings), Queue(settings), threading.Barrier(3)
    until(lambda: queue.length() == 0)

    def wait_for_an_answer():
        try:
            with database.read() as connection:
                asked.wait()
                connection.execute(sa.text("SELECT pg_sleep(100)"))
        except UNAVAILABLE:
            ended.append("database")

    def wait_for_a_ticket():
        """As a worker's event loop does, which has no time-out."""
        channel = queue.app.connection_for_read().default_channel
        channel.client.ping()
        connection = channel.client.connection_pool.get_connection()
        asked.wait()
        select.select([connection._sock], [], [])
        if connection._sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            ended.append("broker")

    for wait in (wait_for_an_answer, wait_for_a_ticket):
        threading.Thread(target=wait, daemon=True).start()
    asked.wait(30)
    threading.Event().wait(0.5)
    subprocess.run(["ip", "link", "set", "lo", "down"], check=True)
    until(lambda: len(ended) == 2, 25)
    assert queue.length() is None
