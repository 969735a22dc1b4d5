"""Commands that start and look after a server. They read the DALAB_* settings."""

import os
import socket
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dacore.machine import cores, memory
from dalab.cli.common import json_option, print_json, print_summary, print_table
from dalab.errors import DalabError

if TYPE_CHECKING:
    from dastore.database import Database
    from dastore.settings import Settings

data_option = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="Holds the SQLite database. Default: DALAB_DATA_DIR, or the user's data folder.",
)
host_option = click.option(
    "--host",
    default="127.0.0.1",
    envvar="DALAB_HOST",
    show_default=True,
    help="Any but loopback requires tokens.",
)
port_option = click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, envvar="DALAB_PORT", show_default=True
)


def default_workers() -> int:
    return max(min(cores(), memory() // 2**30), 1)


def _settings(data_dir: Path | None) -> "Settings":
    from dastore.settings import load_settings

    settings = load_settings()
    settings.data_dir = data_dir or settings.data_dir
    os.environ["DALAB_DATA_DIR"] = str(settings.data_dir.resolve())  # for child processes
    return settings


def _database(data_dir: Path | None) -> "Database":
    """An empty SQLite database is set up on the spot, so that tokens can come before `serve`."""
    from dastore import schema
    from dastore.database import Database

    database = Database(_settings(data_dir))
    if database.is_sqlite and schema.is_empty(database):
        schema.migrate(database)
    schema.require_current(database)
    return database


def _send_example(url: str) -> None:
    from dalab.client import Client

    click.echo(
        "Sending an example through the API and the queue. The first one compiles for a while."
    )
    try:
        with Client(url) as client:
            experiment = client.reproduce("first_look").wait()
            print_summary(experiment.summary_document())
        click.echo(f"\nIts figures: {experiment.url}")
    except DalabError as error:
        click.echo(f"The example did not run: {error}", err=True)


@click.command()
@host_option
@port_option
@data_option
@click.option(
    "--workers",
    type=click.IntRange(0, 1024),
    default=default_workers,
    envvar="DALAB_WORKERS",
    help="Default: all cores, and at most one for each GB of memory.",
)
@click.option("--example", is_flag=True, help="Once up, run an example and print its scores.")
def serve(host: str, port: int, data_dir: Path | None, workers: int, example: bool) -> None:
    """Start everything: database, broker, workers, API and dashboard."""
    from dalab import serving

    def announce(url: str) -> None:
        if example:
            _send_example(url)
        click.echo(f"dalab is serving at {url} (Ctrl-C stops it)")
        if host not in ("127.0.0.1", "localhost", "::1"):
            click.echo("Beyond loopback every request needs a token: `dalab token create NAME`.")

    serving.serve(_settings(data_dir), host, port, workers, announce)


@click.command()
@host_option
@port_option
@data_option
def api(host: str, port: int, data_dir: Path | None) -> None:
    """Start the API and dashboard alone, on DALAB_DATABASE_URL and DALAB_BROKER_URL."""
    from daapi.server import serve as serve_api
    from dacore.models.program import all_registered
    from dalab.serving import listen, url_of, warn_of_database

    all_registered()  # which refuses a faulty entry
    warn_of_database(database := _database(data_dir))
    database.engine.dispose()
    with listen(host, port) as listener:
        click.echo(f"dalab's API is starting at {url_of(listener)}")
        serve_api(_settings(data_dir), listener)


@click.command()
@data_option
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    default=default_workers,
    envvar="DALAB_WORKERS",
    help="Default: all cores, and at most one for each GB of memory.",
)
@click.option("--check", is_flag=True, help="Start nothing; fail unless one is alive on this host.")
@click.option(
    "--until-idle",
    type=click.FloatRange(0, 1e9),
    metavar="SECONDS",
    help="End once these workers have no run, and none has been queued for that long.",
)
def worker(data_dir: Path | None, workers: int, check: bool, until_idle: float | None) -> None:
    """Start workers alone, on DALAB_DATABASE_URL and DALAB_BROKER_URL."""
    from dalab import serving
    from dastore.upkeep import live_workers

    if check and until_idle is not None:
        raise click.UsageError("--until-idle has no effect with --check; remove one")
    if not check:
        serving.work(_settings(data_dir), workers, until_idle)
    elif not live_workers(_database(data_dir), socket.gethostname()):
        raise DalabError("no worker on this host has reported to the database lately")


@click.command()
@data_option
def migrate(data_dir: Path | None) -> None:
    """Create the database's tables, or bring them up to date."""
    from dastore import schema
    from dastore.database import Database

    schema.migrate(Database(_settings(data_dir)))
    click.echo("The database is up to date.")


@click.command()
@data_option
@click.option("--older-than", "days", type=click.FloatRange(0, 1e6), required=True, metavar="DAYS")
@click.option("--dry-run", is_flag=True, help="Only say what would go.")
def prune(data_dir: Path | None, days: float, dry_run: bool) -> None:
    """Drop old output. Specifications and scores stay, so any run can be repeated."""
    from dastore import upkeep

    count, size = upkeep.prune(_database(data_dir), days, dry_run=dry_run)
    verb = "Would drop" if dry_run else "Dropped"
    click.echo(f"{verb} {size / 2**20:.1f} MB of output from {count} experiment(s).")


@click.group()
def token() -> None:
    """Create, list and revoke users' tokens."""


@token.command("create")
@click.argument("user")
@click.option("--admin", is_flag=True, help="May cancel and delete anyone's work.")
@data_option
def create_token(user: str, admin: bool, data_dir: Path | None) -> None:
    """Print a new token. It cannot be shown again."""
    from dastore import tokens

    click.echo(tokens.create(_database(data_dir), user, admin))


@token.command("list")
@data_option
@json_option
def list_tokens(data_dir: Path | None, as_json: bool) -> None:
    """List tokens by their ids."""
    from dastore import tokens

    def day(seconds: float | None) -> str:
        return datetime.fromtimestamp(seconds, UTC).date().isoformat() if seconds else ""

    found = tokens.listing(_database(data_dir))
    if as_json:
        print_json({"items": found})
    else:
        lines = [
            [t["id"], t["owner"], "yes" * t["admin"], day(t["created_at"]), day(t["revoked_at"])]
            for t in found
        ]
        print_table([["id", "user", "admin", "created", "revoked"], *lines])


@token.command("revoke")
@click.argument("id_or_user")
@data_option
def revoke_token(id_or_user: str, data_dir: Path | None) -> None:
    """Revoke one token by its id, or all of a user's."""
    from dastore import tokens

    click.echo(f"Revoked {tokens.revoke(_database(data_dir), id_or_user)} token(s).")


COMMANDS = [serve, api, worker, migrate, prune, token]
