"""Several experiments side by side."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from daapi import schemas
from daapi.delegating import studies_of
from daapi.printing import PRINTS, Printer, figures_reply
from daapi.services import Service, Services
from dacore.errors import SpecError
from dacore.figures import study_figures
from dacore.figures.together import Entrant, figures_together, look_of
from dacore.summary.comparing import Compared, differences, rows_together, verdicts
from dacore.summary.ranking import rank
from dastore import experiments, runs
from dastore.database import to_json

router = APIRouter(tags=["figures"])
Ids = Annotated[list[str], Query(description="The id of each.")]
_MOST = 20


def _found(services: Services, ids: list[str]) -> tuple[list[dict[str, Any]], list[Compared]]:
    """Oldest first, so that an experiment's colour does not depend on the order of the ticks."""
    if len(ids) > _MOST:
        raise SpecError("experiment", f"compare at most {_MOST} at once")
    found = [experiments.get(services.database, id) for id in set(ids)]
    found.sort(key=lambda one: one["serial"])
    studies = studies_of(services, *found)
    return found, [
        Compared(one["label"], one["spec"], *study)
        for one, study in zip(found, studies, strict=True)
    ]


def _entrant(services: Services, experiment: dict[str, Any], own: Compared, place: int) -> Entrant:
    """A run of its best row."""
    database, entrant = services.database, Entrant(own.label, "", *look_of(place))
    row = min(own.rows, key=lambda row: (not row["succeeded"], rank(row, own.design["rank_by"])))
    if not (run := runs.example(database, experiment, own.outcomes, row["point"])):
        return entrant
    best = f"the best of {len(own.rows):,} rows: {row['label']}" * (len(own.rows) > 1)
    return entrant._replace(
        which=", ".join(filter(None, [best, runs.which(database, run)])),
        chunks=runs.output(database, run),
        forecast=runs.any_forecast(database, run),
        has_diverged=run["summary"]["diverged"],
    )


def _figures(services: Services, ids: list[str]) -> dict[str, Any]:
    found, compared = _found(services, ids)
    entrants = [_entrant(services, found[k], own, k) for k, own in enumerate(compared)]
    rows, score = rows_together(compared)
    rows = [row | {"colour": entrants[row["experiment"]].colour} for row in rows]
    best_over = [path for one in compared for path in one.design["best_over"]]
    return figures_together(entrants) | study_figures(rows, best_over, score)


@router.get("/comparison", response_model=schemas.SideBySide)
def compare_rows(services: Service, experiment: Ids) -> Response:
    """The rows of several experiments, ranked where they meet the same problem."""
    found, compared = _found(services, experiment)
    rows, score = rows_together(compared)
    reply = {
        "experiments": [
            {"id": one["id"], "label": one["label"], "colour": look_of(place)[0]}
            for place, one in enumerate(found)
        ],
        "rank_by": score,
        "rows": rows,
        "verdicts": verdicts(rows, score),
        "differences": differences(compared),
    }
    return Response(to_json(reply), media_type="application/json")


@router.get("/figures", response_model=schemas.Figures)
def compare_experiments(services: Service, experiment: Ids) -> Response:
    """The figures of several experiments, side by side."""
    return figures_reply(_figures(services, experiment))


@router.get("/figures/{name}", response_class=Response, responses=PRINTS)
def print_comparison(name: str, services: Service, experiment: Ids, printer: Printer) -> Response:
    """One of those for a journal, drawn by Matplotlib."""
    return printer(_figures(services, experiment), name, "comparison")
