"""Real dalab, Redis and PostgreSQL processes, for the tests and the benchmarks."""

import contextlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil
import psycopg
import sqlalchemy as sa

import dalab

DALAB = [sys.executable, "-m", "dalab"]
BROKER = shutil.which("valkey-server") or shutil.which("redis-server")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def until(condition, seconds=60, pause=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition} stayed false for {seconds} s"
        time.sleep(pause)
    return value


def environment(**settings):
    """The developer's own DALAB_* settings must not reach a test's processes."""
    kept = {
        k: v for k, v in os.environ.items() if not k.startswith("DALAB_") or k == "DALAB_CACHE_DIR"
    }
    settings = {"warm_kernels": False, **settings}
    return kept | {f"DALAB_{key.upper()}": str(value) for key, value in settings.items()}


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    def __init__(self, command, log, env=None):
        self.command, self.log, self.env = [str(part) for part in command], Path(log), env
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self.log.open("ab") as log:
            self.popen = psutil.Popen(
                self.command, stdout=log, stderr=log, env=self.env, start_new_session=True
            )

    def family(self):
        return [self.popen, *self.popen.children(recursive=True)] if is_alive(self.popen) else []

    def named(self, word):
        """Descendants whose command holds `word`, parents first."""
        found = []
        for process in self.family()[1:]:
            with contextlib.suppress(psutil.Error):
                if (
                    any(word in part for part in process.cmdline())
                    and "daworker.warming" not in process.cmdline()
                ):
                    found.append(process)
        return found

    def pool(self):
        return self.named("daworker")[1:]

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.popen.wait(30)

    def kill(self):
        for process in self.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()


class Server(Process):
    """`dalab serve`, or with `command` another that listens. Without `broker` it finds none."""

    def __init__(self, folder, workers=2, command=None, broker=True, **settings):
        self.folder, self.port = Path(folder), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        words = [*(command or ["serve", "--workers", workers]), "--port", self.port]
        env = environment(data_dir=self.folder / "data dir", **settings)
        env |= {} if broker else {"PATH": str(Path(sys.executable).parent)}
        env["CELERY_BROKER_URL"] = f"redis+socket://{self.folder}/absent"  # another program's
        super().__init__([*DALAB, *words], self.folder / f"server-{self.port}.log", env)

    def start(self):
        super().start()
        try:
            until(self._answers)
        except BaseException:
            self.kill()
            raise

    def _answers(self):
        assert self.popen.poll() is None, self.log.read_text()
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/health").is_success

    def ready(self, workers=1):
        until(
            lambda: (
                (state := self.http.get("/health/ready").json())["broker"]
                and state["workers"] >= workers
            )
        )
        return self

    def client(self, token=None):
        return dalab.Client(self.url, token)

    def cli(self, *words, **options):
        env = self.env | {"DALAB_URL": self.url}
        return subprocess.run(
            [*DALAB, *map(str, words)], env=env, capture_output=True, text=True, **options
        )


class Redis(Process):
    def __init__(self, folder, on_network=False):
        """`on_network` is for a network namespace of the test's own."""
        port = free_port()
        self.url = f"redis://127.0.0.1:{port}/0"
        options = ["--port", port, "--save", "", "--dir", folder]
        options += ["--protected-mode", "no"] if on_network else ["--bind", "127.0.0.1"]
        super().__init__([BROKER, *options], Path(folder) / "redis.log")


def postgres_programs():
    found = [
        *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")),
        *filter(None, [shutil.which("initdb")]),
    ]
    return Path(found[-1]).parent if found else None


class Postgres:
    """A cluster of our own, which may be killed."""

    def __init__(self, on_network=False):
        """`on_network` is for a network namespace of the test's own."""
        self.host = "0.0.0.0" if on_network else "127.0.0.1"

    def __enter__(self):
        self.user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        self.folder, self.port = tempfile.mkdtemp(prefix="dalab-pg-"), free_port()
        if self.user:
            shutil.chown(self.folder, self.user)
        self.url = f"postgresql://dalab@127.0.0.1:{self.port}/postgres"
        self._run(
            "initdb",
            "--username=dalab",
            "--auth=trust",
            "--no-sync",
            "--encoding=UTF8",
            "--no-locale",
        )
        with Path(self.folder, "pg_hba.conf").open("a") as rules:
            rules.write("host all all samenet trust\n")
        self.start()
        return self

    def __exit__(self, *_):
        with contextlib.suppress(subprocess.CalledProcessError):
            self.crash()
        shutil.rmtree(self.folder)

    def _run(self, program, *words):
        command = [postgres_programs() / program, "-D", self.folder, *words]
        subprocess.run(
            command, user=self.user, cwd=self.folder, check=True, stdout=subprocess.DEVNULL
        )

    def start(self):
        options = f"-p {self.port} -k {self.folder} -h {self.host}"
        self._run("pg_ctl", "start", "--wait", "-l", f"{self.folder}/log", "-o", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--mode=immediate")


@contextlib.contextmanager
def scratch_database(url, options=""):
    """A new database on a running PostgreSQL server."""
    name = f"dalab_test_{secrets.token_hex(4)}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield sa.make_url(url).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def numbers_of(summary):
    """A run's summary without what depends on the clock."""
    return {key: value for key, value in summary.items() if key != "compute_seconds"}
