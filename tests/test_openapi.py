"""Generated requests meet no 5xx, and get replies that the OpenAPI document describes."""

import os
import subprocess
import sys
from pathlib import Path

from tests.servers import Server
from tests.test_datasets import WIDE
from tests.test_studies import STUDY

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_nothing(tmp_path):
    with Server(
        tmp_path, workers=1, max_runs=50, max_steps=20_000, max_memory_mb=50, max_run_seconds=2
    ) as server:
        experiment = server.ready().client().submit(STUDY).wait()
        dataset = server.http.post("/v1/datasets", content=WIDE).json()["id"]
        # Real ids for the routes that read, so that their replies are checked too.
        known = {
            "^/v1/experiments/": experiment.id,
            "^/v1/runs/": experiment.runs[0].id,
            "^/v1/datasets/": dataset,
        }
        block = '[[operations]]\ninclude-method = "GET"\ninclude-path-regex = "{}"\nparameters = {{ id = "{}" }}\n'
        # These parse a specification just as /validate does, and covering its keys is slow.
        once = '[[operations]]\ninclude-method = "POST"\ninclude-path-regex = "^/v1/experiments(/rewrite)?$"\nphases.coverage.enabled = false\n'
        (tmp_path / "schemathesis.toml").write_text(
            "".join(block.format(*pair) for pair in known.items()) + once
        )
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
        ]
        options = [
            "--checks",
            CHECKS,
            "--max-examples",
            os.environ.get("DALAB_TEST_EXAMPLES", "8"),
            "--seed",
            "1",
            "--phases",
            "examples,coverage,fuzzing",
        ]
        quiet = ["--generation-database", "none", "--suppress-health-check", "all"]
        found = subprocess.run(
            [*command, *options, *quiet], cwd=tmp_path, capture_output=True, text=True
        )
        assert found.returncode == 0, found.stdout.rpartition("FAILURES")[2][:8000]
        assert "Traceback" not in server.log.read_text()
