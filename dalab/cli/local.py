"""Commands that need no server."""

import re
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dacore.errors import LaunchFailed, SpecError, suggest
from dacore.output.formats import check_suffix
from dalab.cli import saving
from dalab.cli.common import (
    FAILED,
    FigureOptions,
    changed,
    figure_options,
    json_option,
    print_json,
    print_lines,
    print_summary,
    print_table,
    read_spec,
    set_option,
)
from dalab.cli.launches import launch_board

if TYPE_CHECKING:
    from dacore.experiment.plan import Plan
    from dacore.results.study import StudyResult

_LEAD = """\
Start with `method: auto`, or with a name and `recommended: true`. Both give settings that work on
your model. A name alone has plain defaults, without inflation or localisation.
"""

threads_option = click.option(
    "--threads",
    type=click.IntRange(1),
    help="Also the launches of a program at once. Default: all cores.",
)


def _compute(study: "Plan", threads: int | None) -> "StudyResult":
    from dacore.study.local import execute
    from dalab.progress import progress_bar

    if study.has_programs:
        with launch_board(study.launches.total) as board:
            result = execute(study, threads=threads, watch=board.watch)
    else:
        with progress_bar(study.points[0].spec.name or "Assimilating") as show:
            result = execute(study, show, threads)
    if result.errors and not result.runs:
        raise result.errors[0]
    for error in dict.fromkeys(map(str, result.errors)):
        click.echo(f"error: some runs failed: {error}", err=True)
    return result


def _shown_fields(document: dict[str, Any]) -> list[str]:
    """The output that is needed for what is printed."""
    is_single = not document.keys() & {"cases", "sweep", "repeats"}
    return ["extras"] * bool(is_single and document.get("forecast_steps"))


@click.command()
@click.argument("spec")
@set_option
@json_option
@threads_option
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Save the output (.nc, .npz, .csv, .json), a report (.html) or its tables (.tex). "
    "For a study, .csv and .json hold the summary, and .nc and .npz make a file per run.",
)
@click.option(
    "--forecast",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Save the forecast as a table (.csv).",
)
@click.option(
    "--resume",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Continue the run that was saved in this .nc file. It may also be the output.",
)
@figure_options
def run(
    spec: str,
    resume: Path | None,
    changes: tuple[str, ...],
    as_json: bool,
    threads: int | None,
    output: Path | None,
    forecast: Path | None,
    figures: FigureOptions,
) -> None:
    """Compute a specification here, with no server."""
    from dacore.driver.replay import refuse_programs
    from dacore.study.plan import plan

    document = read_spec(spec, changes)
    if resume:
        document["resume"] = str(resume)
    if output is None and figures.folder is None and "output" not in document:
        document["output"] = {"fields": _shown_fields(document)}
    study = plan(document)
    if output:
        saving.check_output(output, study)
    if forecast:
        saving.check_forecast(forecast, study)
    before = study.points[0].spec.cycles_before
    if figures.cycle:
        refuse_programs(study.points[0].spec)
    if figures.cycle and figures.cycle > (last := before + study.points[0].spec.length):
        raise SpecError("--cycle", f"is past the end; give one up to {last}")
    if figures.cycle and figures.cycle <= before:
        raise SpecError("--cycle", f"is before this run's start; give one after {before}")
    if figures.folder:
        figures.folder.mkdir(parents=True, exist_ok=True)
    print_lines([*study.reading, ""] if study.reading else [], err=as_json)
    try:
        result = _compute(study, threads)
    except LaunchFailed as error:
        if error.result and study.runs == 1:
            saving.save_unfinished(
                error.result, output or Path(Path(spec).name if spec != "-" else "dalab")
            )
        raise
    print_summary(saving.summary_of(result, []), as_json)
    if not as_json and (brief := saving.brief_forecast(result)):
        click.echo()
        print_table(brief.table)
        print_lines([brief.note])
    if output:
        saving.save_output(output, result)
    if forecast:
        saving.save_forecast(forecast, result.runs[0])
    if figures.folder and not any(point.spec.length for point in study.points):
        click.echo("No cycle is new, so no figure was drawn.", err=True)
    elif figures.folder:
        of_cycle = result.runs[0].cycle_figures(figures.cycle) if figures.cycle else {}
        saved = figures.save(saving.figures_of(result) | of_cycle)
        click.echo(f"Saved {len(saved)} figures in {figures.folder}.", err=True)
    sys.exit(FAILED if result.errors else 0)


@click.command()
@click.argument("names", nargs=-1, required=True)
@click.option("--size", type=click.Choice(["quick", "full"]), default="quick", show_default=True)
@set_option
@json_option
@threads_option
@click.option(
    "--markdown", type=click.Path(dir_okay=False, path_type=Path), help="Also write a page."
)
def reproduce(
    names: tuple[str, ...],
    size: Any,
    changes: tuple[str, ...],
    as_json: bool,
    threads: int | None,
    markdown: Path | None,
) -> None:
    """Run a paper's presets, and show published beside obtained.

    NAMES are presets, their common prefix (such as zhang2007), or `all`.
    """
    from dacore.presets import family, presets
    from dacore.presets.checks import compare
    from dacore.presets.leaderboard import boards
    from dacore.presets.page import Reproduction, leaderboard_page, page
    from dacore.study.plan import plan

    if markdown:
        check_suffix(markdown, ".md", "name it .md")
    everything = [preset for preset in presets().values() if preset.checks]
    chosen = [
        preset for name in names for preset in (everything if name == "all" else family(name))
    ]
    studies = [
        plan(changed({"output": {"fields": []}, **p.document(size)}, changes)) for p in chosen
    ]
    done, summaries = [], []
    for preset, study in zip(chosen, studies, strict=True):
        started, result = time.monotonic(), _compute(study, threads)
        comparison = compare(preset.checks, result.rows, result.outcomes, study.design.rank_by)
        done.append(Reproduction(preset, study, comparison, time.monotonic() - started))
        summaries.append({"preset": preset.name, **saving.summary_of(result, comparison)})
        if not as_json:
            click.echo(f"\n{preset.name}: {preset.title} ({size}, {done[-1].seconds:.0f} s)")
            click.echo(f"{preset.citation}\n")
            if preset.name == "leaderboard":
                for problem, table in boards(result.rows, study.design.rank_by).items():
                    click.echo(f"\n{problem}: error, and microseconds a cycle")
                    print_table(
                        [
                            [re.sub("[*]{2}(.*)[*]{2}", r"*\1", c).strip("`") for c in line]
                            for line in table
                        ]
                    )
            else:
                print_summary(summaries[-1])
    if as_json:
        print_json(summaries[0] if len(summaries) == 1 else {"items": summaries})
    if markdown:
        words = [
            *names,
            f"--size {size}",
            *(f"--set {change}" for change in changes),
            f"--markdown {markdown}",
        ]
        command = f"dalab reproduce {' '.join(words)}"
        if names == ("leaderboard",):
            markdown.write_text(
                leaderboard_page(studies[0], summaries[0]["rows"], command), "utf-8"
            )
        else:
            markdown.write_text(page(done, command), "utf-8")
    sys.exit(FAILED if any(summary["status"] == "failed" for summary in summaries) else 0)


@click.command("presets")
@click.argument("name", required=False)
@click.option("--size", type=click.Choice(["quick", "full"]), default="quick", help="With a NAME.")
@json_option
def list_presets(name: str | None, size: Any, as_json: bool) -> None:
    """List the presets, or print one as a specification to edit."""
    from dacore.presets import presets
    from dacore.spec.reading import as_yaml

    if name is None and as_json:
        print_json({"items": [p.brief() for p in presets().values()]})
    elif name is None:
        print_table([["name", "title"], *([p.name, p.title] for p in presets().values())])
    elif name not in presets():
        raise SpecError("", f"there is no preset {name!r}; {suggest(name, presets())}")
    elif as_json:
        print_json(presets()[name].document(size))
    else:
        click.echo(as_yaml(presets()[name].document(size)), nl=False)


def _keys(schema: dict[str, Any]) -> list[list[str]]:
    lines = []
    for key, field in schema["properties"].items():
        target = (field.get("anyOf") or [field])[0].get("$ref", "").rpartition("/")[2]
        inner = schema.get("$defs", {}).get(target, {})
        about = field.get("description") or inner.get("description", "")
        if key != "name" and not field.get("x-refused"):
            default = "required" if key in schema.get("required", ()) else field.get("default")
            keys = f" Keys: {', '.join(inner['properties'])}." if inner else ""
            lines.append([key, "" if default is None else str(default), about + keys])
    return lines


@click.command()
@click.argument("name", required=False)
@json_option
def methods(name: str | None, as_json: bool) -> None:
    """List the methods and models, or the keys of one."""
    from dacore.experiment.catalog import catalog
    from dacore.summary.recommended import recommended_table

    listed = {"method": [catalog()["auto"], *catalog()["methods"]], "model": catalog()["models"]}
    entries = {entry["name"]: entry for own in listed.values() for entry in own}
    if name is not None and name not in entries:
        raise SpecError("", f"there is no method or model {name!r}; {suggest(name, entries)}")
    if as_json:
        print_json(entries[name] if name else catalog())
    elif name:
        click.echo(f"{entries[name]['description']}\n")
        print_table([["key", "default", "meaning"], *_keys(entries[name]["schema"])])
        if known := recommended_table(name):
            click.echo("\nWith `recommended: true`, in each model's default experiment:\n")
            print_table(known)
    else:
        click.echo(_LEAD)
        for kind, own in listed.items():
            print_table([[kind, ""], *([entry["name"], entry["description"]] for entry in own)])
            click.echo()


@click.command("compile")
@click.option("--processes", type=click.IntRange(1), help="Default: one for each core, up to 8.")
def compile_kernels(processes: int | None) -> None:
    """Compile every built-in model and method now, so that no later run waits for that."""
    from dacore.compiler.cache import cache_directory, is_kept
    from dacore.study.compiling import compile_all
    from dalab.progress import progress_bar

    if not is_kept():
        problem = "the cache folder cannot be written, so nothing would be kept"
        raise SpecError("DALAB_CACHE_DIR", f"{problem}; set this to one that can")
    started = time.monotonic()
    click.echo("Compiling what the cache lacks. From empty, that takes a minute or two.", err=True)
    with progress_bar("Compiling") as show:
        compile_all(show, processes)
    click.echo(f"Done in {time.monotonic() - started:.0f} s. The cache is {cache_directory()}")


COMMANDS = [run, reproduce, list_presets, methods, compile_kernels]
