"""In namespaces of its own: a server, and two hosts that each have a network and folders of their
own. One is cut off while it holds a launch, and the other finishes the run."""

import os
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import dacore
from tests.programs import BASE, Bench
from tests.servers import DALAB, Postgres, Process, Redis, Server, environment, until

assert Path("/proc/self/ns/net").readlink() != Path(f"/proc/{os.getppid()}/ns/net").readlink()
SPEC = BASE | {"model": {"name": "program", "program": "ring"}}
# A host mounts its own disk, waits for its network, and then starts its worker.
BOOT = """mount -t tmpfs disk "$DALAB_WORK_DIR"; hostname {name}; touch {folder}/{name}.up
until ip address add 10.0.{number}.2/24 dev wire 2>/dev/null; do sleep 0.05; done
ip link set wire up; ip link set lo up; exec "$@"
"""


def ip(*words):
    subprocess.run(["ip", *map(str, words)], check=True)


def host(name, number):
    here = {"database_url": cluster.url, "broker_url": broker.url}
    remote = {key: url.replace("127.0.0.1", f"10.0.{number}.1") for key, url in here.items()}
    script = BOOT.format(name=name, number=number, folder=folder)
    command = ["unshare", "--net", "--mount", "--uts", "sh", "-ec", script, "sh"]
    command += [*DALAB, "worker", "--workers", 1]
    process = Process(command, f"{folder}/{name}.log", environment(**shared, **remote))
    until(Path(folder, f"{name}.up").exists)
    ip("link", "add", name, "type", "veth", "peer", "name", "wire", "netns", process.popen.pid)
    ip("address", "add", f"10.0.{number}.1/24", "dev", name)
    ip("link", "set", name, "up")
    return process


def hosts_of(run, status):
    items = run.launches()["items"]
    return {one["worker"].split(":")[0]: one["member"] for one in items if one["status"] == status}


ip("link", "set", "lo", "up")
with (
    tempfile.TemporaryDirectory() as folder,
    Postgres(on_network=True) as cluster,
    Redis(folder, on_network=True) as broker,
):
    bench = Bench(folder)
    bench.work.mkdir()
    programs = bench.register(ring=bench.keys("netcdf"))
    shared = {"programs": programs, "work_dir": bench.work, "lease_seconds": 4}
    bench.rules(
        {"member": -1, "feedback": 0.1},
        {"step": 2, "until": "go", "feedback": 0.1},
        {"feedback": 0.1},
    )
    with (
        Server(folder, 0, database_url=cluster.url, broker_url=broker.url, **shared) as server,
        host("north", 1),
        host("south", 2),
    ):
        experiment = server.ready(2).client().submit(SPEC)
        (run,) = experiment.runs
        until(lambda: len([line for line in bench.journal(step=2) if line["member"] >= 0]) == 2)
        lost = hosts_of(run, "running")["south"]
        assert not any(bench.work.glob("*/launch"))  # the hosts' folders are their own
        ip("link", "set", "south", "down")
        Path(folder, "go").touch()
        assert experiment.wait(90).status == "succeeded" and set(hosts_of(run, "done")) == {"north"}
        counts = Counter((line["member"], line["step"]) for line in bench.journal())
        assert [key for key, count in counts.items() if count > 1] == [(lost, 2)], counts
        ip("link", "set", "south", "up")
        server.ready(2)
        analysis = run.to_xarray()["analysis"]
    os.environ["DALAB_PROGRAMS"] = str(programs)
    np.testing.assert_array_equal(analysis, dacore.run(SPEC).arrays["analysis"])
