"""Options and printing that commands share."""

import functools
import json
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from dacore.errors import SpecError, within
from dacore.summary.tables import causes_of, comparison_table, estimates_table, summary_table

FAILED, BAD_INPUT, UNREACHABLE, DENIED, INTERRUPTED = 1, 2, 3, 4, 130
_MOST_HINTS = 6

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
set_option = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="PATH=VALUE",
    help="Override a key, as in method.members=20.",
)


def changed(document: dict[str, Any], changes: Sequence[str]) -> dict[str, Any]:
    from dacore.spec.merging import assign
    from dacore.spec.reading import parse_value

    for change in changes:
        path, equals, value = change.partition("=")
        with within(f"--set {path}"):
            if not equals:
                raise SpecError("", "write PATH=VALUE, as in method.members=20")
            document = assign(document, path.strip(), parse_value(value))
    return document


def read_spec(path: str, changes: Sequence[str]) -> dict[str, Any]:
    from dacore.spec.reading import load_document, parse_document

    from_input = path == "-"
    document = parse_document(sys.stdin.buffer.read()) if from_input else load_document(path)
    return changed(document, changes)


def printable(text: str) -> str:
    """Other people's text must not steer the terminal, and ours must suit its encoding."""
    text = "".join(character if character.isprintable() else " " for character in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def print_lines(lines: Iterable[str], err: bool = False) -> None:
    for line in lines:
        click.echo(printable(line), err=err)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def drawn_table(table: Sequence[Sequence[str]], wraps: bool = True) -> Any:
    """Unless it `wraps`, each row keeps to one line."""
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(Text(printable(name)), overflow="fold") for name in table[0])
    drawn = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in table[1:]:
        shape: Any = {} if wraps else {"no_wrap": True, "overflow": "ellipsis"}
        drawn.add_row(*(Text(printable(cell), **shape) for cell in row))
    return drawn


def print_table(table: Sequence[Sequence[str]]) -> None:
    from rich.console import Console

    console, drawn = Console(), drawn_table(table)
    (console if console.is_terminal else Console(width=1000)).print(drawn)


def print_summary(summary: dict[str, Any], as_json: bool = False) -> None:
    if as_json:
        print_json(summary)
        return
    rows = summary["rows"]
    print_table(summary_table(rows, summary["rank_by"]))
    if estimates := estimates_table(rows):
        click.echo()
        print_table(estimates)
    if summary["comparison"]:
        click.echo()
        print_table(comparison_table(summary["comparison"]))
        print_lines(f"{n}. {cause}" for n, cause in enumerate(causes_of(summary["comparison"]), 1))
    elif len(rows) <= _MOST_HINTS:
        for row in rows:
            print_lines(_advice(row, is_alone=len(rows) == 1))


def _advice(row: dict[str, Any], is_alone: bool) -> Iterator[str]:
    swept = (f"{path.removeprefix('method.')}={value}" for path, value in row["parameters"].items())
    name = "" if is_alone else f"{', '.join([row['label'], *swept])}: "
    for hint in row.get("advice") or ({"text": text, "set": []} for text in row["hints"]):
        yield name + hint["text"]
        if hint["set"]:
            yield "  Try: " + " ".join(f"--set {shlex.quote(word)}" for word in hint["set"])


class FigureOptions(NamedTuple):
    folder: Path | None
    kind: Any
    width: Any
    cycle: int | None

    def save(self, figures: dict[str, Any]) -> list[Path]:
        from dacore.figures.printing import save_all

        if not figures:
            raise SpecError("--figures", "there are none; keep some output.fields, or compare rows")
        return save_all(figures, self.folder or ".", self.kind or "pdf", self.width or "column")


def figure_options(command: Callable[..., None]) -> Callable[..., None]:
    """Hands the command one argument, `figures`."""

    @click.option(
        "--figures",
        "folder",
        type=click.Path(file_okay=False, path_type=Path),
        help="Save every figure in this folder, for print.",
    )
    @click.option(
        "--figure-format", "kind", type=click.Choice(["pdf", "png", "svg"]), help="Default: pdf."
    )
    @click.option(
        "--figure-width", "width", type=click.Choice(["column", "page"]), help="Default: column."
    )
    @click.option(
        "--cycle",
        type=click.IntRange(1),
        help="Add the figures of this one cycle, of the first run.",
    )
    @functools.wraps(command)
    def wrapped(*arguments: Any, **options: Any) -> None:
        figures = FigureOptions(*map(options.pop, FigureOptions._fields))
        if figures.folder is None and any(figures):
            raise click.UsageError("these options shape what --figures saves; give it a folder")
        command(*arguments, figures=figures, **options)

    return wrapped
