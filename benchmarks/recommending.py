"""Write the table of recommended settings: `python -m benchmarks.recommending [MODEL [METHOD...]]`.

For each pair, `tune` searches on truths of its own. Its choice is moved to the safe side, and must
then hold on every one of further truths. Otherwise it is moved again, and then gets more members.
"""

import json
import sys
import time
from pathlib import Path
from typing import NamedTuple

import dacore
from benchmarks.recommended import SAME_ANALYSES
from dacore.methods import METHODS
from dacore.models import MODELS
from dacore.recommended.rules import LOCAL_ONLY, modes
from dacore.spec.merging import assign, merge
from dacore.spec.rounding import rounded
from dacore.study.plan import plan

TABLE = Path(dacore.__file__).with_name("recommended") / "table.json"
SEED = 20_000  # far from those that people and the check use
CLIMATE = {"estimate": "climatology", "samples": 2000}
RING = {"estimate": "climatology", "samples": 1000, "homogeneous": True}
LOCALISED = "enkf", "denkf", "ensrf", "letkf", "rhf", "lnetf", "local_particle"


class Effort(NamedTuple):
    tune: dict
    truths: int
    members: int  # of a global filter
    background: dict
    local_members: int = 20
    half_width: float | None = None


def _tune(trials, repeats, cycles=None):
    return {"trials": trials, "repeats": repeats, "cycles": cycles}


EFFORTS = {
    "lorenz63": Effort(_tune(32, 3), 200, 20, CLIMATE),
    "ikeda": Effort(_tune(32, 3), 200, 40, CLIMATE),
    "lotka_volterra": Effort(_tune(32, 3), 200, 20, CLIMATE),
    "lorenz96": Effort(_tune(24, 2), 100, 40, RING, half_width=6),
    "kuramoto_sivashinsky": Effort(_tune(16, 2, 400) | {"retrials": 0}, 30, 40, RING, 20, 20),
    "lorenz96_two_scale": Effort(_tune(16, 1, 300), 20, 60, {}, 20, 3),
    "shallow_water": Effort(_tune(10, 1, 100), 10, 100, {}, 20, 8),
    "lorenz05": Effort(_tune(10, 1, 120), 8, 60, RING, 20, 60),
    "qg": Effort(_tune(6, 1, 40), 4, 50, {}, 25, 10),
}
# How each tuned key moves away from its cliff
SAFER = {
    "inflation.posterior": lambda factor: 1.005 + 1.4 * (factor - 1),
    "inflation.prior": lambda factor: 1.005 + 1.4 * (factor - 1),
    "error_inflation": lambda factor: 1.05 * factor,
    "half_width": lambda width: 0.85 * width,
    "certainty": lambda certainty: 0.75 * certainty,
    "jitter": lambda jitter: 1.25 * jitter,
    "jitter_std": lambda std: 1.15 * std,
    "background.scale": lambda scale: 1.4 * scale,
}


def _filters(name, effort):
    is_local = effort.half_width and name in LOCALISED
    members = effort.local_members if is_local else effort.members
    keys = {"localization": {"half_width": effort.half_width}} if is_local else {}
    if name == "lnetf" or (not effort.half_width and name not in ("enkf", "denkf")):
        keys["rotate"] = True
    if name == "ienks" and effort.half_width:
        keys["iterations"] = 3
    if name in ("rhf", "lnetf", "local_particle"):
        members = 2 * members if is_local else 80
    return [{"members": n} | keys for n in (members, 2 * members)]


def _hybrids(name, model, effort, known):
    """Over a filter that is known to hold. Without localisation, 4D-Var needs a global one."""
    background = {} if name == "4denvar" else {"background": effort.background}
    kinds = ["letkf", "etkf"] if name == "hybrid_gain" else ["etkf", "letkf"]
    for kind in (kind for kind in kinds if "settings" in known.get(kind, {})):
        keys = {"filter": {"name": kind, **known[kind]["settings"]}, **background}
        if kind == "letkf" and name != "hybrid_gain":
            width = keys["filter"]["localization"]["half_width"]
            keys["localization"] = {"half_width": width, "modes": modes(model.layout(), width)}
        if model.noise and name != "hybrid_gain":  # which a strong constraint denies
            keys["constraint"] = "weak"
        yield from (keys, keys | {"window": 1}) if name != "hybrid_gain" else [keys]


def candidates(name, model, effort, known):
    """Settings to tune from, the cheapest first."""
    if name in ("particle", "esmda", "ies") and model.layout().size > 1000:
        return []  # they fail on far smaller grids, and the rules refuse them
    if name == "particle":
        return [{"members": n} for n in ((500,) if effort.half_width else (500, 2000))]
    if name in ("esmda", "ies"):
        return [{"members": effort.members}]
    if name == "ekf":
        return [{}]
    if name in ("3dvar", "4dvar"):
        windows = [{"window": 2}, {"window": 1}] if name == "4dvar" else [{}]
        return [{"background": b} | w for b in (effort.background, {}) for w in windows]
    if name.startswith("hybrid") or name == "4denvar":
        return list(_hybrids(name, model, effort, known))
    if name == "local_particle":
        scale = model.defaults.observation_std
        jitter = 0.25 * (min(scale.values()) if isinstance(scale, dict) else scale)
        return [keys | {"jitter_std": jitter} for keys in _filters(name, effort)]
    return _filters(name, effort)


def _scored(spec, first, count):
    runs = {"first_repeat": first, "repeats": count, "output": {"fields": [], "state": False}}
    return [run.summary for run in dacore.run_study(spec | runs).runs]


def _holds(spec, truths, free):
    """The mean error, if every truth is held, and hardly any is lost for a while."""
    runs = []
    while len(runs) < truths:
        runs += _scored(spec, len(runs), min(max(len(runs), 2), truths - len(runs)))
        if not runs or any(run["diverged"] or run["rmse_analysis"] > 0.8 * free for run in runs):
            return None
        if sum(run["lost_share"] > 0 for run in runs) > 0.02 * truths:
            return None
    return sum(run["rmse_analysis"] for run in runs) / truths


def _safer(values):
    def moved(path, value):
        move = next((move for end, move in SAFER.items() if path.endswith(end)), None)
        return rounded(move(value), 4 if "inflation" in path else 2) if move else value

    return {path: moved(path, value) for path, value in values.items()}


def _tuned(spec, effort):
    """The values of a search, or None if not one of its trials held."""
    search = plan(spec | {"tune": effort.tune}).points[0].search
    over = {one.path: [one.low, one.high] for one in search.dimensions}
    if "method.ensemble_weight" in over:  # a blend, over a filter that is tuned already
        over = {path: ends for path, ends in over.items() if "background" in path}
    if effort.tune["trials"] < 24:  # too few to waste on an inflation that no such model needs
        over |= {path: [1.005, 1.2] for path in over if path.endswith("posterior")}
    unscored = {"tune": effort.tune | {"over": over}, "output": {"fields": [], "state": False}}
    short = {"cycles": effort.tune["cycles"]} if effort.tune["cycles"] else {}
    (row,) = dacore.run_study(spec | unscored | short).rows
    return row["tuned"] if row["tuning"]["held"] else None


def entry(model, name, known):
    effort, tried = EFFORTS[model], None
    for keys in candidates(name, MODELS.parse(model), effort, known):
        spec = {"model": model, "seed": SEED, "method": {"name": name, **keys}}
        tried, values = plan(spec).points[0].spec.method.ensemble_size, _tuned(spec, effort)
        for _ in range(3 if values else 0):
            for path, value in (values := _safer(values)).items():
                spec = assign(spec, path, value)
            if error := _holds(spec, effort.truths, known["free_run"]["rmse"]):
                settings = {key: value for key, value in spec["method"].items() if key != "name"}
                return {"settings": settings, "rmse": rounded(error, 3)}
    return {"lost_with": tried or 0}


def _free_run(model):
    runs = _scored({"model": model, "seed": SEED, "method": "free_run"}, 0, 4)
    return {"settings": {}, "rmse": rounded(sum(run["rmse_analysis"] for run in runs) / 4, 3)}


def _can_run(model, name):
    local = {"localization": 2} if name in LOCAL_ONLY else {}
    try:
        plan({"model": model, "method": {"name": name, **local}})
    except dacore.SpecError:
        return False
    return True


def _problem(model):
    spec = plan({"model": model, "method": "free_run"}).points[0].spec
    return spec.model_dump(mode="json", include={"model", "observations", "initial"})


def _write(model, name, found):
    """A line for each pair, and at once, so that nothing is lost if this is stopped."""
    table = json.loads(TABLE.read_text()) if TABLE.exists() else {}
    table = merge(table, {model: {"problem": _problem(model)}})
    table[model][name] = found
    parts = (
        f'"{model}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in own.items()) + "\n}"
        for model, own in table.items()
    )
    TABLE.write_text("{\n" + ",\n".join(parts) + "\n}\n")
    return table[model]


def main(model=None, *names):
    for one in [model] if model else EFFORTS:
        known = _write(one, "free_run", _free_run(one))
        for name in names or METHODS.built_in:
            if name == "free_run" or not _can_run(one, name):
                continue
            started = time.monotonic()
            found = known[SAME_ANALYSES[name]] if name in SAME_ANALYSES else entry(one, name, known)
            known = _write(one, name, found)
            print(f"{one} {name} ({time.monotonic() - started:.0f} s): {found}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
