"""What `dalab serve` and `dalab worker` start."""

import contextlib
import errno
import logging
import os
import platform
import secrets
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from dacore.models.program import all_registered
from dacore.models.registrations import registrations
from dalab.supervisor import Child, stop_on_signals, supervise
from dastore import schema, upkeep
from dastore.database import UNAVAILABLE, Database
from dastore.disk import shared_file_system
from dastore.errors import SetupError
from dastore.logs import configure_logging
from dastore.queue import FILES, Queue
from dastore.settings import Settings
from daworker.reconciler import reconcile_until

_PYTHON = [sys.executable, "-P", "-m"]  # -P: a file in the user's folder must not shadow a module
_CONNECTIONS_OF_WORKER, _CONNECTIONS_OF_API = 2, 20
log = logging.getLogger(__name__)


def require_posix() -> None:
    if platform.system() == "Windows":
        remedy = "run it under WSL or Docker; `dalab run` and the client work here"
        raise SetupError(f"a server needs Linux or macOS, for its process groups; {remedy}")


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SetupError(f"port {port} is already in use; choose another with --port") from None
        raise SetupError(f"cannot listen on {host}, port {port}: {error.strerror}") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextlib.contextmanager
def _own(directory: Path) -> Iterator[None]:
    import fcntl  # which Windows lacks

    directory.mkdir(parents=True, exist_ok=True, mode=0o700)
    with (directory / "serve.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            problem = f"the data directory {directory} is already in use by another `dalab serve`"
            raise SetupError(
                f"{problem}; stop that one, or choose another with --data-dir"
            ) from None
        yield


def _private_broker(held: contextlib.ExitStack) -> tuple[str, list[Child]]:
    """The machine's own server, or else a folder. It holds only tickets, so it saves nothing."""
    program = shutil.which("valkey-server") or shutil.which("redis-server")
    if program is None:
        return FILES + held.enter_context(tempfile.TemporaryDirectory(prefix="dalab-")), []
    # A socket's path must be short, and must read the same inside a URL.
    folder = held.enter_context(tempfile.TemporaryDirectory(prefix="dalab-", dir="/tmp"))
    path = f"{folder}/broker.sock"
    listening = "--port", "0", "--unixsocket", path, "--unixsocketperm", "700"
    quiet = "--save", "", "--dir", folder, "--logfile", os.devnull
    return f"redis+socket://{path}", [Child("broker", [program, *listening, *quiet])]


def _workers(settings: Settings, processes: int) -> list[Child]:
    sizes = [1] * processes if (settings.broker_url or "").startswith(FILES) else [processes]
    children = [Child("worker", [*_PYTHON, "daworker", str(size)]) for size in sizes]
    if settings.warm_kernels:
        children.append(Child("compiler", [*_PYTHON, "daworker.warming"], restart=False))
    return children if processes else []


def warn_of_database(database: Database, workers: int = 0) -> None:
    """Of what will work at first, and fail later."""
    if database.disk and (kind := shared_file_system(database.disk.folder)):
        log.warning(
            "%s lies on %s, where SQLite's locks are not reliable and the database can be damaged; "
            "choose a local folder with --data-dir, or use PostgreSQL",
            database.disk.folder,
            kind,
        )
    needed = _CONNECTIONS_OF_WORKER * workers + _CONNECTIONS_OF_API
    if (spare := database.spare_connections()) is not None and spare < needed:
        log.warning(
            "PostgreSQL has %d connections to spare, and these workers and the API may need %d; "
            "start fewer workers, raise max_connections, or put pgbouncer before it",
            spare,
            needed,
        )


def _run(
    settings: Settings,
    database: Database,
    processes: int,
    children: list[Child],
    brokers: list[Child],
    until_idle: float | None = None,
) -> None:
    configure_logging(settings)
    warn_of_database(database, processes)
    queue = Queue(settings)
    pool = os.environ[upkeep.POOL] = secrets.token_hex(4)
    with stop_on_signals() as stop:
        threading.Thread(target=reconcile_until, args=(stop, database, queue), daemon=True).start()
        if until_idle is not None:
            watched = stop, database, pool, until_idle
            threading.Thread(target=_stop_when_idle, args=watched, daemon=True).start()
        supervise(stop, children, brokers)


def _stop_when_idle(stop: threading.Event, database: Database, pool: str, seconds: float) -> None:
    busy_at, claimed_at, programs = time.monotonic(), None, list(registrations())
    while not stop.wait(0.5):
        with contextlib.suppress(*UNAVAILABLE):  # then nothing can be done either
            activity = upkeep.activity(database, pool, programs)
            if activity.has_work or activity.last_claim != claimed_at:
                busy_at, claimed_at = time.monotonic(), activity.last_claim
                continue
        if time.monotonic() - busy_at >= seconds:
            log.info("nothing has been queued for %g s, so the workers end", seconds)
            stop.set()


def work(settings: Settings, processes: int, until_idle: float | None = None) -> None:
    require_posix()
    all_registered()
    database = Database(settings)
    schema.require_current(database)
    _run(settings, database, processes, _workers(settings, processes), [], until_idle)


def serve(
    settings: Settings, host: str, port: int, processes: int, when_ready: Callable[[str], None]
) -> None:
    require_posix()
    all_registered()  # so that a faulty entry is refused here, and not by every worker
    with contextlib.ExitStack() as held:
        listener = held.enter_context(listen(host, port))
        held.enter_context(_own(settings.data_dir))
        database, brokers = Database(settings), list[Child]()
        schema.migrate(database)
        if settings.broker_url is None:
            settings.broker_url, brokers = _private_broker(held)
        os.environ.update(
            DALAB_DATA_DIR=str(settings.data_dir.resolve()), DALAB_BROKER_URL=settings.broker_url
        )
        api = Child(
            "API", [*_PYTHON, "daapi", str(listener.fileno())], pass_fds=[listener.fileno()]
        )
        threading.Thread(target=_announce, args=(url_of(listener), when_ready), daemon=True).start()
        _run(settings, database, processes, [api, *_workers(settings, processes)], brokers)


def _announce(url: str, when_ready: Callable[[str], None]) -> None:
    import httpx

    while True:
        try:
            httpx.get(f"{url}/health", trust_env=False).raise_for_status()
            break
        except httpx.HTTPError:
            time.sleep(0.2)
    when_ready(url)
