"""What a score loses when observations are withheld, repeat by repeat beside the control."""

import json
import math

from dacore.summary.ranking import Row, interval, rivals, score_in

_OF_OUTPUT = (
    "name",
    "diagnostics",
    "output",
    "impact_lead",
    "lyapunov_count",
    "forecast_leads",
    "network",
)


def _apart_from_denial(spec: Row) -> str:
    keys = {key: one for key, one in spec.items() if key not in _OF_OUTPUT}
    return json.dumps(
        keys | {"observations": spec["observations"] | {"withhold": None}}, sort_keys=True
    )


def _estimated(control: Row, row: Row) -> float | None:
    impacts = (control.get("observation_impact") or {}).get("by_place") or {}
    own = [impacts.get(place) for place in row["withheld"].get("by_place") or ()]
    return math.fsum(filter(None, own)) if own and None not in own else None


def mark_denials(
    rows: list[Row], specs: list[Row], runs: dict[int, dict[int, Row]], score: str
) -> None:
    """Gives `denial` to each row that differs from a rival by `observations.withhold` alone.

    `runs` holds the summaries by point and repeat.
    """
    keys = {row["point"]: _apart_from_denial(spec) for row, spec in zip(rows, specs, strict=True)}
    for group in rivals(rows):
        controls = {keys[row["point"]]: row for row in group if "withheld" not in row}
        for row in (row for row in group if row.get("withheld")):
            if control := controls.get(keys[row["point"]]):
                own, other = runs[row["point"]], runs[control["point"]]
                pairs = [
                    (score_in(own[k], score), score_in(other[k], score))
                    for k in sorted(own.keys() & other.keys())
                ]
                losses = [None if a is None or b is None else a - b for a, b in pairs]
                if losses and None not in losses:
                    row["denial"] = {
                        "control": control["point"],
                        "loss": math.fsum(filter(None, losses)) / len(losses),
                        "loss_ci": interval(losses),
                        "estimated_impact": _estimated(control, row),
                    }
