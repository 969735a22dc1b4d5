"""Reproductions, and the leaderboard, as Markdown pages."""

import re
from collections import Counter
from typing import Any, NamedTuple

from dacore import machine
from dacore.driver.run import VERSIONS
from dacore.experiment.plan import Plan
from dacore.presets import Preset
from dacore.presets.leaderboard import boards
from dacore.summary.rows import Row
from dacore.summary.tables import Table, causes_of, comparison_table, markdown_table

_VERDICTS = "agrees", "undecided", "differs"
_RULES = """\
A claim **agrees** if it holds throughout our 95% interval. It **differs** if it fails throughout,
even when that interval is widened by the error of a source that ran once. Otherwise it is
**undecided**. Where one method is said to beat another, the interval is of their paired difference.
[Studies](studies.md#presets) has the rules in full, and `dalab presets NAME` each set-up."""
_LEGEND = """\
A cell is the mean error over {repeats} truths of {cycles:,} cycles, then the microseconds a cycle.
Each was tuned with `tune: auto` and {trials} trials on other truths. **Bold** marks the best of a
column, and those that tie with it. † means that a repeat diverged, and (%) the windows that did not
converge. `dalab presets leaderboard` prints the set-ups."""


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

    @property
    def source(self) -> str:
        """The paper, as a preset's title begins."""
        return re.split("[:,]", self.preset.title)[0]


def _provenance(command: str) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in VERSIONS.items())
    return f"Written by `{command}`, on {machine.description()}, with {versions}."


def _table(checks: list[Row], causes: list[str], with_verdict: bool) -> str:
    table = comparison_table(checks, causes)
    kept = [i for i, name in enumerate(table[0]) if with_verdict or name != "verdict"]
    return markdown_table(
        [[line[i].replace("differs", "**differs**") for i in kept] for line in table]
    )


def _section(source: str, done: list[Reproduction], checks: list[Row]) -> list[str]:
    """What differs comes first, with its causes. The rest is folded away."""
    differing = [check for check in checks if check["verdict"] == "differs"]
    causes = causes_of([*differing, *checks])
    parts = [f"## {source}", done[0].preset.citation]
    parts += [_table(differing, causes, True)] if differing else []
    parts += ["\n".join(f"{n}. {cause}" for n, cause in enumerate(causes, 1))] * bool(causes)
    for verdict, words in (("undecided", "undecided"), ("agrees", "that agree")):
        if own := [check for check in checks if check["verdict"] == verdict]:
            parts += [f"<details><summary>{len(own)} {words}</summary>", _table(own, causes, False)]
            parts += ["</details>"]
    return parts


def page(reproductions: list[Reproduction], command: str) -> str:
    by_source: dict[str, list[Reproduction]] = {}
    for done in reproductions:
        by_source.setdefault(done.source, []).append(done)
    overview: Table = [["source", "agree", "undecided", "differ", "why they differ"]]
    sections = []
    for source, own in by_source.items():
        checks = [check for done in own for check in done.comparison]
        counts = Counter(check["verdict"] for check in checks)
        causes = causes_of([check for check in checks if check["verdict"] == "differs"])
        gist = " ".join(cause.partition(". ")[0] + "." for cause in causes if ". " in cause)
        link = f"[{source}](#{source.lower().replace(' ', '-')})"
        overview.append([link, *(str(counts[verdict]) for verdict in _VERDICTS), gist])
        sections += _section(source, own, checks)
    parts = ["# Reproductions", markdown_table(overview), _RULES, *sections, _provenance(command)]
    return "\n\n".join(parts) + "\n"


def leaderboard_page(study: Plan, rows: list[Row], command: str) -> str:
    design, point = study.design, next(point for point in study.points if point.search)
    trials = point.search.trials if point.search else 0
    legend = _LEGEND.format(repeats=design.repeats, cycles=point.spec.length, trials=trials)
    parts = ["# Leaderboard", legend]
    for problem, table in boards(rows, design.rank_by).items():
        parts += [f"## {problem}", markdown_table(table)]
    return "\n\n".join([*parts, _provenance(command)]) + "\n"
