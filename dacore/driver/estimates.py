"""Covariances estimated from a free run, or from the forecast errors of a cycled one."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from dacore.diagnostics.watcher import rms
from dacore.driver.free_runs import attractor_states, check_stable, path_of
from dacore.driver.launching import Launching
from dacore.driver.memory import Estimates
from dacore.driver.streams import ESTIMATION, Streams
from dacore.errors import SpecError
from dacore.experiment.spec import Spec, parse_spec
from dacore.kernels.arrays import Array, Matrix
from dacore.kernels.roots import Root, circulant_skyline, dense_skyline, factorise
from dacore.models.program import Program
from dacore.observing.localization import Localization
from dacore.observing.modes import leading_modes, taper_matrix, weights_by_offset
from dacore.programs.tracks import Track
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout
from dacore.waits import part, report, waiting

_SAMPLE_BYTES = 2**23
_TRUTHS = 5  # that are tried for an estimate

# cycle(spec, B^1/2) runs a twin experiment, and yields its output a block at a time.
Cycle = Callable[[Spec, Root | None], Iterator[dict[str, Array]]]


def _taper_on_ring(layout: Layout, half_width: float | None) -> Array:
    """By offset. One that meets itself around the ring loses its negative modes."""
    if half_width is None:
        return np.ones(layout.cells)
    ring: Array = weights_by_offset(Localization(half_width=half_width).compiled(layout))[0]
    spectrum = np.fft.rfft(ring).real
    return ring if spectrum.min() >= 0 else np.fft.irfft(np.maximum(spectrum, 0), layout.cells)


def _taper(layout: Layout, half_width: float | None) -> Matrix:
    """Between all cells, and positive semi-definite."""
    if half_width is None or layout.domain is None:
        cell = np.arange(layout.cells)
        return np.asarray(_taper_on_ring(layout, half_width)[cell[:, None] - cell])
    taper = Localization(half_width=half_width).compiled(layout)
    if not (any(layout.grid.wraps) or (layout.mesh and layout.mesh.metric.radius)):
        return taper_matrix(taper)
    modes = leading_modes(taper, None)
    return modes.T @ modes


def _sample_root(samples: Iterable[Matrix], layout: Layout, wanted: Covariance) -> Root:
    """The samples' covariance. A homogeneous one drops covariances between variables."""
    count, origin, total, squares = 0, None, np.zeros(layout.size), np.zeros(1)
    fields = len(layout.variables), layout.cells
    for rows in samples:
        origin = rows[0] if origin is None else origin  # guards against cancellation
        rows = rows - origin
        count, total = count + len(rows), total + rows.sum(axis=0)
        if wanted.homogeneous:
            squares = squares + (np.abs(np.fft.rfft(rows.reshape(-1, *fields))) ** 2).sum(axis=0)
        else:
            squares = squares + rows.T @ rows
    if wanted.homogeneous:
        ring = _taper_on_ring(layout, wanted.half_width)
        power = squares - np.abs(np.fft.rfft(total.reshape(fields))) ** 2 / count
        bands = np.fft.irfft(power, layout.cells) * ring / (layout.cells * (count - 1))
        reach = np.flatnonzero(ring[: layout.cells // 2 + 1])[-1]
        root = circulant_skyline([(band[: reach + 1], layout.cells) for band in bands])
    else:
        cell = np.arange(layout.size) % layout.cells
        covariance = (squares - np.outer(total, total) / count) / (count - 1)
        root = dense_skyline(covariance * _taper(layout, wanted.half_width)[cell[:, None], cell])
    factorise(root)
    return root


def _free_run(spec: Spec, wanted: Covariance, track: Track | None) -> Iterator[Matrix]:
    random, samples = Streams.of(spec.seed, ESTIMATION).truth, wanted.samples or 0
    model = track.program.with_propagator(track) if track else spec.model
    if track and track.program.first_files:
        x = track.first_states(1).T.copy()
    else:
        x = attractor_states(model, 1, random)
    dynamics = model.dynamics()
    rows = max(_SAMPLE_BYTES // x.nbytes, 1)
    for first in range(0, samples, rows):
        intervals = np.full(min(rows, samples - first), wanted.every)
        with part(first / samples, (first + len(intervals)) / samples):
            path = path_of(dynamics, x, intervals, random, first * intervals[0])
        yield path
        check_stable(x, "the free run for the estimate")


def _network(spec: Spec, cycles: int) -> dict[str, Any]:
    layout, given, timeline = spec.layout, spec.observations, spec.timeline
    if timeline is None:
        return given.model_dump(
            include={
                "indices",
                "variables",
                "operator",
                "sample",
                "tracks",
                "error",
                "parameters",
                "withhold",
            }
        )
    elements, error = given.elements(layout, timeline), given.error_beside(timeline)
    withheld = spec.withheld.tolist() or None
    if not given.operator:
        return {
            "indices": elements.tolist(),
            "error": error or {"std": float(rms(timeline.std))},
            "withhold": withheld,
        }
    # An operator observes every quantity at the same cells, so a gap leaves out the others.
    owners = (elements if error else timeline.left) // layout.cells
    std = error.deviations(given.observable(layout).blocks_of(elements)) if error else timeline.std
    sizes = {
        name: float(rms(std[owners == k])) if k in owners else 1.0
        for k, name in enumerate(given.operator)
    }
    return {
        "operator": given.operator,
        "parameters": given.parameters,
        "indices": np.unique(elements % layout.cells).tolist() if layout.gridded else None,
        "error": error if error and not error.is_simple else {"std": sizes},
        "withhold": withheld,
        "gaps": [{"first": 1, "last": cycles, "keep": elements.tolist()}],
    }


def _twin(spec: Spec, wanted: Covariance) -> dict[str, Any]:
    """The experiment's model and network, with a truth of its own and no gaps."""
    window = wanted.window or 1
    cycles = (wanted.samples or 0) * window * 10 // 9
    every = spec.observations.every if wanted.every == spec.observations.interval else wanted.every
    truth = {
        # The errors of a variable are known only where nature has it.
        "model": None if spec.correspondence.lacking else spec.truth.model,
        "observations": None if spec.timeline else spec.truth.observations,
    }
    return {
        "seed": spec.seed,
        "cycles": cycles,
        "model": spec.model.standalone() if spec.model.named_inputs() else spec.model,
        "truth": truth,
        "observations": {"every": every, **_network(spec, cycles)},
        "method": {"name": "4dvar", "window": window} if wanted.window else "3dvar",
        "output": {"fields": ["background", "truth"], "every": window, "state": False},
    }


def _forecast_errors(twin: Spec, chunks: Iterator[dict[str, Array]]) -> Iterator[Matrix]:
    last = 0
    for chunk in chunks:
        scored = chunk["cycle"] > (twin.burn_in or 0)
        if scored.any():
            last = chunk["cycle"][-1]
            report(last / twin.length)
            yield (chunk["background"] - chunk["truth"])[scored]
    if last + twin.output.every <= twin.length:
        raise OverflowError


def _cycled_root(spec: Spec, wanted: Covariance, cycle: Cycle) -> Root:
    """An early B can throw the model off its attractor. Then another truth is tried."""
    for attempt in range(_TRUTHS):
        twin, root = parse_spec(_twin(spec, wanted) | {"seed": spec.seed ^ attempt}), None
        with contextlib.suppress(OverflowError):
            for done in range(passes := wanted.iterations or 0):
                with part(done / passes, (done + 1) / passes):
                    errors = _forecast_errors(twin, cycle(twin, root))
                    root = _sample_root(errors, spec.layout, wanted)
            assert root
            return root
    raise SpecError("estimate", "the run behind the estimate overflowed; give B another way")


def _has_functions(twin: Spec) -> bool:
    return twin.observations.has_functions or bool(twin.nature and twin.nature.name == "function")


def estimated_root(
    spec: Spec,
    wanted: Covariance,
    known: Estimates,
    cycle: Cycle,
    launching: Launching | None = None,
) -> Root:
    """Depends on the seed but not the repeat. `forecast_error` follows Yang et al. (2006): cycle
    with B, take the covariance of the forecast errors as the next B, and repeat."""
    layout = spec.layout
    twin = parse_spec(_twin(spec, wanted)) if wanted.estimate == "forecast_error" else None

    @waiting("Estimating a covariance, from a long run of the model.")
    def compute(track: Track | None = None) -> Root:
        if twin is None:
            return _sample_root(_free_run(spec, wanted, track), layout, wanted)
        return _cycled_root(spec, wanted, cycle)

    if spec.model.name == "function" or (twin and _has_functions(twin)):
        # A function has no identity that could be written down.
        return wanted.scaled(compute(), layout.blocks)
    source = twin.model_dump() if twin else [spec.seed, spec.model.standalone()]
    identity = json.dumps([source, wanted.model_dump(exclude={"scale"})])
    track = None
    if launching and isinstance(spec.model, Program):
        track = launching.climatology(json.dumps([source, wanted.samples, wanted.every]))
        identity += launching.launcher.study  # as a program can change unnoticed
    root = known.get(hashlib.sha256(identity.encode()).hexdigest(), lambda: compute(track))
    return wanted.scaled(root, layout.blocks)
