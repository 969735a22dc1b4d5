"""Compiling ahead of need: all that is built in, or what one run will probably ask for."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from dacore.compiler.ahead import compile_named
from dacore.compiler.helpers import Helpers
from dacore.compiler.separate import Apart
from dacore.driver.blas import one_blas_thread
from dacore.driver.run import Run
from dacore.experiment.spec import Spec, parse_spec
from dacore.machine import cores
from dacore.methods import METHODS
from dacore.models import MODELS
from dacore.models.program import Program
from dacore.spec.merging import Document
from dacore.spec.registry import is_built_in
from dacore.waits import as_they_end

_MOST_HELPERS = 8  # each takes half a gigabyte
_OF_EVERY_RUN = (
    "dacore.driver.scores:_measure_innovations",
    "dacore.driver.scores:_measure_errors",
    "dacore.diagnostics.batch_means:_add",
)
_SELDOM_REACHED = (
    "dacore.methods.ensemble.passes:_largest_values",
    "dacore.methods.ensemble.esmda:_tapered",
    "dacore.models.free:_forecast",
    "dacore.offline.places:_reach_state",
    "dacore.offline.smoothers:_index",
    "dacore.offline.smoothers:_weights_on",
    "dacore.observing.operator:_add_slopes",
)
_LOCAL = {"localization": {"half_width": 4}}
_KEYS: dict[str, Document] = {"letkf": _LOCAL, "letks": _LOCAL, "local_particle": _LOCAL}
_BRIEF = {"cycles": 2, "truth": {"spinup_steps": 1}, "initial": {"covariance": {"std": 0.001}}}


def likely_kernels(spec: Spec) -> Iterator[str]:
    """What a helper can begin on, while the run compiles its model and its method's cycle."""
    method = spec.method
    yield from ("dacore.kernels.roots:colour", "dacore.driver.observer:_pack")
    if method.has_spread:
        yield from ("dacore.kernels.tiling:multiply_part", "dacore.kernels.solving:cholesky")
    if method.name in ("etkf", "etks") and spec.observed < method.ensemble_size:
        yield "dacore.methods.ensemble.etkf:_in_observation_space"
        yield from ("dacore.kernels.eigen:eigen_rows", "dacore.kernels.solving:_solve")
    yield from (*_OF_EVERY_RUN, "dacore.observing.batch:_scatter")
    if method.ensemble_size:  # needed sooner, so that the run takes these if the helper is behind
        home = "dacore.methods.ensemble.innovations"
        yield from (f"{home}:likelihood_of", f"{home}:innovations_of")


def rehearse(document: Document) -> None:
    """Two cycles, which compile or load all that the whole run would."""
    run = Run(parse_spec(_BRIEF | document))
    with one_blas_thread():
        list(run.blocks())
        run.conclude()


def compile_model(name: str) -> None:
    kernels: Any = MODELS.parse({"name": name}).kernels()
    for sweep in filter(None, (kernels.advance, kernels.trace, kernels.tangent, kernels.adjoint)):
        sweep.fill()


def compile_others() -> None:
    """The kernels that no plain run reaches."""
    from dacore.driver.replay import Replay
    from dacore.offline.analysis import analyse

    ring: Document = {"model": "lorenz96", "method": {"name": "letkf", **_LOCAL}}
    network = {"operator": {"seen": "x[i] ** 2"}, "error": {"circulant": [1.0, 0.1]}}
    for keys in (
        {"method": "etkf", "observations": network},
        {"method": {"name": "etks", "lag": 1}},
        {"observations": {"error": {"std": 1, "distribution": "laplace"}}},
        {"diagnostics": ["forecast_skill", "ensemble_forecast"], "forecast_steps": 1},
        {"diagnostics": ["observation_impact", "dfs", "desroziers", "lyapunov"], "network": 2},
        {"diagnostics": ["lyapunov"], "model": "shallow_water", "lyapunov_count": 1},
    ):
        rehearse(ring | keys)
    for name in _SELDOM_REACHED:
        compile_named(name)
    replay = Replay(parse_spec(_BRIEF | ring))
    replay.influence(replay.frames(1)[0], 0)
    analyse([[0.0], [1.0]], [[0.0], [1.0]], [0.0], {"std": 1}, "etkf")


def _built_in(classes: dict[str, Any]) -> list[str]:
    """Those that need nothing but their name."""
    return [
        name
        for name, kind in classes.items()
        if is_built_in(kind)
        and kind is not Program
        and not any(field.is_required() for field in kind.model_fields.values())
    ]


def _stages() -> list[list[tuple[Any, ...]]]:
    """What many runs share comes first, so that no two helpers compile the same."""
    models, methods = _built_in(MODELS.classes), _built_in(METHODS.classes)
    for name in models:
        MODELS.parse({"name": name}).kernels()  # which imports the last of the routines
    shared = ["dacore.methods.ensemble.cycle:filter_block", "dacore.models.dynamics:sample_path"]
    shared += [*_OF_EVERY_RUN, *(one.name for one in Apart.all if one.name.startswith("dacore."))]
    runs = [
        {
            "model": "lorenz63" if one == "mcmc" else "lorenz96",
            "method": {"name": one, **_KEYS.get(one, {})},
        }
        for one in methods
    ]
    return [
        [*((compile_named, name) for name in shared), *((compile_model, name) for name in models)],
        [*((rehearse, document) for document in runs), (compile_others,)],
    ]


def compile_all(
    progress: Callable[[int, int], None] | None = None, processes: int | None = None
) -> None:
    """Fill the cache for every built-in model and method."""
    stages, done = _stages(), 0
    with closing(Helpers(processes or min(cores(), _MOST_HELPERS))) as helpers:
        for stage in stages:
            jobs = {helpers.submit(*job): job for job in stage}
            for future in as_they_end(jobs):
                if not future.result():  # here it will succeed, or say why not
                    jobs[future][0](*jobs[future][1:])
                done += 1
                if progress:
                    progress(done, sum(map(len, stages)))
