"""`dalab check-model`."""

import sys

import click

from dalab.cli.common import FAILED, json_option, print_json, print_lines, read_spec, set_option
from dalab.cli.launches import duration


@click.command("check-model")
@click.argument("spec")
@set_option
@json_option
def check_model(spec: str, changes: tuple[str, ...], as_json: bool) -> None:
    """Launch a specification's program twice, here, and say what is wrong with it.

    SPEC needs only a `model`. Exits with 1 if something is wrong.
    """
    from dacore.study.checking import check_programs
    from dacore.study.plan import plan

    document = read_spec(spec, changes)
    study = plan({"method": "enkf"} | document)
    with_program = (point.spec for point in study.points if point.spec.has_programs)
    checks = check_programs(next(with_program, study.points[0].spec))
    if as_json:
        found = {key: check._asdict() for key, check in checks.items()}
        print_json(found | {"launches": study.launches.total})
    for key, (problems, remarks, seconds) in () if as_json else checks.items():
        took = f" A launch takes {duration(seconds)}." if seconds else ""
        works = f"{key}: the program works. It moves the state, and gives the same result twice."
        print_lines([f"{key}: {problem}" for problem in problems] or [works + took])
        print_lines(remarks)
    if any(check.problems for check in checks.values()):
        sys.exit(FAILED)
    if "method" in document and not as_json:
        print_lines(study.launches.sentences())
