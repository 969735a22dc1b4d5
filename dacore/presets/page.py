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
from dacore.summary.tables import (
    Table,
    causes_of,
    comparison_table,
    markdown_table,
    number,
    percent,
)

_VERDICTS = "agrees", "undecided", "differs"
_OTHER_READING = ", at the end"  # what a claim of Zhang's adds for `recenter: window_end`
_RULES = """\
A claim **agrees** if it holds throughout our 95% interval. It **differs** if it fails throughout,
even when that interval is widened by the error of a source that ran once. Otherwise it is
**undecided**. Where one method is said to beat another, the interval is of their paired difference.
[Studies](studies.md#presets) has the rules in full, and `dalab presets NAME` each set-up."""
_LEGEND = """\
A cell is the mean error over {repeats} truths of {cycles:,} cycles, then the microseconds a cycle.
Each was tuned with `tune: auto` and {trials} trials on other truths. **Bold** marks the best of a
column, and those that tie with it and lie within a quarter of it. † means that a repeat diverged,
and (%) the windows that did not converge. The error is taken at a window's end, so a smoother
scores as its filter does. `dalab presets leaderboard` prints the set-ups."""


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


def _checks(done: list[Reproduction]) -> list[Row]:
    """Each with what follows the paper's name in its preset's, which tells like claims apart."""
    return [
        check | {"claim": check["claim"] + f" ({part})" * bool(part)}
        for one in done
        for part in [one.preset.name.partition("_")[2]]
        for check in one.comparison
    ]


def _table(checks: list[Row], causes: list[str], with_verdict: bool = False) -> str:
    table = comparison_table(checks, causes)
    kept = [i for i, name in enumerate(table[0]) if with_verdict or name != "verdict"]
    lines = [[line[i].replace("differs", "**differs**") for i in kept] for line in table]
    return markdown_table(lines)


def _folded(title: str, *parts: str) -> list[str]:
    return [f"<details><summary>{title}</summary>", *filter(None, parts), "</details>"]


def _both_readings(checks: list[Row]) -> list[str]:
    def cell(check: Row) -> str:
        unconverged = percent(check["unconverged"])
        return number(check["obtained"]) + f" ({unconverged})" * bool(unconverged)

    by_claim = {check["claim"]: check for check in checks}
    lines = [
        [first["claim"], f"{first['published']:g}", cell(first), cell(check)]
        for check in checks
        if _OTHER_READING in check["claim"]
        for first in [by_claim[check["claim"].replace(_OTHER_READING, "")]]
    ]
    header = ["cell", "published", "`window_start` (unconverged)", "`window_end` (unconverged)"]
    title = "The tuned cells under both readings of recenter"
    return _folded(title, markdown_table([header, *lines])) if lines else []


def _section(source: str, done: list[Reproduction], checks: list[Row]) -> list[str]:
    """What differs comes first, with its causes. The rest is folded away."""
    own = {verdict: [c for c in checks if c["verdict"] == verdict] for verdict in _VERDICTS}
    causes, count = causes_of([*own["differs"], *checks]), len(causes_of(own["differs"]))
    listed = [f"{n}. {cause}" for n, cause in enumerate(causes, 1)]
    parts = [f"## {source}", done[0].preset.citation]
    if own["differs"]:
        parts += [_table(own["differs"], causes, with_verdict=True), "\n".join(listed[:count])]
    parts += _both_readings(checks)
    if undecided := own["undecided"]:
        more = "\n".join(listed[count:])
        parts += _folded(f"{len(undecided)} undecided", _table(undecided, causes), more)
    if agreeing := own["agrees"]:
        parts += _folded(f"{len(agreeing)} that agree", _table(agreeing, causes))
    return parts


def page(reproductions: list[Reproduction], command: str) -> str:
    by_source: dict[str, list[Reproduction]] = {}
    for done in reproductions:
        by_source.setdefault(done.source, []).append(done)
    overview: Table = [["source", "agree", "undecided", "differ", "why they differ"]]
    sections = []
    for source, own in by_source.items():
        checks = _checks(own)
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
