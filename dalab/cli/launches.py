"""Showing the launches of a program: those of `dalab run` as they go, and those of a server."""

import contextlib
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dalab.cli.common import drawn_table, printable

if TYPE_CHECKING:
    from dacore.programs.requests import Launch, Outcome, Request

Item = dict[str, Any]  # as in the reply of /v1/runs/ID/launches
_ORDER = "failed", "running", "waiting", "done"
_QUIET_SECONDS = 5.0  # in a log, between the lines of launches that take under a second


def duration(seconds: float) -> str:
    units = ("days", 86400), ("h", 3600), ("min", 60)
    unit, size = next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:.2g} {unit}" if seconds < 10 * size else f"{seconds / size:.0f} {unit}"


def headline(done: int, total: int, seconds_left: float | None) -> str:
    left = f", about {duration(seconds_left)} left" if seconds_left else ""
    return f"{done:,} of {max(total, done):,} launches{left}"


def _last_words(item: Item) -> str:
    lines = (item["stderr"].strip() or item["stdout"].strip()).splitlines()
    return "; ".join(filter(None, [item["problem"], *lines[-1:]]))[:160]


def launch_table(items: list[Item]) -> list[list[str]]:
    rows = [
        [
            "truth" if item["member"] < 0 else str(item["member"]),
            f"{item['start']:g} to {item['end']:g}",
            item["status"],
            "" if item["seconds"] is None else duration(item["seconds"]),
            _last_words(item),
        ]
        for item in items
    ]
    return [["member", "model time", "status", "took", "log"], *rows]


class Board:
    """Each member's latest launch. `watch` may be called from any thread."""

    def __init__(self, total: int, rows: int | None) -> None:
        """With no number of `rows` to draw, it prints a line when a launch ends."""
        self.total, self.rows, self.done = total, rows, 0
        self.items: dict[tuple[str, int], Item] = {}
        self.lock, self.began, self.printed = threading.Lock(), 0.0, time.monotonic()

    def _headline(self) -> str:
        spent = time.monotonic() - self.began
        left = spent * max(self.total - self.done, 0) / self.done if self.done else None
        return headline(self.done, self.total, left)

    def watch(self, request: "Request", launch: "Launch", status: str, outcome: "Outcome") -> None:
        dt, clock = request.program.dt, time.monotonic()
        item = outcome._asdict() | {"state": None, "status": status, "since": clock}
        item |= {"member": launch.member, "start": launch.start * dt}
        item |= {"end": (launch.start + launch.steps) * dt}
        if launch.steps == 0:  # nothing is launched
            return
        with self.lock:
            self.items[request.role, launch.member], self.began = item, self.began or clock
            if status not in ("done", "failed"):
                return
            self.done += 1
            if self.rows is None and (
                outcome.seconds >= 1 or clock - self.printed > _QUIET_SECONDS
            ):
                member, span, _, took, log = launch_table([item])[1]
                who = member if launch.member < 0 else f"member {member}"
                line = f"{who}, model time {span}: {status} in {took} ({self._headline()})"
                click.echo(printable(line + f": {log}" * bool(log)), err=True)
                self.printed = clock

    def __rich__(self) -> Any:
        from rich.console import Group
        from rich.text import Text

        from dacore.programs.launch import with_logs
        from dacore.programs.requests import Outcome

        with self.lock:
            items, title = list(map(dict, self.items.values())), self._headline()
        statuses = [item["status"] for item in items]
        counts = ", ".join(f"{statuses.count(one)} {one}" for one in _ORDER if one in statuses)
        shown = sorted(items, key=lambda item: _ORDER.index(item["status"]))[: self.rows]
        for item in shown:
            if item["status"] == "running":
                so_far = with_logs(Outcome(), Path(item["folder"]))
                item |= {"stdout": so_far.stdout, "stderr": so_far.stderr}
                item["seconds"] = time.monotonic() - item["since"]
            elif item["status"] == "waiting":
                item["seconds"] = None
        table = drawn_table(
            launch_table(sorted(shown, key=lambda item: item["member"])), wraps=False
        )
        return Group(Text(f"{title}. Now: {counts}." if counts else title), table)


@contextlib.contextmanager
def launch_board(total: int) -> Iterator[Board]:
    """On standard error: a table in a terminal, and lines elsewhere."""
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True)
    board = Board(total, max(console.height - 6, 1) if console.is_terminal else None)
    live = Live(board, console=console, transient=True, redirect_stdout=False)
    with live if console.is_terminal else contextlib.nullcontext():
        yield board
