"""Full disks, large deletions, and what remains of a deleted file."""

import contextlib
import os
import shutil
import sqlite3
import subprocess

import pytest
import sqlalchemy as sa

import dalab
from dastore import datasets, disk, experiments, leases, removal, runs, tables, transitions, upkeep
from dastore.errors import NotFound
from dastore.tokens import User
from tests.conftest import need
from tests.servers import DALAB, Server, environment, until
from tests.test_api import ENDLESS, SMALL
from tests.test_datasets import WIDE
from tests.test_store import database, submit, work_off  # noqa: F401

ADA = User("ada", admin=False)
BULKY = {"model": "lorenz96", "method": "3dvar", "cycles": 20_000}  # 25 MB


@contextlib.contextmanager
def small_disk(folder, megabytes):
    folder.mkdir()
    mounting = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    is_mounted = (
        shutil.which("mount") and subprocess.run(mounting, capture_output=True).returncode == 0
    )
    need(is_mounted, "the right to mount a tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    with contextlib.suppress(OSError), (folder / "another program's").open("ab", 0) as file:
        while True:
            file.write(bytes(2**16))


def count(database, table):  # noqa: F811
    with database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def test_cancel_delete_and_prune_work_on_a_full_disk(tmp_path):
    with small_disk(tmp_path / "data dir", 110) as data, Server(tmp_path, workers=1) as server:
        client = server.ready().client()
        first, second = (client.submit(BULKY | {"seed": seed}).wait() for seed in (0, 1))
        endless, queued = client.submit(ENDLESS), client.submit(ENDLESS | {"repeats": 3000})
        assert (data / "dalab.db-reserve").stat().st_size == disk.RESERVE
        fill(data)
        ready = server.http.get("/health/ready")
        assert (ready.status_code, ready.json()["disk_full"]) == (503, True)
        assert "disk is full" in server.http.get("/v1/me").json()["notice"]
        for refused in (lambda: client.submit(SMALL), lambda: client.upload(wide(tmp_path))):
            with pytest.raises(dalab.ApiError, match="disk is full; delete experiments"):
                refused()
        until(lambda: "room" in (queued.refresh().data["activity"] or ""))
        assert endless.cancel().status == queued.cancel().status == "cancelled"
        first.delete()
        pruned = server.cli("prune", "--older-than", 0)
        assert pruned.returncode == 0, pruned.stderr
        assert not second.runs[0].refresh().data["has_output"]
        assert server.http.get("/health/ready").json()["disk_full"] is False
        assert client.submit(BULKY).wait(100).runs[0].to_xarray().sizes["time"] == 20_000


def test_output_that_outgrows_the_disk_waits_for_room(tmp_path):
    with small_disk(tmp_path / "data dir", 66), Server(tmp_path, workers=1) as server:
        client = server.ready().client()
        first, second = client.submit(BULKY).wait(), client.submit(BULKY)
        until(lambda: "room" in (second.refresh().data["activity"] or ""))
        first.delete()
        assert second.wait(100).runs[0].to_xarray().sizes["time"] == 20_000


def wide(folder):
    (folder / "wide.csv").write_text(WIDE)
    return folder / "wide.csv"


@pytest.mark.parametrize("is_full_at_first", [True, False])
def test_a_full_cache_fails_no_run(tmp_path, is_full_at_first):
    from dacore.compiler.cache import cache_directory

    with small_disk(tmp_path / "cache", 200) as cache:
        kernels = cache / cache_directory().name
        shutil.copytree(cache_directory(), kernels, ignore=_generated_or_large)
        program = f"""
import pathlib, dacore
from dacore.compiler.cache import cache_directory
from tests.test_disks import fill
if not {is_full_at_first}:
    cache_directory()
fill(pathlib.Path({str(cache)!r}))
print(dacore.run({{"model": "lorenz96", "method": "free_run", "cycles": 5}}).summary["cycles"])
"""
        if is_full_at_first:
            fill(cache)
        env = environment(cache_dir=cache)
        assert subprocess.check_output([DALAB[0], "-c", program], env=env) == b"5\n"


def _generated_or_large(folder, names):
    """Enough is copied to save most of the compiling."""
    return [
        name
        for name in names
        if name.startswith(("dalab_equations", "_assimilate")) or name.endswith(".spinup")
    ]


def with_chunks(database, number, size):  # noqa: F811
    experiment = submit(database, "ada")
    claim = leases.claim(database, "one", 60)
    for k in range(number):
        leases.save(database, claim.serial, claim.leases[0], "code", bytes([k]), os.urandom(size))
    return experiment, claim


@pytest.mark.parametrize("verb", ["delete", "cancel"])
def test_much_output_goes_in_steps_that_others_can_finish(database, monkeypatch, verb):  # noqa: F811
    experiment, claim = with_chunks(database, 12, 1000)
    monkeypatch.setattr(removal, "_MOST_BYTES", 3500)
    monkeypatch.setattr(transitions, "_SWEEP_SECONDS", 0)
    getattr(transitions, verb)(database, experiment, ADA)
    assert not leases.save(database, claim.serial, claim.leases[0], "code", b"late", b"late")
    assert len(experiments.listing(database, None, 9)) == (verb == "cancel")
    assert sum(upkeep.counts(database)[1].values()) == (verb == "cancel")
    left = []
    sa.event.listen(
        database.engine,
        "commit",
        lambda c: left.append(len(c.execute(sa.select(tables.chunks.c.number)).all())),
    )
    removal.sweep(database)
    assert left[:4] == [9, 6, 3, 0] and count(database, tables.experiments) == (verb == "cancel")


def test_a_retry_meets_no_output_that_is_still_to_be_removed(database, monkeypatch):  # noqa: F811
    experiment, _ = with_chunks(database, 3, 10)
    monkeypatch.setattr(transitions, "_SWEEP_SECONDS", 0)
    transitions.cancel(database, experiment, ADA)
    transitions.retry(database, experiment, ADA, 10)
    work_off(database)
    removal.sweep(database)
    (chunk,) = runs.output(database, runs.get(database, f"{experiment}-0"))
    assert len(chunk["cycle"]) == 40 and count(database, tables.chunks) == 1


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_deleted_output_does_not_pass_through_the_journal(database):  # noqa: F811
    experiment, _ = with_chunks(database, 20, 2**20)
    with contextlib.closing(sqlite3.connect(database.engine.url.database)) as other:
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    transitions.delete(database, experiment, ADA)
    removal.sweep(database)
    assert count(database, tables.chunks) == 0 and database.disk.journal.stat().st_size < 2**20


def test_a_deleted_file_goes_with_its_last_experiment(database):  # noqa: F811
    dataset = datasets.add(database, "ada", "a", WIDE.encode())["id"]
    given = {"observations": {"dataset": dataset}, "initial": {"mean": [1, 2, 20]}, "cycles": None}
    first, second = (submit(database, "ada", seed=seed, **given) for seed in (0, 1))
    datasets.delete(database, dataset, ADA)
    transitions.delete(database, first, ADA)
    assert [one["id"] for one in datasets.uses(database, dataset)["experiments"]] == [second]
    transitions.delete(database, second, ADA)
    with pytest.raises(NotFound, match="nothing of the dataset"):
        datasets.uses(database, dataset)
    unused = datasets.add(database, "ada", "b", WIDE.encode())["id"]
    with database.read() as connection:
        packed = connection.scalar(sa.select(tables.datasets.c.data))
    datasets.delete(database, unused, ADA)
    assert count(database, tables.datasets) == 0
    if database.is_sqlite:
        database.engine.dispose()
        assert packed[-60:] not in (database.disk.folder / "a.db").read_bytes()


def test_a_user_is_told_what_remains_and_can_remove_it(tmp_path):
    with Server(tmp_path, workers=0) as server:
        tokens = {
            name: server.cli("token", "create", name).stdout.strip() for name in ("ada", "bob")
        }
        ada, bob = (server.client(token) for token in tokens.values())
        dataset = ada.upload(wide(tmp_path))["id"]
        copy = bob.upload(wide(tmp_path))["id"]
        spec = SMALL | {
            "observations": {"dataset": dataset},
            "initial": {"mean": [1, 2, 20]},
            "cycles": None,
        }
        own, other = ada.submit(spec), bob.submit(spec)
        told = server.cli("delete-dataset", dataset, "--token", tokens["ada"]).stderr
        assert all(word in told for word in (own.id, other.id, copy, "--with-experiments"))
        with pytest.raises(dalab.ApiError, match="experiments of bob use it"):
            ada.delete_dataset(dataset, with_experiments=True)
        assert len(ada.list()) == 2
        other.delete()
        ada.delete_dataset(dataset, with_experiments=True)
        assert ada.list() == []
        with pytest.raises(dalab.ApiError, match="nothing of the dataset"):
            ada.dataset_uses(dataset)


def test_a_folder_on_nfs_is_noticed(tmp_path):
    mounts = tmp_path / "mounts"
    mounts.write_text(
        f"/dev/a / ext4 rw 0 0\nfiler:/h {tmp_path}/my\\040home nfs4 rw 0 0\n"
        f"/dev/b {tmp_path}/my\\040home/scratch xfs rw 0 0\n"
    )
    folders = "my home/data", "my home/scratch/data", "my homework"
    found = [disk.shared_file_system(tmp_path / one, mounts) for one in folders]
    assert found == ["nfs4", None, None]
