"""Every method, tuned, on four standard problems at three ensemble sizes."""

from collections.abc import Iterator

from dacore.spec.merging import Document
from dacore.summary.rows import Row
from dacore.summary.tables import Table, number, percent

_LOCAL = {"localization": {"half_width": 5}}
_PROBLEMS: dict[str, tuple[tuple[int, ...], Document]] = {
    "Lorenz-63": (
        (5, 20, 50),
        {"model": "lorenz63", "observations": {"every": 25, "error": {"variance": 2}}},
    ),
    "Ikeda map": ((5, 20, 50), {"model": "ikeda"}),
    "Lorenz-96": ((8, 16, 32), {"model": "lorenz96"}),
    "Sparse Lorenz-96": (
        (8, 16, 32),
        {"model": "lorenz96", "observations": {"every": 3, "indices": {"step": 2}}},
    ),
}
_CLIMATE = {"background": {"estimate": "climatology"}}
_NO_ENSEMBLE = "no ensemble"


def _ensemble_methods(members: int, gridded: bool) -> Iterator[Document]:
    size, local = {"members": members}, _LOCAL if gridded else {}
    rotated = {**size, "rotate": True}
    yield from ({"name": name, **size, **local} for name in ("enkf", "denkf"))
    yield from ({"name": name, **rotated, **local} for name in ("ensrf", "eakf", "rhf", "lnetf"))
    yield from ({"name": name, **rotated} for name in ("etkf", "etks", "enkf_n", "ienks"))
    yield from ({"name": name, **size} for name in ("esmda", "particle"))
    if gridded:
        yield from ({"name": name, **rotated, **local} for name in ("letkf", "letks"))
        yield {"name": "local_particle", **size, **local}
    companion = {"filter": {"name": "letkf" if gridded else "etkf", **size, **local}}
    modal = {"localization": {"half_width": 5, "modes": 9}} if gridded else {}
    yield {"name": "hybrid_gain", **companion, **_CLIMATE}
    yield {"name": "hybrid_4dvar", **companion, **_CLIMATE, **modal}
    yield {"name": "4denvar", **companion, **modal}


def _cases() -> Iterator[Document]:
    alone = ["free_run", {"name": "3dvar", **_CLIMATE}, {"name": "4dvar", **_CLIMATE}, "ekf"]
    for problem, (sizes, setup) in _PROBLEMS.items():
        yield from (
            {"group": f"{problem}, {_NO_ENSEMBLE}", **setup, "method": one} for one in alone
        )
        for members in sizes:
            for method in _ensemble_methods(members, setup["model"] == "lorenz96"):
                yield {"group": f"{problem}, {members} members", **setup, "method": method}


def leaderboard() -> Document:
    """The preset."""
    spec = {
        "cycles": 1000,
        "burn_in": 100,
        "repeats": 6,
        "rank_by": "rmse_window_end",
        "tune": {"trials": 32, "repeats": 3, "cycles": 500},
        "cases": list(_cases()),
    }
    tune = {"trials": 16, "repeats": 2, "cycles": 200}
    return {
        "name": "leaderboard",
        "title": "Leaderboard: every method, tuned",
        "citation": "dalab's own comparison.",
        "description": "Four problems at three ensemble sizes. Each method is tuned on truths of "
        "its own, and scored at the end of its window, where none has seen later observations.",
        "spec": spec,
        "quick": {"cycles": 300, "burn_in": 50, "repeats": 3, "tune": tune},
    }


def _cell(row: Row | None, score: str) -> str:
    if row is None or not row["succeeded"]:
        return ""
    if row[score] is None:
        return "overflow"
    # An erratic method ties with anything, as its interval is so wide.
    leads = row["best"] or (row["tied"] and row["difference_from_best"] < 0.2 * row[score])
    error = f"**{number(row[score])}**" if leads else number(row[score])
    marks = "†" * row["diverged"]
    if (row.get("unconverged_share") or 0) >= 0.005:
        marks += f" ({percent(row['unconverged_share'])})"
    return f"{error}{marks} · {1e6 * row['compute_seconds'] / row['cycles']:.0f}"


def boards(rows: list[Row], score: str) -> dict[str, Table]:
    """For each problem, the error and the microseconds a cycle, by method and ensemble size."""
    cells: dict[str, dict[str, dict[str, Row]]] = {}
    for row in sorted(rows, key=lambda row: row["point"]):
        problem, _, size = row["group"].rpartition(", ")
        cells.setdefault(problem, {}).setdefault(row["label"], {})[size] = row
    tables = {}
    for problem, methods in cells.items():
        sizes = list(dict.fromkeys(size for own in methods.values() for size in own))
        order = sorted(methods, key=lambda m: min(r[score] or 1e9 for r in methods[m].values()))
        lines = [[f"`{m}`", *(_cell(methods[m].get(size), score) for size in sizes)] for m in order]
        tables[problem] = [["method", *sizes], *lines]
    return tables
