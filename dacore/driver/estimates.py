"""Covariances estimated from a free run, or from the forecast errors of a cycled one."""

import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from dacore.driver.nature import attractor_states, check_stable, path_of
from dacore.driver.streams import ESTIMATION, Streams
from dacore.errors import SpecError
from dacore.kernels.arrays import Array, Matrix
from dacore.kernels.roots import Root, circulant_skyline, dense_skyline, factorise
from dacore.methods.parts.localization import Localization
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout
from dacore.spec.spec import Spec, parse_spec

_SAMPLE_BYTES = 2**23
_REMEMBERED = 16

# cycle(spec, B^1/2) runs a twin experiment, and yields its output a block at a time.
Cycle = Callable[[Spec, Root | None], Iterator[dict[str, Array]]]


class Estimates:
    """Remembers estimates, so that the runs of a study share them. A server also stores them."""

    def __init__(self) -> None:
        self._known: OrderedDict[str, Root] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, key: str, compute: Callable[[], Root]) -> Root:
        with self._lock:
            root = self._known.pop(key) if key in self._known else self.fetch(key, compute)
            self._known[key] = root
            if len(self._known) > _REMEMBERED:
                self._known.popitem(last=False)
            return root

    def fetch(self, key: str, compute: Callable[[], Root]) -> Root:
        return compute()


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
    ring = np.ones(layout.cells)
    if wanted.half_width:
        ring = Localization(half_width=wanted.half_width).compiled(layout).ring[: layout.cells]
        spectrum = np.fft.rfft(ring).real
        if spectrum.min() < 0:  # a taper that meets itself around the ring
            ring = np.fft.irfft(np.maximum(spectrum, 0), layout.cells)
    if wanted.homogeneous:
        power = squares - np.abs(np.fft.rfft(total.reshape(fields))) ** 2 / count
        bands = np.fft.irfft(power, layout.cells) * ring / (layout.cells * (count - 1))
        reach = np.flatnonzero(ring[: layout.cells // 2 + 1])[-1]
        root = circulant_skyline([(band[: reach + 1], layout.cells) for band in bands])
    else:
        cell = np.arange(layout.size) % layout.cells
        covariance = (squares - np.outer(total, total) / count) / (count - 1)
        root = dense_skyline(covariance * ring[cell[:, None] - cell])
    factorise(root)
    return root


def _free_run(spec: Spec, wanted: Covariance) -> Iterator[Matrix]:
    random, samples = Streams.of(spec.seed, ESTIMATION).truth, wanted.samples or 0
    x, model = attractor_states(spec.model, 1, random), spec.model.dynamics()
    rows = max(_SAMPLE_BYTES // x.nbytes, 1)
    for first in range(0, samples, rows):
        yield path_of(model, x, np.full(min(rows, samples - first), wanted.every), random)
        check_stable(x, "the free run for the estimate")


def _twin(spec: Spec, wanted: Covariance) -> dict[str, Any]:
    """The experiment's model and network, with a truth of its own and no gaps."""
    layout, own = spec.model.layout(), spec.observations
    elements, error = own.elements(layout, spec.timeline), own.error
    if error is None and spec.timeline:
        error = Covariance(std=float(np.sqrt(np.mean(spec.timeline.std**2))))
    window = wanted.window or 1
    return {
        "seed": spec.seed,
        "cycles": (wanted.samples or 0) * window * 10 // 9,
        "model": spec.model,
        "truth": {"model": spec.truth.model},
        "observations": {"every": wanted.every, "indices": elements.tolist(), "error": error},
        "method": {"name": "4dvar", "window": window} if wanted.window else "3dvar",
        "output": {"fields": ["background", "truth"], "every": window},
    }


def _forecast_errors(twin: Spec, chunks: Iterator[dict[str, Array]]) -> Iterator[Matrix]:
    last = 0
    for chunk in chunks:
        scored = chunk["cycle"] > (twin.burn_in or 0)
        if scored.any():
            last = chunk["cycle"][-1]
            yield (chunk["background"] - chunk["truth"])[scored]
    if last + twin.output.every <= twin.length:
        raise SpecError("estimate", "the run behind the estimate overflowed; give B another way")


def estimated_root(spec: Spec, wanted: Covariance, known: Estimates, cycle: Cycle) -> Root:
    """Depends on the seed but not the repeat. `forecast_error` follows Yang et al. (2006): cycle
    with B, take the covariance of the forecast errors as the next B, and repeat."""
    layout = spec.model.layout()
    twin = parse_spec(_twin(spec, wanted)) if wanted.estimate == "forecast_error" else None

    def compute() -> Root:
        if twin is None:
            return _sample_root(_free_run(spec, wanted), layout, wanted)
        root = None
        for _ in range(wanted.iterations or 0):
            root = _sample_root(_forecast_errors(twin, cycle(twin, root)), layout, wanted)
        assert root
        return root

    if spec.model.name == "function":  # it has no identity that could be written down
        return wanted.scaled(compute(), layout.blocks)
    source = twin.model_dump() if twin else [spec.seed, spec.model.model_dump()]
    identity = json.dumps([source, wanted.model_dump(exclude={"scale"})])
    root = known.get(hashlib.sha256(identity.encode()).hexdigest(), compute)
    return wanted.scaled(root, layout.blocks)
