"""The systems that labs have: old libraries, poolers, TLS, proxies, pools and LaTeX."""

import contextlib
import json
import multiprocessing
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

import dacore
import dalab
from daapi.app import create_app
from dacore.figures import fonts
from dacore.summary.latex import latex_table
from dalab import serving
from dastore import outages, schema
from dastore.database import Database
from dastore.errors import SetupError
from dastore.queue import Queue
from dastore.settings import Settings
from tests.conftest import need, setting
from tests.servers import (
    BROKER,
    Postgres,
    Process,
    Server,
    free_port,
    postgres_programs,
    scratch_database,
    until,
)
from tests.test_api import SMALL
from tests.test_store import database  # noqa: F401

ROOT = Path(__file__).parents[1]


def test_the_store_on_an_old_sqlite(tmp_path):
    library = Path(setting("DALAB_TEST_OLD_SQLITE", "a folder with SQLite 3.26's library"))
    # This Python may name functions that it lacks. dalab calls none of them.
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nusual = sys.getdlopenflags()\nsys.setdlopenflags(os.RTLD_LAZY)\n"
        "import sqlite3\nsys.setdlopenflags(usual)\n"
    )
    env = os.environ | {"LD_PRELOAD": str(library / "libsqlite3.so.0"), "PYTHONPATH": str(tmp_path)}
    version = "import sqlite3; print(sqlite3.sqlite_version)"
    assert subprocess.check_output([sys.executable, "-c", version], env=env).startswith(b"3.26")
    files = [f"tests/test_{name}.py" for name in ("store", "disks", "launches")]
    chosen = "sqlite and (test_store or test_disks or lease or late) or can_remove_it"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", chosen, *files]
    done = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]


def test_a_sqlite_that_is_too_old_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 7, 17))
    with pytest.raises(SetupError, match=r"needs 3\.24 or later"):
        Database(Settings(data_dir=tmp_path))


def test_an_error_of_sql_is_no_outage(database):  # noqa: F811
    too_wide = f"SELECT {', '.join(['1'] * 3000)}"  # which both drivers call operational
    for statement in ("SELEC 1", "SELECT * FROM absent", too_wide):
        with pytest.raises(sa.exc.ProgrammingError), database.write() as connection:
            connection.exec_driver_sql(statement)
    with database.write() as connection:
        connection.exec_driver_sql("DROP TABLE tokens")
    url = database.engine.url.render_as_string(hide_password=False)
    app = create_app(Settings(database_url=url, broker_url="filesystem:///"), loopback=True)
    reply = TestClient(app, "http://localhost", raise_server_exceptions=False).get("/v1/me")
    app.state.services.database.engine.dispose()
    assert reply.status_code == 500


@contextlib.contextmanager
def pgbouncer(url, connections):
    program = need(shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin"), "pgbouncer")
    real, port = sa.make_url(url), free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "pgbouncer.ini").write_text(
            f"[databases]\n{real.database} = host={real.host} port={real.port} user={real.username}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = any\npool_mode = transaction\ndefault_pool_size = {connections}\n"
            "server_round_robin = 1\n"
        )
        user = ["-u", "nobody"] * (os.geteuid() == 0)  # it refuses to run as root
        with Process([program, *user, f"{folder}/pgbouncer.ini"], f"{folder}/log") as pooler:
            until(lambda: "listening on" in pooler.log.read_text())
            yield real.set(port=port).render_as_string(hide_password=False)


def test_behind_pgbouncer_in_transaction_mode(tmp_path):
    direct = setting("DALAB_TEST_POSTGRES_URL", "a PostgreSQL server")
    with scratch_database(direct) as own, pgbouncer(own, connections=2) as url:
        with Server(tmp_path, database_url=url) as server:
            client = server.ready(2).client()
            study = SMALL | {"repeats": 30, "tune": {"trials": 4}}
            with ThreadPoolExecutor(4) as pool:
                ended = list(pool.map(lambda _: client.submit(study).wait(100), range(4)))
            right = dacore.run_study(study).rows[0]["rmse_analysis"]
            assert [one.summary()["rmse_analysis"][0] for one in ended] == [right] * 4
            ended[0].delete()
            assert not re.search("ERROR|WARNING", server.log.read_text())
        limit = "SHOW idle_in_transaction_session_timeout"
        for database_url in (url, own):
            store = Database(Settings(database_url=database_url))
            with store.write() as connection:
                assert connection.exec_driver_sql(limit).scalar() == "10s"
            assert (store.spare_connections() is None) == (database_url == url)
            store.engine.dispose()
        with psycopg.connect(url) as stranger:
            assert stranger.execute(limit).fetchone() == ("0",)


def test_too_few_connections_are_named(caplog):
    need(postgres_programs(), "PostgreSQL's initdb")
    with Postgres() as postgres, contextlib.ExitStack() as held:
        store = Database(Settings(database_url=postgres.url))
        serving.warn_of_database(store, workers=8)
        assert not caplog.messages
        serving.warn_of_database(store, workers=160)
        assert "pgbouncer" in caplog.text
        store.engine.dispose()
        with contextlib.suppress(psycopg.OperationalError):
            while True:
                held.enter_context(psycopg.connect(postgres.url))
        with pytest.raises(outages.UNAVAILABLE) as caught:
            schema.is_empty(store)
        assert "no connection to spare" in outages.explained(caught.value)


def test_the_brokers_certificate_is_verified(tmp_path, caplog):
    need(BROKER and shutil.which("openssl"), "redis-server and openssl")
    for name in ("ours", "other"):
        files = "-keyout", tmp_path / f"{name}.key", "-out", tmp_path / f"{name}.crt"
        names = "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"
        making = "openssl req -x509 -newkey rsa:2048 -nodes -days 2"
        subprocess.run([*making.split(), *files, *names], check=True, capture_output=True)
    port, ours = free_port(), tmp_path / "ours.crt"
    options = ["--port", 0, "--tls-port", port, "--bind", "127.0.0.1", "--tls-auth-clients", "no"]
    options += ["--tls-cert-file", ours, "--tls-key-file", tmp_path / "ours.key", "--dir", tmp_path]
    url = f"rediss://127.0.0.1:{port}/0"

    def connects(url, **more):
        return Queue(Settings(broker_url=url, **more)).length() is not None

    with Process([BROKER, *options], tmp_path / "redis.log"):
        until(lambda: connects(url, broker_ca=ours))
        assert not connects(url) and "DALAB_BROKER_CA" in caplog.text
        assert not connects(url, broker_ca=tmp_path / "other.crt")
        assert not connects(url.replace("127.0.0.1", "localhost"), broker_ca=ours)
        assert not connects(f"{url}?ssl_ca_certs={tmp_path}/other.crt")
        assert connects(f"{url}?ssl_ca_certs={ours}") and connects(f"{url}?ssl_cert_reqs=none")
        with Server(tmp_path, workers=1, broker_url=url, broker_ca=ours) as server:
            assert server.ready().client().submit(SMALL).wait(60).status == "succeeded"
    for wrong in (
        {"broker_url": "redis://127.0.0.1:1", "broker_ca": ours},
        {"broker_url": url, "broker_ca": tmp_path},
    ):
        with pytest.raises(SetupError, match="DALAB_BROKER_CA"):
            Queue(Settings(**wrong))


def test_errors_and_results_can_leave_a_users_pool():
    def copied(thing):
        return pickle.loads(pickle.dumps(thing))  # noqa: S301

    typos = {"cycels": 1}, {"sweep": {"cycles": [0]}}, {"method": "letkf"}
    for typo in typos:
        with pytest.raises(dacore.SpecError) as caught:
            dacore.run_study(SMALL | typo)
        error = copied(caught.value)
        assert (type(error), str(error), vars(error)) == (
            caught.type,
            str(caught.value),
            vars(caught.value),
        )
    refusal = copied(dalab.ApiError(422, "no", [{"field": "a", "message": "b"}]))
    assert (refusal.status, str(refusal), refusal.errors[0]["field"]) == (422, "no", "a")
    result, study = dacore.run(SMALL), dacore.run_study(SMALL | {"tune": {"trials": 4}})
    frame = result.frame(3)
    assert (copied(result).frame(3).members == frame.members).all()
    assert copied(study).summary().equals(study.summary())
    with (
        multiprocessing.get_context("spawn").Pool(1) as pool,
        pytest.raises(dacore.SpecError, match="cycels"),
    ):
        pool.map_async(dacore.run, [SMALL | typos[0]]).get(100)


@pytest.mark.parametrize(
    ("found", "chosen"),
    [
        ({"python3": (3, 15), "python3.14": (3, 14), "python3.11": (3, 11)}, "python3.14"),
        ({"python3": (3, 9), "python3.13": (3, 13, "t"), "python3.12": (3, 12)}, "python3.12"),
        ({"python3": (3, 15)}, None),
    ],
)
def test_install_takes_a_python_that_has_wheels(tmp_path, found, chosen):
    for name in ("scripts/install", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tools := tmp_path / "bin").mkdir()
    for name in ("dirname", "cat", "cksum", "tr"):
        (tools / name).symlink_to(shutil.which(name))
    for name, (major, minor, *flags) in found.items():
        (tools / name).write_text(
            f"#!{sys.executable}\nimport sys\nsys.version_info, sys.abiflags = ({major}, {minor}, 0), {''.join(flags)!r}\n"
            f"exec(sys.argv[2]) if sys.argv[1] == '-c' else sys.exit('chose {name}')"
        )
        (tools / name).chmod(0o755)
    done = subprocess.run(
        [tmp_path / "scripts/install", "."],
        env={"PATH": str(tools)},
        capture_output=True,
        text=True,
    )
    assert (f"chose {chosen}" if chosen else "needs CPython 3.11 to 3.14") in done.stderr


@pytest.mark.xdist_group("server")
def test_head_and_allow(server):
    for path in ("/health", "/health/ready", "/v1/presets", "/", "/static/app.js"):
        head, get = server.http.head(path), server.http.get(path)
        assert (head.status_code, head.content) == (200, b"")
        assert head.headers["content-length"] == get.headers["content-length"]
    allowed = {
        "/health": "GET, HEAD",
        "/static/app.js": "GET, HEAD",
        "/v1/experiments": "GET, HEAD, POST",
        "/v1/experiments/a": "GET, HEAD, DELETE",
        "/v1/experiments/a/cancel": "POST",
    }
    assert {path: server.http.put(path).headers["allow"] for path in allowed} == allowed


@pytest.mark.xdist_group("server")
def test_the_compose_file(server, tmp_path):
    compose = need(shutil.which("docker-compose"), "docker-compose")
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    (tmp_path / ".env").write_text(
        "DALAB_DB_PASSWORD=a\nDALAB_LAB_DIR=/srv/lab\nDALAB_PROGRAMS=/lab/programs.yaml\n"
    )
    printed = subprocess.check_output(
        [compose, "config", "--format", "json"], cwd=tmp_path, env={"HOME": str(tmp_path)}
    )
    services = json.loads(printed)["services"]
    for service in (services["api"], services["worker"]):
        lab = service["volumes"][-1]
        assert (lab["source"], lab["target"], lab["read_only"]) == ("/srv/lab", "/lab", True)
        assert service["environment"]["DALAB_PROGRAMS"] == "/lab/programs.yaml"
        assert service["environment"]["PYTHONPATH"] == "/lab/plugins"
    check = services["api"]["healthcheck"]["test"][-1].replace("8000", str(server.port))
    subprocess.run(
        [sys.executable, "-c", check],
        env={"HTTP_PROXY": f"http://127.0.0.1:{free_port()}"},
        check=True,
    )


def test_the_tables_compile_and_fit_the_page(tmp_path, caplog):
    need(shutil.which("pdflatex"), "pdflatex")
    labels = [
        "α ≥ 1, σ² = 0.5 °C",
        "集合卡尔曼滤波",
        "Łódź, Wałęsa, Фильтр",
        "[W] 100% " + "MW" * 40,
        "e\u0301 🙂",
    ]
    fit = SMALL | {"estimate": {"rho": {"std": 1}}, "diagnostics": ["trajectory"]}
    study = fit | {"cases": [{"label": one} for one in labels], "repeats": 2}
    long = SMALL | {"sweep": {"seed": list(range(50)), "method.inflation.posterior": [1.0, 1.05]}}
    codes = [*range(0xA0, 0x250), *range(0x370, 0x400), *range(0x2000, 0x2300)]
    tables = [
        dacore.run(fit).to_latex(),
        *(dacore.run_study(one).to_latex() for one in (study, long)),
        latex_table([["a", "b"], *([chr(code), "x"] for code in codes)]),
    ]
    assert r"$\alpha$ $\geq$ 1" in tables[1] and "集合卡尔曼滤波" in caplog.text
    document = (
        "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n%s\n\\end{document}"
    )
    (tmp_path / "a.tex").write_text(document % "\n\n".join(tables), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert not re.findall("Overfull.*", done.stdout)


def test_letters_that_the_usual_font_lacks(caplog, monkeypatch, recwarn):
    import matplotlib as mpl

    shipped = [str(path) for path in Path(mpl.get_data_path(), "fonts/ttf").glob("STIXGeneral.ttf")]
    monkeypatch.setattr("matplotlib.font_manager.findSystemFonts", lambda: shipped)
    fonts._covering.cache_clear()

    def printed(label):
        study = dacore.run_study(SMALL | {"cases": [{"label": label}, {"label": "b"}]})
        return study.plot()

    assert b"STIXGeneral" in printed(
        "α \N{SCRIPT SMALL G}\N{CIRCLED LATIN CAPITAL LETTER A}"
    ).as_bytes("pdf")
    figure = printed("滤波")
    assert "滤波".encode() in figure.as_bytes("svg") and not caplog.messages
    figure.as_bytes("pdf")
    assert "U+6CE2" in caplog.text and "Save it as SVG" in caplog.text
    assert not [one for one in recwarn if "Glyph" in str(one.message)]
    fonts._covering.cache_clear()
