"""Filling in the keys of a method that were not given, and choosing the method of `auto`."""

import copy
from collections.abc import Callable
from typing import Literal, NamedTuple

from dacore.errors import SpecError, within
from dacore.methods import METHODS, Method
from dacore.methods.base import Auto, WrongMethod
from dacore.methods.ensemble.filter import LocalFilter
from dacore.observing.localization import Localization
from dacore.recommended.problem import Problem
from dacore.recommended.rules import (
    SHORT_RECORD,
    Unsuited,
    by_rules,
    local_filter,
    modes,
    wants_localisation,
)
from dacore.recommended.sampling import wants_sampling
from dacore.recommended.table import entries_for, has_usual_size, is_in_table
from dacore.spec.merging import Document, merge
from dacore.spec.paths import filter_in, members_in

_ALTERNATIVES = {"inflation", "certainty"}  # of which a user's own replaces all of ours


class Recommendation(NamedTuple):
    settings: Document
    source: Literal["table", "rules"]


def usual_method(problem: Problem) -> str:
    """The method that `auto` takes, unless it samples."""
    if problem.field_lengths and problem.cycles <= SHORT_RECORD and not problem.model.noise:
        return "esmda"
    return local_filter(problem) if wants_localisation(problem) else "enkf_n"


def _fits(settings: Document, given: Document, members: int | None) -> bool:
    """The table's settings also hold with more members, but not in another kind of filter."""
    kind = settings.get("filter", {}).get("name")
    has_enough = members is None or members >= (members_in(settings) or 0)
    return has_enough and given.get("filter", {}).get("name", kind) == kind


def recommendation(problem: Problem, name: str, given: Document) -> Recommendation:
    """For a built-in method, of which the keys `given` are settled. Raises Unsuited."""
    entry, members = entries_for(problem).get(name, {}), members_in(given) or problem.members
    if "settings" in entry and is_in_table(problem) and _fits(entry["settings"], given, members):
        settings = copy.deepcopy(entry["settings"])
        if members and members_in(settings):
            filter_in(settings)["members"] = members
        return Recommendation(settings, "table")
    settings = by_rules(problem, name, given, members)
    if "lost_with" in entry and has_usual_size(problem) and name not in ("esmda", "ies"):
        count = entry["lost_with"]
        if (members or 0) <= count and not given.get("background"):
            tried = "that were tried" + f", with up to {count:,} members" * bool(count)
            raise Unsuited(f"was unreliable on {problem.model.name} at all the settings {tried}")
    return Recommendation(settings, "rules")


def _given_keys(method: Method) -> Document:
    keys = method.model_dump(exclude_unset=True, exclude={"recommended", "chosen_by", "filter"})
    if isinstance(method, LocalFilter) and method.localization is None:
        keys.pop("localization", None)  # null cannot turn it off there
    if "filter" in method.model_fields_set and vars(method)["filter"]:
        keys["filter"] = _given_keys(vars(method)["filter"])
    return keys


def _beneath(given: Document, settings: Document) -> Document:
    """The given keys, over the recommended ones."""
    if given.keys() & _ALTERNATIVES or given.get("mda"):
        settings = {key: value for key, value in settings.items() if key not in _ALTERNATIVES}
    if "by_correlation" in given:
        settings = {key: value for key, value in settings.items() if key != "localization"}
    if "filter" in given and "filter" in settings:
        given = given | {"filter": _beneath(given["filter"], settings["filter"])}
        settings = settings | {"filter": {}}
    return merge(settings, given)


def _refuse_impossible(method: Method, problem: Problem, check: Callable[[Method], None]) -> None:
    """A method that no settings could run here says so in its own words."""
    plain = method.model_copy(deep=True)
    for part in (plain, vars(plain).get("filter")):
        if isinstance(part, LocalFilter) and not part.localization:
            part.localization = Localization(half_width=1)
    check(plain)


def _is_reliable(problem: Problem, name: str) -> bool:
    try:
        recommendation(problem, name, {})
    except Unsuited:
        return False
    return True


def with_reliable_methods(refusal: WrongMethod, problem: Problem) -> WrongMethod:
    """A method knows which others could run in its place, but not whether they would hold."""
    others = [name for name in refusal.others if _is_reliable(problem, name)]
    return WrongMethod(refusal.reason, others or [usual_method(problem)], refusal.remedy)


def filled(
    method: Method, problem: Problem, check: Callable[[Method], None], continued: str | None = None
) -> Method:
    """With a value for each key that is not given. `auto` keeps the method that is `continued`."""
    given, companion = _given_keys(method), vars(method).get("filter")
    if companion and companion.recommended and not (method.recommended or method.samples):
        with within("filter"):
            method = method.model_copy(update={"filter": filled(companion, problem, check)})
        if not method.wants_recommendation(problem.model):
            return method
        given = _given_keys(method)
    if isinstance(method, Auto):
        samples = wants_sampling(problem) and not method.members
        name = continued or ("mcmc" if samples else usual_method(problem))
    else:
        name = method.name
        _refuse_impossible(method, problem, check)
    given["name"] = name
    for stranger in {name, given.get("filter", {}).get("name", name)}:
        if stranger not in METHODS.built_in:
            problem_text = f"there are no recommended settings for {stranger}"
            raise SpecError("recommended", f"{problem_text}; remove it, and use `tune: auto`")
    try:
        settings, source = recommendation(problem, name, given)
    except Unsuited as error:
        raise WrongMethod(f"{name} {error.reason}", [usual_method(problem)], error.remedy) from None
    keys = _beneath(given, settings)
    if (taper := keys.get("localization")) and "filter" in keys and not taper.get("modes"):
        taper["modes"] = modes(problem.layout, taper["half_width"])
    return METHODS.parse(keys if name == "mcmc" else keys | {"chosen_by": source})  # it has none
