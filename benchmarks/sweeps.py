"""What the largest sweeps cost the API, and how it answers others meanwhile."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.load import peak
from tests.servers import Server


def _grid(path, points):
    ticks = [1 + i / 1000 for i in range(points // 100)]
    return {
        "model": "lorenz96",
        "method": "etkf",
        "sweep": {path: ticks, "seed" if "method" in path else "cycles": list(range(20, 120))},
    }


def measure():
    table = [
        ["grid over", "points", "validated in, s", "API memory, MB", "slowest other answer, s"]
    ]
    for name, path in (("the method", "method.inflation.prior"), ("the model", "model.forcing")):
        for points in (2_000, 50_000):
            with tempfile.TemporaryDirectory() as folder, Server(folder, workers=1) as server:
                client, (api,) = server.client(), server.named("daapi")
                client.validate(_grid(path, 100))
                before, started, slowest = peak(api), time.monotonic(), 0.0
                with ThreadPoolExecutor(1) as pool:
                    asked = pool.submit(client.validate, _grid(path, points))
                    while not asked.done():
                        waited = server.http.get("/v1/experiments").elapsed.total_seconds()
                        slowest = max(slowest, waited)
                        time.sleep(0.05)
                assert asked.result()["runs"] == points
                spent = time.monotonic() - started
                table.append(
                    [
                        name,
                        f"{points:,}",
                        f"{spent:.1f}",
                        f"{peak(api) - before:.0f}",
                        f"{slowest:.2f}",
                    ]
                )
    yield table
