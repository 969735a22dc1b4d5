"""The `dalab` command. Commands import what they need when they run, so that help is quick."""

import io
import sys
from typing import Any

import click

from dacore import SpecError, __version__
from dacore.errors import LaunchFailed
from dalab.cli import admin, checking, inspecting, local, remote
from dalab.cli.common import BAD_INPUT, DENIED, FAILED, INTERRUPTED, UNREACHABLE, printable
from dalab.errors import ApiError, DalabError, Unreachable
from dastore.errors import NotFound, SetupError


def _explain(error: Exception) -> tuple[int, list[str]] | None:
    """The exit status and message for an error that is no bug."""
    if isinstance(error, SpecError):
        return FAILED if isinstance(error, LaunchFailed) else BAD_INPUT, list(
            map(str, error.faults)
        )
    if isinstance(error, ApiError):
        status = {401: DENIED, 403: DENIED, 500: FAILED, 503: UNREACHABLE}.get(
            error.status, BAD_INPUT
        )
        return status, [str(error)]
    if isinstance(error, DalabError | SetupError | TimeoutError):
        return UNREACHABLE if isinstance(error, Unreachable) else FAILED, [str(error)]
    if isinstance(error, NotFound | OSError) and not isinstance(error, BrokenPipeError):
        return BAD_INPUT, [str(error)]
    if type(error).__module__ == "sqlalchemy.exc" and hasattr(error, "orig"):
        from dastore.outages import UNAVAILABLE

        cause = str(error.orig).splitlines()[0]
        if isinstance(error, UNAVAILABLE):
            return UNREACHABLE, [f"the database cannot be used: {cause}"]
        return FAILED, [f"the database has refused a statement: {cause}"]
    return None


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a character
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(context)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except Exception as error:
            if (explained := _explain(error)) is None:
                raise
            for line in explained[1]:
                click.echo(f"error: {printable(line)}", err=True)
            sys.exit(explained[0])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dalab")
def main() -> None:
    """A data-assimilation laboratory.

    Exit status: 0 done, 1 a run or the server failed, 2 bad input, 3 no server or database
    answers, 4 not allowed.
    """


for _command in (*local.COMMANDS, *remote.COMMANDS, *admin.COMMANDS):
    main.add_command(_command)
main.add_command(inspecting.inspect)
main.add_command(checking.check_model)
