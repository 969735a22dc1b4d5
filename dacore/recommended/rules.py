"""Settings for a problem that the table does not know. They are cautious, and seldom the best."""

import math

from dacore.recommended.problem import Problem
from dacore.recommended.table import entries_for, has_usual_size
from dacore.spec.layout import Layout
from dacore.spec.merging import Document
from dacore.spec.rounding import rounded

LOCAL_ONLY = "letkf", "letks", "local_particle"
MAY_LOCALISE = "enkf", "denkf", "ensrf", "eakf", "rhf"
SMALL = 12  # elements, up to which a grid is not worth localising
_MOST_GLOBAL = 100  # elements of a grid that a global filter is trusted with
_MOST_WEIGHED = 6  # elements and parameters, for a filter that weighs its members globally
SHORT_RECORD = 10  # cycles
_MOST_MODES = 51
_TO_TUNE = "remove `recommended` and add `tune: auto`"


class Unsuited(Exception):
    """No settings can be recommended. Its text follows the method's name."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(reason)
        self.reason, self.remedy = reason, remedy  # other than to change the method


def wants_localisation(problem: Problem) -> bool:
    return problem.layout.gridded and problem.layout.size > SMALL


def _known(problem: Problem, name: str) -> Document:
    """The table's settings, which still say how large this model's features are."""
    return dict(entries_for(problem).get(name, {}).get("settings", {}))


def half_width(problem: Problem, members: int) -> float:
    """So that about as many cells are in reach as there are members, and some observations."""
    grid, known = problem.layout.grid, _known(problem, "letkf")
    shape = grid.even_shape
    width = members / 5 if len(shape) == 1 else math.sqrt(members) / 1.5
    if known:
        usual = known["localization"]["half_width"]
        width = 0.6 * usual * min(members / known["members"], 1.5) ** (0.7 / len(shape))
    spacing = (math.prod(shape) / max(problem.observed, 1)) ** (1 / len(shape))
    return rounded(grid.spacing * min(max(width, spacing, 1), max(shape) / 2))


def modes(layout: Layout, width: float) -> int:
    """Enough for a taper this wide, up to what is affordable."""
    cells = width / layout.grid.spacing
    count = math.prod(max(2 * length / cells, 1) for length in layout.grid.even_shape)
    return min(round(count) | 1, layout.cells, _MOST_MODES)


def global_members(problem: Problem, name: str = "etkf") -> int:
    """About one and a half for each element, and more for a fit, whose intervals need them."""
    size, known = problem.layout.size + problem.estimated, _known(problem, name)
    if problem.layout.gridded and size > _MOST_GLOBAL:
        if not (known and has_usual_size(problem)):
            raise Unsuited(
                f"does not localise, and would need too many members for {size:,} elements"
            )
        return int(1.5 * known["members"])
    if problem.is_costly:
        return max(size, 20)
    return max(round(1.5 * size), 200 if problem.estimated and size <= SMALL else 40)


def _inflation(problem: Problem) -> Document:
    """Relaxation restores what an update removes, and the adaptive factor what a model misses."""
    if problem.estimated and problem.has_given_data:
        return {"adaptive": True}
    if "error" in problem.instruments:  # which the adaptive factor would take for the model's
        return {"rtps": 0.8 if problem.has_model_error else 0.4}
    if problem.has_model_error:
        return {"adaptive": True, "rtps": 0.6}
    return {"adaptive": True, "rtps": 0.25 if wants_localisation(problem) else 0.1}


def _kalman_filter(problem: Problem, name: str, members: int | None) -> Document:
    may_localise = name in MAY_LOCALISE and wants_localisation(problem)
    if problem.has_correlated_errors and name not in ("enkf", "denkf"):
        may_localise = False
    if name in LOCAL_ONLY or may_localise:
        members = members or (20 if problem.is_costly else 30 + 10 * bool(problem.estimated))
        keys: Document = {"localization": {"half_width": half_width(problem, members)}}
    else:
        members = members or global_members(problem, name)
        keys = {"rotate": name not in ("enkf", "denkf") and not problem.is_costly}
    return {"members": members, **keys, "inflation": _inflation(problem)}


def _self_inflating(problem: Problem, name: str, members: int | None) -> Document:
    keys: Document = {"members": members or global_members(problem, name)}
    keys |= {"rotate": not problem.is_costly} | ({"certainty": 1.0} if name == "ienks" else {})
    if problem.has_model_error:  # for which their own inflation does not allow
        keys["inflation"] = {"rtps": 0.5} if name == "enkf_n" else {"posterior": 1.15}
    return keys


def _check_one_path(problem: Problem) -> None:
    """The built-in models are chaotic. A user's is trusted not to be where it is being fitted."""
    is_fit = (problem.has_given_data or problem.estimated) and not entries_for(problem)
    if problem.cycles > SHORT_RECORD and not is_fit:
        whole = f"fits one trajectory to all {problem.cycles:,} cycles"
        raise Unsuited(f"{whole}, which fails if the model is chaotic")


def _inverting(problem: Problem, name: str, members: int | None) -> Document:
    """Of a field. Observations tell of it well beyond its own correlation length."""
    _check_one_path(problem)
    if not problem.field_lengths:
        return {"members": members or global_members(problem), "iterations": 8}
    keys: Document = {"members": members or 100, "iterations": 8}
    is_outnumbered = problem.observed * problem.cycles > keys["members"] / 3
    if name == "esmda" and is_outnumbered and not problem.has_correlated_errors:
        keys["localization"] = {"half_width": rounded(3 * max(problem.field_lengths))}
    return keys


def _check_few(problem: Problem, members: int | None) -> None:
    size = problem.layout.size + problem.estimated
    if size > _MOST_WEIGHED and not members:
        raise Unsuited(f"would need far too many members for {size:,} unknowns, and would collapse")


def _weighing(problem: Problem, name: str, members: int | None) -> Document:
    if problem.is_costly and not members:
        raise Unsuited("needs many members, and each is a launch", "give method.members")
    if name == "particle":
        _check_few(problem, members)
        return {"members": members or 2000, "jitter": 1.0 if problem.has_given_data else 2.0}
    if name == "lnetf" and not (problem.layout.gridded and problem.layout.size > _MOST_WEIGHED):
        _check_few(problem, members)
        keys: Document = {"members": members or 100, "error_inflation": 1.2}
        return keys | {"rotate": True, "inflation": {"posterior": 1.04}}
    members = members or 80
    keys = {"members": members, "localization": {"half_width": half_width(problem, members // 7)}}
    if name == "lnetf":
        return keys | {
            "rotate": True,
            "error_inflation": 1.3,
            "inflation": _inflation(problem),
        }
    return keys | {"jitter_std": rounded(0.4 * (problem.error_std or 0.6))}


def _background(problem: Problem, given: Document) -> Document:
    """Estimated by the run itself, from a twin experiment on a truth that is never scored."""
    if given.get("background"):
        return {}
    if not problem.has_attractor or problem.has_programs or problem.layout.size > 2000:
        raise Unsuited("needs a B, which cannot be estimated here", "give method.background")
    own = {"estimate": "forecast_error", "samples": 1000, "iterations": 3, "scale": 1.5}
    if wants_localisation(problem) and problem.layout.size > 100:
        own["half_width"] = 2 * half_width(problem, 30)
    return {"background": own}


def _hybrid(problem: Problem, name: str, given: Document, members: int | None) -> Document:
    is_local = wants_localisation(problem) and (name == "hybrid_gain" or problem.layout.size > 60)
    kind = given.get("filter", {}).get("name") or ("etkf", local_filter(problem))[is_local]
    try:
        companion = {"name": kind, **by_rules(problem, kind, given.get("filter", {}), members)}
    except Unsuited as error:
        raise Unsuited(f"has a filter that {error.reason}", error.remedy) from None
    keys: Document = {"filter": companion}
    if name != "hybrid_gain" and "localization" in companion:
        width = companion["localization"]["half_width"]
        keys["localization"] = {"half_width": width, "modes": modes(problem.layout, width)}
    if name != "hybrid_gain":
        keys["window"] = 1
    return keys if name == "4denvar" else keys | _background(problem, given)


def local_filter(problem: Problem) -> str:
    return "denkf" if problem.has_correlated_errors else "letkf"


def by_rules(problem: Problem, name: str, given: Document, members: int | None) -> Document:
    """For a built-in method. `members` is their number, if that is settled already."""
    if name in ("particle", "local_particle", "lnetf"):
        return _weighing(problem, name, members)
    if name in ("hybrid_gain", "hybrid_4dvar", "4denvar"):
        return _hybrid(problem, name, given, members)
    if name in ("3dvar", "4dvar"):
        return _background(problem, given) | ({"window": 1} if name == "4dvar" else {})
    if name == "ekf" and not (
        problem.model.noise or given.get("inflation") or problem.has_given_data
    ):
        raise Unsuited("needs an inflation that no rule gives", _TO_TUNE)
    if name in ("ekf", "free_run"):
        return {}
    if name in ("esmda", "ies"):
        return _inverting(problem, name, members)
    if name == "mcmc":
        if not problem.model.noise:
            _check_one_path(problem)
        return {}
    if name in ("enkf_n", "ienks"):
        return _self_inflating(problem, name, members)
    return _kalman_filter(problem, name, members)
