"""Commands that talk to a server."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dacore.errors import SpecError
from dacore.output.formats import FORMATS, format_of
from dalab.cli.common import (
    FAILED,
    FigureOptions,
    changed,
    figure_options,
    json_option,
    print_json,
    print_summary,
    print_table,
    printable,
    read_spec,
    set_option,
)
from dalab.cli.inspecting import print_dataset
from dalab.cli.launches import headline, launch_table

if TYPE_CHECKING:
    from dalab.client import Client
    from dalab.handles import Experiment

COMMANDS: list[click.Command] = []
_FILE = click.Path(dir_okay=False, path_type=Path)
id_argument = click.argument("id")
wait_option = click.option("--wait", is_flag=True, help="Wait until it ends.")


def server_command(name: str) -> Callable[[Callable[..., None]], click.Command]:
    """A command whose first argument is a Client."""

    def register(function: Callable[..., None]) -> click.Command:
        @click.command(name)
        @click.option("--url", help="The server. Default: DALAB_URL, or http://127.0.0.1:8000.")
        @click.option(
            "--token", help="Default: DALAB_TOKEN, which stays out of the shell's history."
        )
        @json_option
        @functools.wraps(function)
        def command(url: str | None, token: str | None, **options: Any) -> None:
            from dalab.client import Client

            with Client(url, token) as client:
                function(client, **options)

        COMMANDS.append(command)
        return command

    return register


def _show(experiments: "list[Experiment]") -> None:
    lines = [
        [
            e.id,
            e.status,
            f"{e.progress:.0%}",
            str(e.data["runs"]["total"]),
            e.data["owner"],
            e.data["created_at"][:16].replace("T", " "),
            e.name or " ".join(e.data["models"] + e.data["methods"]),
        ]
        for e in experiments
    ]
    print_table([["id", "status", "done", "runs", "owner", "created (UTC)", "name"], *lines])


def _show_one(experiment: "Experiment", as_json: bool) -> None:
    if as_json:
        print_json(experiment.data)
    else:
        _show([experiment])


def _show_launches(client: "Client", experiment: "Experiment") -> None:
    """Of its one run, while that runs or if it has failed."""
    if activity := experiment.data.get("activity"):
        click.echo(printable(activity))
    if experiment.data["runs"]["total"] > 1 or experiment.status in ("succeeded", "cancelled"):
        return
    if (run := client.run(f"{experiment.id}-0")).data.get("has_launches"):
        report = run.launches()
        click.echo(f"\n{headline(report['done'], report['total'], report['seconds_left'])}")
        print_table(launch_table(report["items"]))


def _exit_by_outcome(experiment: "Experiment") -> None:
    for error in experiment.errors() if experiment.status == "failed" else ():
        click.echo(f"error: {printable(error)}", err=True)
    sys.exit(FAILED if experiment.status in ("failed", "cancelled") else 0)


@server_command("submit")
@click.argument("spec")
@set_option
@wait_option
def submit(
    client: "Client", spec: str, changes: tuple[str, ...], wait: bool, as_json: bool
) -> None:
    """Queue a specification, and print its id. Files that it names are uploaded."""
    _report_accepted(client.submit(read_spec(spec, changes)), wait, as_json)


@server_command("continue")
@id_argument
@click.argument("file", required=False, type=_FILE)
@click.option("--cycles", type=click.IntRange(1), help="In a twin experiment, how many more.")
@click.option("--latest", is_flag=True, help="Continue the latest run of its chain instead.")
@set_option
@wait_option
def continue_run(
    client: "Client",
    id: str,
    file: Path | None,
    cycles: int | None,
    latest: bool,
    changes: tuple[str, ...],
    wait: bool,
    as_json: bool,
) -> None:
    """Go on from where a run ended, with FILE's new observations. Prints the new id.

    ID is that of a run, or of an experiment that has only one.
    """
    if "-" not in id and (count := client.experiment(id).data["runs"]["total"]) > 1:
        raise SpecError("", f"that experiment has {count:,} runs; name one, such as {id}-0")
    run = client.run(id if "-" in id else f"{id}-0")
    keys: dict[str, Any] = {"cycles": cycles} if cycles else {}
    if file:
        keys["observations"] = {"file": str(file)}
    run = run.chain()[-1] if latest else run
    _report_accepted(run.resume(changed(keys, changes)), wait, as_json)


def _report_accepted(experiment: "Experiment", wait: bool, as_json: bool) -> None:
    if wait:
        click.echo(experiment.url, err=True)
        print_summary({"id": experiment.id, **experiment.wait().summary_document()}, as_json)
        _exit_by_outcome(experiment)
    elif as_json:
        print_json(experiment.data)
    else:
        click.echo(experiment.id)


@server_command("list")
@click.option("--owner")
@click.option("--status")
@click.option("--model")
@click.option("--method")
@click.option("--text", help="Words of the name, labels, owner or id.")
@click.option("--limit", type=click.IntRange(1), default=20, show_default=True)
def list_experiments(client: "Client", as_json: bool, **filters: Any) -> None:
    """List experiments, newest first."""
    found = client.list(**filters)
    if as_json:
        print_json({"items": [experiment.data for experiment in found]})
    else:
        _show(found)


@server_command("status")
@id_argument
@wait_option
def status(client: "Client", id: str, wait: bool, as_json: bool) -> None:
    """Show how far an experiment is. Exits with 1 if it failed or was cancelled."""
    experiment = client.experiment(id)
    _show_one(experiment.wait() if wait else experiment, as_json)
    if not as_json:
        _show_launches(client, experiment)
    _exit_by_outcome(experiment)


@server_command("summary")
@id_argument
@click.option("--csv", "as_csv", is_flag=True, help="Print every column as CSV.")
@click.option("--column", "columns", multiple=True, help="With --csv or --json: only these.")
@click.option("--sort", metavar="COLUMN", help="A minus before it reverses the order.")
@click.option("--limit", type=click.IntRange(1), help="Only the first rows.")
def summary(
    client: "Client",
    id: str,
    as_csv: bool,
    columns: tuple[str, ...],
    sort: str | None,
    limit: int | None,
    as_json: bool,
) -> None:
    """Print an experiment's scores so far."""
    from dacore.summary.rows import to_csv

    if as_csv and as_json:
        raise click.UsageError("give --csv or --json, not both")
    if columns and not (as_csv or as_json):
        raise click.UsageError("the table's columns are fixed; add --csv or --json")
    document = client.experiment(id).summary_document(columns or None, sort=sort, limit=limit)
    if as_csv:
        click.echo(to_csv(document["rows"]), nl=False)
    else:
        print_summary(document, as_json)
    if (shown := len(document["rows"])) < document.get("total_rows", 0):
        click.echo(f"These are {shown:,} of {document['total_rows']:,} rows.", err=True)


def _print_paths(paths: list[Path], as_json: bool) -> None:
    if as_json:
        print_json({"files": list(map(str, paths))})
    else:
        click.echo("\n".join(map(str, paths)))


@server_command("download")
@id_argument
@click.option(
    "--format", "kind", type=click.Choice(list(FORMATS)), help="Default: by the suffix, or netcdf."
)
@click.option(
    "--output", "-o", type=_FILE, help="Default: dalab-ID.nc. Several runs get their numbers."
)
@click.option("--forecast", is_flag=True, help="Save only the forecast, as a table in CSV.")
def download(
    client: "Client", id: str, kind: Any, output: Path | None, forecast: bool, as_json: bool
) -> None:
    """Save the output of a run, or of every run of an experiment."""
    if forecast and kind not in (None, "csv"):
        raise click.UsageError("the forecast's table is CSV; remove --format")
    kind = kind or (format_of(output) if output else "netcdf")
    suffix = "-forecast.csv" if forecast else FORMATS[kind].suffix
    runs = [client.run(id)] if "-" in id else client.experiment(id).runs
    saved = []
    for run in [run for run in runs if run.data["has_output"]] or runs[
        :1
    ]:  # the server says why not
        path = output or Path(f"dalab-{run.id}{suffix}")
        if output and len(runs) > 1:
            path = path.with_stem(f"{path.stem}-{run.id.partition('-')[2]}")
        saved.append(run.download_forecast(path) if forecast else run.download(path, kind))
    if len(saved) < len(runs):
        click.echo(f"{len(runs) - len(saved)} of {len(runs)} runs have no output", err=True)
    _print_paths(saved, as_json)


@server_command("report")
@id_argument
@click.option(
    "--output", "-o", type=_FILE, help="Default: dalab-ID.html. As .tex or .csv, the summary."
)
@figure_options
def report(
    client: "Client", id: str, output: Path | None, figures: FigureOptions, as_json: bool
) -> None:
    """Save an experiment's tables and figures as one HTML file, or its figures for print."""
    experiment, paths = client.experiment(id), []
    if output or not figures.folder:
        paths.append(experiment.report(output or f"dalab-{experiment.id}.html"))
    if figures.folder:
        first = client.run(f"{experiment.id}-0")
        paths += figures.save(
            experiment.figures() | (first.cycle_figures(figures.cycle) if figures.cycle else {})
        )
    _print_paths(paths, as_json)


@server_command("cancel")
@id_argument
def cancel(client: "Client", id: str, as_json: bool) -> None:
    """Stop an experiment. Runs that have ended keep their results."""
    _show_one(client.cancel(id), as_json)


@server_command("retry")
@id_argument
def retry(client: "Client", id: str, as_json: bool) -> None:
    """Queue an experiment's failed and cancelled runs again."""
    _show_one(client.experiment(id).retry(), as_json)


@server_command("delete")
@id_argument
def delete(client: "Client", id: str, as_json: bool) -> None:
    """Remove an experiment and its output."""
    client.experiment(id).delete()
    if as_json:
        print_json({"deleted": id})


@server_command("delete-dataset")
@id_argument
@click.option("--with-experiments", is_flag=True, help="Also delete those that use it.")
def delete_dataset(client: "Client", id: str, with_experiments: bool, as_json: bool) -> None:
    """Remove an upload, and say what remains of it."""
    client.delete_dataset(id, with_experiments=with_experiments)
    if as_json:
        print_json({"deleted": id})


@server_command("upload")
@click.argument("file", type=_FILE)
@click.option("--unchecked", is_flag=True, help="Keep it in spite of faults that a spec may avoid.")
def upload(client: "Client", file: Path, unchecked: bool, as_json: bool) -> None:
    """Upload observations, a truth or an ensemble, and show what was understood."""
    dataset = client.upload(file, unchecked=unchecked)
    if as_json:
        print_json(dataset)
    else:
        print_table([["dataset", ""], *([key, dataset[key]] for key in ("id", "name", "owner"))])
        print_dataset(dataset)
