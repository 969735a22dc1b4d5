"""What `dalab run` writes to files."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dacore.errors import SpecError
from dacore.output.formats import check_suffix, format_of, replacing
from dacore.waits import waiting
from dalab.cli.common import print_lines

if TYPE_CHECKING:
    from dacore.experiment.plan import Plan
    from dacore.output.forecast import BriefForecast
    from dacore.results.run import Result
    from dacore.results.study import StudyResult


def summary_of(result: "StudyResult", comparison: list[dict[str, Any]]) -> dict[str, Any]:
    from dacore.summary.rows import summary_document

    status = "failed" if result.errors else "succeeded"
    return summary_document(status, result.plan.design.rank_by, result.rows, comparison)


def _check_folder(option: str, path: Path) -> None:
    if not path.resolve().parent.is_dir():
        raise SpecError(option, f"the folder {path.parent} does not exist; create it")


def check_output(path: Path, study: "Plan") -> None:
    """Before the computation, so that none is wasted."""
    _check_folder("--output", path)
    if path.suffix in (".html", ".tex") or (study.runs > 1 and path.suffix in (".csv", ".json")):
        return
    format_of(path)
    if not all(point.spec.output.fields for point in study.points):
        raise SpecError(
            "--output", "these runs keep only scores; set output.fields, or write a .csv"
        )


def check_forecast(path: Path, study: "Plan") -> None:
    _check_folder("--forecast", path)
    check_suffix(path, ".csv", "name it .csv")
    if study.runs > 1:
        raise SpecError("--forecast", f"this study has {study.runs:,} runs; give a single one")
    if not (spec := study.points[0].spec).forecast_steps:
        raise SpecError("--forecast", "this run makes no forecast; set forecast_steps")
    if "extras" not in spec.output.fields:
        raise SpecError("--forecast", "this run does not keep it; add `extras` to output.fields")


def _example(result: "StudyResult") -> "tuple[Result, str] | None":
    """The run that stands for a summary of one row, and what tells it from the others."""
    from dacore.summary.example import example_repeat, which_run

    if len(result.rows) > 1:
        return None
    point = result.rows[0]["point"]
    outcome, earlier = result.outcomes[point], result.outcomes[:point]
    if (repeat := example_repeat(outcome)) is None:
        return None
    run = result.runs[sum(len(one.summaries) for one in earlier)]
    return run, which_run(outcome.parameters, repeat, result.plan.design.repeats)


def figures_of(result: "StudyResult") -> dict[str, Any]:
    from dacore.figures import run_figures

    if not (example := _example(result)):
        return result.figures()
    run, which = example
    return result.figures() | run_figures(run.header, [run.arrays], which=which)


def brief_forecast(result: "StudyResult") -> "BriefForecast | None":
    from dacore.output.forecast import forecast_in

    if not (example := _example(result)) or "forecast" not in example[0].arrays:
        return None
    run, which = example
    return forecast_in(run.header, [run.arrays]).brief().of_run(which)


def save_forecast(path: Path, run: "Result") -> None:
    from dacore.output.forecast import forecast_in

    with replacing(path) as file:
        forecast_in(run.header, [run.arrays]).write_csv(file)


@waiting("Saving the output.")
def save_output(path: Path, result: "StudyResult") -> None:
    from dacore.study.stored import stored
    from dacore.summary.rows import to_csv

    if path.suffix == ".html":
        from dacore.results.report import report

        spec, figures = stored(result.plan).spec, figures_of(result)
        path.write_text(report(spec, result.rows, [], figures, brief_forecast(result)), "utf-8")
    elif path.suffix == ".tex":
        path.write_text(result.to_latex(), "utf-8")
    elif result.plan.runs == 1:
        result.runs[0].save(path)
    elif path.suffix in (".csv", ".json"):
        text = to_csv(result.rows) if path.suffix == ".csv" else json.dumps(summary_of(result, []))
        path.write_text(text, "utf-8", newline="")
    else:
        for number, one in enumerate(result.runs):
            one.save(path.with_stem(f"{path.stem}-{number}"))


def save_unfinished(result: "Result", like: Path) -> None:
    """The cycles before a failed launch, beside the file that was asked for."""
    path, spec = (
        like.with_name(f"{like.stem.removesuffix('-unfinished')}-unfinished.nc"),
        result.spec,
    )
    result.save(path)
    done, options = result.summary["cycles"], ["--resume", str(path)]
    if spec.cycles and not spec.record:
        options += ["--set", f"cycles={spec.length - done}"] * (done < spec.length)
    if spec.burn_in:
        options += ["--set", f"burn_in={max(spec.burn_in - done, 0)}"]
    saved = f"The run is saved up to cycle {spec.cycles_before + done}."
    print_lines([f"{saved} To go on from there, add: {shlex.join(options)}"], err=True)
