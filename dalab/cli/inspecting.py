"""`dalab inspect`: how a file is read."""

from pathlib import Path
from typing import Any

import click

from dalab.cli.common import json_option, print_json, print_lines, read_spec, set_option


def print_dataset(dataset: dict[str, Any]) -> None:
    print_lines(dataset["reading"])
    print_lines([f"To use it: {dataset['problem']}."] if dataset["problem"] else [])


def _with_file(document: dict[str, Any], file: Path) -> dict[str, Any]:
    """As the observations, unless the specification has a use for this very file."""
    from dacore.spec.merging import merge
    from dacore.spec.reading import file_references

    if any(
        Path(holder[key]).resolve() == file.resolve() for holder, key in file_references(document)
    ):
        return document
    return merge(document, {"observations": {"file": str(file), "dataset": None}})


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--spec", metavar="SPEC", help="Read it for this specification's model, by its keys.")
@set_option
@json_option
def inspect(file: Path, spec: str | None, changes: tuple[str, ...], as_json: bool) -> None:
    """Say how a file is read: its clock, its columns, and what is left out or missing."""
    from dacore.datasets.reading import open_file

    if spec is None:
        if changes:
            raise click.UsageError("--set changes a specification; give one with --spec")
        described = open_file(str(file)).describe()
    else:
        from dacore.study.plan import plan

        study = plan(_with_file(read_spec(spec, changes), file))
        timeline = study.points[0].spec.timeline
        counts = timeline.timing.data.describe() if timeline and timeline.timing else {}
        described = {**counts, "reading": study.reading, "problem": None}
    if as_json:
        print_json(described)
    else:
        print_dataset(described)
