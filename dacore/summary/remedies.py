"""What to change in a method that does badly: where it departs from the recommended settings."""

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any

from dacore.methods import METHODS
from dacore.recommended.choosing import recommendation, usual_method
from dacore.recommended.problem import Problem
from dacore.recommended.rules import Unsuited
from dacore.spec.hint import Change, Hint
from dacore.spec.merging import COVARIANCE_KINDS, Document
from dacore.spec.paths import filter_in, filter_path, members_in

# The factors from which a setting departs from another: towards losing the truth, and away from it
_FAR, _VERY_FAR = 1.4, 5
_NO_INFLATION = {"prior": 1.0, "posterior": 1.0, "rtpp": 0.0, "rtps": 0.0, "adaptive": False}
_LESS_IS_RISKY = {"jitter": True, "jitter_std": True, "error_inflation": True, "certainty": False}
TO_CHECK = (
    "Check that the model and observations.error describe the data, that the start lies within "
    "initial.covariance, and that the observations are dense and frequent enough."
)


def _each(value: Any, change: Callable[[float], float]) -> Any:
    """Of a number, or of one for each variable."""
    return (
        {name: change(one) for name, one in value.items()}
        if isinstance(value, dict)
        else change(value)
    )


def inflation_in(method: Document) -> Document:
    """The kinds that are in use."""
    given = filter_in(method).get("inflation")
    return {k: v for k, v in (given or {}).items() if v != _NO_INFLATION.get(k, v)}


def inflation_in_words(kinds: Document) -> str:
    def shown(value: Any) -> str:
        return "by variable" if isinstance(value, dict) else f"{value:g}"

    factors = [
        f"{key} inflation {shown(kinds[key])}" for key in ("prior", "posterior") if key in kinds
    ]
    relaxations = [f"{key} {shown(kinds[key])}" for key in ("rtpp", "rtps") if key in kinds]
    parts = ["adaptive inflation"] * ("adaptive" in kinds) + factors + relaxations
    return " with ".join(parts) or "no inflation"


def _departs(own: float, wanted: float, less_is_risky: bool) -> bool:
    below, above = (_FAR, _VERY_FAR) if less_is_risky else (_VERY_FAR, _FAR)
    return not wanted / below <= own <= wanted * above


def _departure(own: str, wanted: str, change: Change, verb: str = "is") -> Hint:
    return Hint(f"{own}, where {wanted} {verb} recommended", change)


def _of_inflation(method: Document, wanted: Document) -> Iterator[Hint]:
    own, other = inflation_in(method), inflation_in(wanted)
    if any(isinstance(value, dict) for value in own.values()):  # of which ours say nothing
        return
    excess, usual = (one.get("prior", 1) * one.get("posterior", 1) - 1 for one in (own, other))
    relaxes, should = (
        {k: v for k, v in one.items() if k not in ("prior", "posterior")} for one in (own, other)
    )
    if relaxes != should or (_departs(excess, usual, True) and not usual <= excess <= 0.1):
        change = {f"inflation.{k}": other.get(k, _NO_INFLATION[k]) for k in own | other}
        yield _departure(inflation_in_words(own), inflation_in_words(other), change)


def _of_localisation(method: Document, wanted: Document) -> Iterator[Hint]:
    own, other = method.get("localization"), wanted.get("localization")
    if not other or isinstance(width := own and own["half_width"], dict):
        return
    if width is None or _departs(width, other["half_width"], False):
        change = {
            f"localization.{key}": other[key] for key in ("half_width", "modes") if other.get(key)
        }
        has = f"a half-width of {width:g}" if width else "no localisation"
        yield _departure(
            has, f"{'' if width else 'a half-width of '}{other['half_width']:g}", change
        )


def _kind_of(covariance: Document) -> str:
    return str(next(kind for kind in COVARIANCE_KINDS if kind in covariance))


def _covariance_in_words(covariance: Document) -> str:
    kind, scale = _kind_of(covariance), covariance["scale"]
    words = {"matrix": "a matrix", "circulant": "a circulant", "estimate": covariance[kind]}
    return str(
        str(words.get(kind, f"{kind} {covariance[kind]}")) + f" times {scale}" * (scale != 1)
    )


def _of_background(method: Document, wanted: Document) -> Iterator[Hint]:
    own, other = method.get("background"), wanted.get("background")
    if not (own and other):
        return
    kind = _kind_of(other)
    is_alike = own.get(kind) == other[kind] and isinstance(own["scale"], float)
    if not is_alike or _departs(own["scale"], other["scale"], True):
        stale = dict.fromkeys(own.keys() - other.keys()) if kind in own else {}
        has, wants = _covariance_in_words(own), _covariance_in_words(other)
        yield _departure(f"a B of {has}", wants, {"background": stale | other})


def _departures(method: Document, wanted: Document) -> Iterator[Hint]:
    """Each text follows "It has"."""
    if (own := method.get("members", 0)) * _FAR <= (other := wanted.get("members") or -1):
        yield _departure(f"{own} members", str(other), {"members": other}, "are")
    yield from _of_localisation(method, wanted)
    if "inflation" in method:
        yield from _of_inflation(method, wanted)
    yield from _of_background(method, wanted)
    for key, less_is_risky in _LESS_IS_RISKY.items():
        if not wanted.get(key) or method.get("mda"):
            continue
        if method[key] is None or _departs(method[key], wanted[key], less_is_risky):
            has = f"no {key}" if method[key] is None else f"{key} {method[key]:g}"
            yield _departure(has, f"{wanted[key]:g}", {key: wanted[key]})
    if method.get("window", 0) > _FAR * wanted.get("window", 0):
        window = wanted["window"]
        yield _departure(f"a window of {method['window']}", str(window), {"window": window})
    if _FAR * method.get("iterations", 0) < wanted.get("iterations", 0):
        count = wanted["iterations"]
        yield _departure(
            f"{method['iterations']} iterations", str(count), {"iterations": count}, "are"
        )
    if wanted.get("rotate") and not method["rotate"] and method["name"] == "lnetf":
        yield Hint("no rotation, which lnetf needs", {"rotate": True})
    if companion := wanted.get("filter"):
        for text, change in _departures(method["filter"], companion):
            yield Hint(
                f"a filter with {text}", {f"filter.{k}": v for k, v in (change or {}).items()}
            )


class Remedies:
    """For one row. `settled` are the paths that a search has tried already."""

    def __init__(self, method: Document, problem: Problem | None, settled: Collection[str]) -> None:
        self.method, self.problem, self.settled = method, problem, settled
        self.is_continued = bool(problem and problem.sections.get("resume"))

    def _wanted(self, members: int | None) -> Document:
        """With every default, so that it compares key by key."""
        assert self.problem
        name, companion = self.method["name"], self.method.get("filter")
        given: Document = {"members": members} if members else {}
        given = {"filter": {"name": companion["name"], **given}} if companion else given
        if "background" in self.method and not self.problem.has_attractor:
            given["background"] = self.method["background"]
        settings = recommendation(self.problem, name, given).settings
        wanted = METHODS.parse({"name": name, **settings}).model_dump(mode="json")
        if (own := wanted.get("background")) and not own.keys() & set(COVARIANCE_KINDS):
            own["std"] = self.problem.model.defaults.background_std
        inflation = filter_in(wanted).get("inflation", {})
        if (
            self.is_continued
            and inflation.get("adaptive")
            and "adaptive" not in inflation_in(self.method)
        ):
            inflation |= {"adaptive": False, "rtps": 0.5}  # as its saved state has no factors
        return wanted

    def _may_change(self, path: str) -> bool:
        group = path.rpartition(".")[0] or path
        is_tuned = any(
            one.startswith(f"method.{group}") for one in self.settled if group != "filter"
        )
        shapes_state = path.endswith(("members", "adaptive", "window")) and self.is_continued
        return not (is_tuned or shapes_state or f"method.{path}" in self.settled)

    def departures(self) -> list[Hint]:
        """More members are dear, so a local filter first gets the settings for those it has."""
        wanted, own = self._wanted(None), members_in(self.method) or 0
        usual, found = members_in(wanted) or 0, []
        is_local = filter_in(wanted).get("localization") and "jitter_std" not in wanted
        for one in [self._wanted(own)] if is_local and 0.4 * usual <= own < usual else []:
            found = self._allowed(one)
        return found or self._allowed(wanted)

    def _allowed(self, wanted: Document) -> list[Hint]:
        found = _departures(self.method, wanted)
        return [one for one in found if all(map(self._may_change, one.change or ()))]

    def _other_method(self, reason: str) -> Hint:
        assert self.problem
        name, other = self.method["name"], usual_method(self.problem)
        change = {"method": {"name": other, "recommended": True}}
        text = f"{name} {reason}: use {other}."
        return Hint(text, None if self.is_continued else change)

    def _without_known_cause(self) -> Hint:
        members = members_in(self.method)
        real = self.problem.instruments if self.problem else {}
        if "error" in real:
            text = "The real errors are not those that the method assumes: try the real ones."
            is_allowed = real["error"].keys().isdisjoint({"matrix", "circulant"}) or not filter_in(
                self.method
            ).get("localization")
            return Hint(text, {"observations.error": real["error"]} if is_allowed else None)
        if real:
            remedy = "add a parameter for it to observations.operator, and `estimate` that"
            return Hint(
                f"The observations have a bias, of which the method knows nothing: {remedy}."
            )
        if self.problem and self.problem.has_model_error:
            text = "The truth has another model, of whose errors the method knows nothing"
            change = self._more_inflation()
            return Hint(f"{text}: add model.noise{', or inflate more' * bool(change)}.", change)
        if members and self.problem and not self.problem.members:
            path = filter_path(self.method, "members")
            return Hint(
                f"The cause is not known. {TO_CHECK} More members may help.", {path: 2 * members}
            )
        return Hint(f"The cause is not known. {TO_CHECK}")

    def _more_inflation(self) -> Change | None:
        path = filter_path(self.method, "inflation.posterior")
        own = filter_in(self.method)
        may_change = self._may_change(path.removeprefix("method."))
        if "inflation" not in own or own["name"] == "local_particle" or not may_change:
            return None
        return {path: _each(own["inflation"]["posterior"], lambda one: round(2 * one - 0.85, 3))}

    def is_as_recommended(self) -> bool:
        try:
            return self._is_known and not self.departures()
        except Unsuited:
            return False

    @property
    def _is_known(self) -> bool:
        names = self.method["name"], filter_in(self.method)["name"]
        return self.problem is not None and set(names) <= set(METHODS.built_in)

    def found(self) -> Hint | None:
        """None if the settings are as recommended, or nothing can be recommended."""
        if not self._is_known:
            return None
        try:
            found = self.departures()
        except Unsuited as error:
            return None if error.remedy else self._other_method(error.reason)
        change = {f"method.{k}": v for one in found for k, v in (one.change or {}).items()}
        return Hint(f"It has {'; '.join(one.text for one in found)}.", change) if found else None

    def best(self) -> Hint:
        return self.found() or self._without_known_cause()


def less_inflation(method: Document) -> Change:
    """A third of each kind that is in use, and at most a tenth above 1."""
    prefix = filter_path(method, "inflation")

    def third(key: str, value: Any) -> Any:
        return round(min(_NO_INFLATION[key] + (value - _NO_INFLATION[key]) / 3, 1.1), 3)

    return {
        f"{prefix}.{k}": _each(v, functools.partial(third, k))
        for k, v in inflation_in(method).items()
        if k != "adaptive" and (isinstance(v, dict) or v > _NO_INFLATION[k])
    }
