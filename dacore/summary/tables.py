"""Summaries as short tables of text, for the terminal, notebooks and reports."""

import html
import json
import math
from collections.abc import Callable, Iterable, Sequence

from dacore.summary.latex import latex_table as latex_table
from dacore.summary.latex import latex_tables
from dacore.summary.rows import Row

Table = list[list[str]]  # the first row is the header
MOST_SHOWN = 50
SCORES = {
    "rmse_analysis": "analysis RMSE",
    "rmse_background": "background RMSE",
    "rmse_window_end": "RMSE at window end",
    "rmse_trajectory": "RMSE over every step",
    "crps": "CRPS",
    "log_likelihood": "log-likelihood",
    "innovation_rms": "innovation RMS",
    "withheld_rms": "RMS at the withheld",
}
_HEADS = SCORES | {
    "innovation": SCORES["innovation_rms"],
    "effective_size": "effective size",
    "estimates": "parameter",
    "withheld": SCORES["withheld_rms"],
    "dfs": "DFS",
    "dimension": "Lyapunov dimension",
}


def number(value: float | None) -> str:
    return "" if value is None else f"{value:#.3g}".removesuffix(".")


def _fixed(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}"


def _inner(row: Row, key: str, part: str) -> str:
    return number((row.get(key) or {}).get(part))


def _interval(row: Row, key: str) -> str:
    ends = row.get(f"{key}_ci")
    half = (ends[1] - ends[0]) / 2 if ends else 2 * (row.get(f"{key}_se") or 0)
    if row.get(key) is None:
        return "undefined" if row.get("outside_domain") else "overflow" * bool(row["overflowed"])
    return number(row[key]) + f" ± {half:.2g}" * bool(half)


def pairs_as_text(values: Row) -> str:
    pairs = ((path.removeprefix("method."), value) for path, value in values.items())
    return ", ".join(f"{path}={v if isinstance(v, str) else json.dumps(v)}" for path, v in pairs)


def _settings(row: Row) -> str:
    return pairs_as_text(row["parameters"] | row.get("settings", {}))


def _problem(row: Row) -> str:
    """Unless its swept values say the same."""
    parts = row.get("problem", "").split(", ")
    return ", ".join(part for part in parts if part.partition("=")[0] not in row["parameters"])


def _tuned(row: Row) -> str:
    return pairs_as_text(row["tuned"]) if row.get("tuned") else "not chosen" * ("tuning" in row)


def _behind(row: Row) -> str:
    if row["best"]:
        return "tie" if row.get("tied") else "best"
    return ("tie: " if row.get("tied") else "") + _interval(row, "difference_from_best")


def percent(share: float | None) -> str:
    return "" if not share else "<1%" if share < 0.005 else f"{share:.0%}"


def _denial(row: Row) -> str:
    return _interval(row["denial"], "loss") if "denial" in row else ""


def _diverged(row: Row) -> str:
    if row["succeeded"] > 1:
        return f"{row['diverged_count']} of {row['succeeded']}"
    return f"cycle {row['diverged_cycle']}" if row["diverged"] else "no" * row["succeeded"]


def summary_table(rows: list[Row], score: str = "rmse_analysis") -> Table:
    """Columns that would be empty are left out. ± marks a 95% interval."""
    repeated = rows[0]["repeats"] > 1
    columns: dict[str, Callable[[Row], str]] = {
        "group": lambda row: row.get("group", ""),
        "problem": _problem,
        "label": lambda row: row["label"],
        "settings": _settings,
        "tuned": _tuned,
        score: lambda row: _interval(row, score),
        "rmse_analysis": lambda row: _interval(row, "rmse_analysis"),
        "median": lambda row: number(row.get(f"{score}_median")) * repeated,
        "rmse_background": lambda row: number(row["rmse_background"]),
        "rmse_trajectory": lambda row: (
            _interval(row, "rmse_trajectory") * ("rmse_trajectory" in row)
        ),
        "spread": lambda row: number(row["spread_analysis"]),
        "innovation": lambda row: (
            number(row.get("innovation", {}).get("rms"))
            * (not row["rmse_analysis"] and score != "innovation_rms")
        ),
        "log_likelihood": lambda row: _fixed(row.get("log_likelihood"), 1),
        "withheld": lambda row: _inner(row, "withheld", "rms") * (score != "withheld_rms"),
        "impact": lambda row: _inner(row, "observation_impact", "estimated"),
        "lost by denial": _denial,
        "dfs": lambda row: number(row.get("dfs")),
        "dimension": lambda row: _inner(row, "lyapunov", "dimension"),
        "unconverged": lambda row: percent(row.get("unconverged_share")),
        "effective_size": lambda row: number(row.get("effective_size")),
        "outliers": lambda row: _fixed(row.get("outliers"), int(repeated)),
        "behind best": lambda row: _behind(row) * bool(row.get("rivals", len(rows) - 1)),
        "diverged": _diverged,
        "failed": lambda row: str(row["failed"] or ""),
        "unfinished": lambda row: str(row["repeats"] - row["succeeded"] - row["failed"] or ""),
    }
    return _without_empty([[name, *map(cell, rows)] for name, cell in columns.items()])


def _without_empty(columns: Iterable[Sequence[str]]) -> Table:
    return [list(line) for line in zip(*(one for one in columns if any(one[1:])), strict=True)]


def _estimate(mean: float | None, std: float | None, interval: list[float] | None) -> list[str]:
    """To two digits of the std."""
    if mean is None or std is None or not interval or None in interval:
        return ["", "", ""]
    digits = min(max(math.floor(math.log10(abs(mean) / std)) + 3, 3), 15) if mean and std else 3
    middle, low, high = (f"{value:#.{digits}g}".removesuffix(".") for value in (mean, *interval))
    return [middle, f"{std:.2g}", f"{low} to {high}"]


def _estimates_in(row: Row) -> dict[str, Row]:
    starts = {f"{name} at the start": one for name, one in (row.get("start") or {}).items()}
    return dict(row.get("estimates") or {}) | starts


def estimates_table(rows: list[Row]) -> Table:
    """Empty if no parameter is estimated. Over repeats, each number is their mean."""
    lines = [
        [
            row["label"] * (len(rows) > 1),
            _settings(row) if len(rows) > 1 else pairs_as_text(row["parameters"]),
            name,
            *_estimate(estimate["mean"], estimate["std"], estimate["interval"]),
            f"{estimate['r_hat']:.3f}" if estimate.get("r_hat") else "",
            f"{estimate['ess']:.0f}" if estimate.get("ess") else "",
        ]
        for row in rows
        for name, estimate in _estimates_in(row).items()
    ]
    header = ["label", "settings", "estimates", "mean", "std", "95% interval", "R-hat", "ESS"]
    return _without_empty(zip(header, *lines, strict=True))


def _with_ends(check: Row) -> str:
    """For a claim about an order, the ends are of the difference, and carry their signs."""
    ends, form = check.get("interval"), "{:+.2g}".format if check.get("is_order") else number
    return f"{form(ends[0])} to {form(ends[1])}" if ends else ""


def causes_of(comparisons: list[Row]) -> list[str]:
    """Each once, in the order in which the table numbers them."""
    return list(dict.fromkeys(filter(None, (check.get("cause") for check in comparisons))))


def comparison_table(comparisons: list[Row], causes: list[str] | None = None) -> Table:
    causes = causes or causes_of(comparisons)
    columns: dict[str, Callable[[Row], str]] = {
        "claim": lambda check: check["claim"],
        "published": lambda check: f"{check['published']:g}" if check["published"] else "",
        "obtained": lambda check: number(check["obtained"]),
        "95% interval": _with_ends,
        "unconverged": lambda check: percent(check.get("unconverged")),
        "detail": lambda check: check["detail"],
        "verdict": lambda check: check["verdict"],
        "cause": lambda check: str(causes.index(check["cause"]) + 1) if check.get("cause") else "",
    }
    return _without_empty([[name, *map(cell, comparisons)] for name, cell in columns.items()])


def in_words(table: Table) -> Table:
    """With heads for a reader who does not know the keys."""
    heads = (_HEADS.get(head, head) for head in table[0])
    return [[head[0].upper() + head[1:] for head in heads], *table[1:]]


def html_table(table: Table) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', table[0])}{''.join(line('td', row) for row in table[1:])}</table>"


def markdown_table(table: Table) -> str:
    lines = [table[0], ["---"] * len(table[0]), *table[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _all_tables(rows: list[Row], score: str, comparisons: Sequence[Row] = ()) -> list[Table]:
    tables = summary_table(rows, score), estimates_table(rows), comparison_table([*comparisons])
    return [table for table in tables if table]


def to_latex(rows: list[Row], score: str, comparisons: Sequence[Row] = ()) -> str:
    return latex_tables(map(in_words, _all_tables(rows, score, comparisons)))


def to_html(rows: list[Row], score: str, total: int | None = None) -> str:
    """For a notebook: the first rows of that `total`, and their hints."""
    shown, more = rows[:MOST_SHOWN], (total or len(rows)) - MOST_SHOWN
    notes = [f"{row['label']}: " * (len(rows) > 1) + hint for row in shown for hint in row["hints"]]
    notes[6:] = [f"And {len(notes) - 6:,} more hints: see summary()."] * (len(notes) > 6)
    notes = [f"And {more:,} more rows: see summary()."] * (more > 0) + notes
    paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return "".join(map(html_table, _all_tables(shown, score))) + paragraphs
