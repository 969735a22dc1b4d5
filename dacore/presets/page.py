"""Reproductions as a Markdown page."""

from typing import Any, NamedTuple

from dacore import machine
from dacore.driver.run import VERSIONS
from dacore.experiment.plan import Plan
from dacore.presets import Preset
from dacore.summary.tables import Table, comparison_table, markdown_table


class Reproduction(NamedTuple):
    preset: Preset
    study: Plan
    comparison: list[dict[str, Any]]
    seconds: float

    @property
    def size(self) -> str:
        lengths = [point.spec.length for point in self.study.points]
        cycles = f"{min(lengths):,}" + f" to {max(lengths):,}" * (min(lengths) < max(lengths))
        return f"{len(lengths):,} points, {self.study.design.repeats:,} repeat(s), {cycles} cycles"


def page(reproductions: list[Reproduction], command: str) -> str:
    overview: Table = [["preset", "size", "seconds", "agree", "differ"]]
    sections = []
    for done in reproductions:
        name, verdicts = done.preset.name, [check["verdict"] for check in done.comparison]
        counts = [str(verdicts.count(verdict)) for verdict in ("agrees", "differs")]
        overview.append([f"[{name}](#{name})", done.size, f"{done.seconds:.0f}", *counts])
        table = [
            [*row[:-1], row[-1].replace("differs", "**differs**")]
            for row in comparison_table(done.comparison)
        ]
        about = f"**{done.preset.title}.** {done.preset.description}"
        sections += [f"## {name}", about, f"Source: {done.preset.citation}", markdown_table(table)]
    versions = ", ".join(f"{name} {version}" for name, version in VERSIONS.items())
    introduction = (
        f"Written by `{command}`, on {machine.description()}, with {versions}. "
        "Each verdict is computed from the run, by the rule in the detail column."
    )
    return (
        "\n\n".join(["# Reproductions", introduction, markdown_table(overview), *sections]) + "\n"
    )
