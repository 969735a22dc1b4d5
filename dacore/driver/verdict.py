"""A run's scores as its summary holds them, and whether it diverged."""

import math
from typing import Any

from dacore.driver.assimilation import Assimilation
from dacore.driver.divergence import Tracking


def _for_json(value: Any, blank: bool = False) -> Any:
    """Plain numbers, with None for what is not finite, or for everything if `blank`."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) and not blank else None
    if isinstance(value, dict):
        return {key: _for_json(item, blank) for key, item in value.items()}
    if isinstance(value, list) and not blank:
        return list(map(_for_json, value))
    return None if blank else value


def for_summary(scores: dict[str, Any], overflowed: bool, is_cut_short: bool) -> dict[str, Any]:
    """After an overflow no score means anything, but the outliers may be its cause."""
    if overflowed:
        scores.pop("minimiser", None)
    counts = {key: scores[key] for key in ("outliers", "failed_members") if key in scores}
    return dict(_for_json(scores, blank=overflowed or is_cut_short)) | counts


def verdict_on(run: Assimilation, tracking: Tracking) -> dict[str, Any]:
    """Whether it diverged, and which cycles it covers."""
    spec, overflowed, (lost, share, recovered) = run.spec, run.overflowed, tracking
    verdict: dict[str, Any] = {
        "diverged": overflowed or lost is not None,
        "diverged_cycle": spec.cycles_before + run.done + 1 if overflowed else lost,
        "diverged_reason": "overflow" if overflowed else lost and "lost_track",
        "lost_share": None if overflowed else share,
        "recovered_from": list(recovered) if recovered and not overflowed else None,
    }
    if spec.quantities:
        verdict["outside_domain"] = run.outside_domain
    verdict["cycles"] = run.done
    if spec.origin:
        news = spec.record.news if spec.record else None
        verdict["resume"] = {
            "after_cycle": spec.cycles_before,
            "repeated_cycles": spec.repeated_cycles,
            "skipped_observations": news.skipped if news else 0,
            "old_rows_changed": bool(news and news.changed),
        }
    return verdict
