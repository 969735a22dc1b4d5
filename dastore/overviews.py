"""The figures that a run's page opens with. A long run keeps them, as they take all its output."""

import contextlib
import json
from typing import Any

import sqlalchemy as sa

from dacore.version import code_version
from dastore import runs
from dastore.database import UNAVAILABLE, Database, to_json
from dastore.tables import overviews

KEPT_FROM = 8  # chunks of output


def overview(database: Database, run: dict[str, Any]) -> dict[str, str]:
    """Each figure as Plotly's JSON."""
    from dacore.figures import run_figures  # only now, as few workers ever need Plotly

    if run["status"] != "succeeded":
        return {}
    own = {"experiment": run["serial"], "run": run["number"], "code": code_version()}
    if run["chunks"] >= KEPT_FROM:
        with database.read() as connection:
            if kept := connection.scalar(sa.select(overviews.c.figures).filter_by(**own)):
                return dict(json.loads(kept))
    header, which = runs.header_of(run), runs.which(database, run)
    drawn = run_figures(header, runs.output(database, run), which=which)
    texts = {name: figure.to_json() for name, figure in drawn.items()}
    if run["chunks"] >= KEPT_FROM:
        unkept = contextlib.suppress(sa.exc.IntegrityError, *UNAVAILABLE)  # deleted, or a full disk
        with unkept, database.write() as connection:
            database.require_room(connection, sum(map(len, texts.values())))
            database.upsert(connection, overviews, **own, figures=to_json(texts))
    return texts
