"""The table of recommended settings, for people."""

from dacore.recommended.table import table
from dacore.spec.merging import Document
from dacore.summary.differences import leaves, shown
from dacore.summary.tables import Table, number


def _line(name: str, entry: Document) -> list[str]:
    if "settings" not in entry:
        return [name, "", "refused, as it is unreliable"]
    pairs = (f"{path[1:]}={shown(value)}" for path, value in leaves(entry["settings"], ""))
    return [name, number(entry["rmse"]), ", ".join(pairs)]


def recommended_table(name: str) -> Table:
    """Of a method on each model, or of each method on a model. Empty if there is none."""
    of_model = {method: one for method, one in table().get(name, {}).items() if method != "problem"}
    entries = of_model or {model: own[name] for model, own in table().items() if name in own}
    header = ["method" if of_model else "model", "rmse_analysis", "settings"]
    return [header, *map(_line, entries, entries.values())] if entries else []
