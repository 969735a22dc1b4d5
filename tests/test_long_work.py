"""Whatever runs long shows progress, can be interrupted, gives way, and is in the estimate."""

import json
import signal
import subprocess
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

import dacore
from dacore import waits
from dacore.driver.free_runs import path_of
from dacore.driver.replay import Replay
from dacore.driver.run import Run
from dacore.experiment.context import LOCAL
from dacore.experiment.spec import parse_spec
from dacore.models import MODELS
from dacore.study.stored import Outline
from tests import typed
from tests.servers import DALAB, Server, environment, numbers_of, until
from tests.test_api import SMALL
from tests.test_classic_models import SMALL_OCEAN

CLIMATE = {"estimate": "climatology", "samples": 10**6, "every": 9000}
CYCLED = {"estimate": "forecast_error", "samples": 10**6, "iterations": 100}
WINDOW = {"window": 2000, "quasi_static": True}
# Each would take a minute or more, without a place for a checkpoint.
LONG = {
    "window": {"cycles": 2000, "method": {"name": "4dvar", **WINDOW}},
    "climatology": {"method": {"name": "3dvar", "background": CLIMATE}},
    "interval": {"cycles": 2, "observations": {"every": 2 * 10**9}},
    "spin-up": {"truth": {"spinup_steps": 5 * 10**9}},
    "cycled estimate": {"method": {"name": "3dvar", "background": CYCLED}},
    "noisy interval": {"model": {"name": "lorenz63", "noise": {"std": 0.01}}, "cycles": 2, "observations": {"every": 2 * 10**9}},
    "esmda": {"cycles": 5000, "method": {"name": "esmda", "members": 300, "iterations": 1000}},
    "ienks": {"cycles": 3, "observations": {"every": 10**6}, "method": {"name": "ienks", "iterations": 1000}},
}  # fmt: skip


@pytest.mark.parametrize("name", LONG)
def test_it_is_in_the_estimate_and_moves_on_and_can_be_interrupted(name):
    spec, shares = SMALL | LONG[name], set()
    assert Outline(spec, LOCAL, is_timed=True).seconds > 30

    def check():
        wait = waits.outermost_wait(threading.get_ident())
        shares.add(wait.share if wait else 0)
        if len(shares) > 4:
            raise CancelledError

    with pytest.raises(CancelledError), waits.interruptible(check):
        list(Run(parse_spec(spec)).blocks())
    assert max(shares) < 1


def test_an_estimate_that_runs_share_counts_once():
    spec = SMALL | LONG["climatology"]
    one, many = (
        Outline(spec | more, LOCAL, is_timed=True).seconds
        for more in ({}, {"repeats": 3, "sweep": {"method.background.scale": [1, 2]}})
    )
    assert many == pytest.approx(one, rel=0.01)


@pytest.mark.parametrize(
    "model",
    ["lorenz96", "kuramoto_sivashinsky", SMALL_OCEAN, typed.LORENZ63],
    ids=["lorenz96", "spectral", "ocean", "typed"],
)
def test_the_stretches_of_a_long_forecast_change_no_bit(model):
    model = MODELS.parse(model if isinstance(model, dict) else {"name": model})
    random = np.random.default_rng(0)
    x = np.array(model.first_state(random))[:, None].repeat(8, axis=1)
    piece = 2**22 // x.size // 3 + 7
    whole, pieces = (
        path_of(model.dynamics(8), x.copy(), np.array(steps), random)[-1]
        for steps in ([4 * piece], [piece] * 4)
    )
    assert np.isfinite(whole).all() and (whole == pieces).all()


def test_an_interrupted_replay_gives_the_right_frames_afterwards():
    spec = parse_spec(SMALL | {"cycles": 3, "observations": {"every": 3 * 10**6}})
    replay, right = Replay(spec), Replay(spec).frames(2)[0]
    before = replay.run.nature.x.copy()

    def check():
        if (replay.run.nature.x != before).any():
            raise CancelledError

    with pytest.raises(CancelledError), waits.interruptible(check):
        replay.frames(2)
    np.testing.assert_array_equal(replay.frames(2)[0].members, right.members)


@pytest.mark.parametrize("repeats", [1, 2])
def test_ctrl_c_ends_a_spin_up(tmp_path, repeats):
    (path := tmp_path / "spec.json").write_text(
        json.dumps(SMALL | LONG["spin-up"] | {"repeats": repeats})
    )
    with subprocess.Popen(
        [*DALAB, "run", path],
        stderr=subprocess.PIPE,
        text=True,
        env=environment(),
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job ignores it
    ) as process:
        try:
            assert any("Spinning up" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 130
        finally:
            process.kill()


def test_a_long_wait_says_how_much_is_left(caplog, monkeypatch):
    monkeypatch.setattr(waits, "_REMINDERS", (0.1, 0.1))
    with waits.waiting("Counting."), waits.part(0.5, 1):
        waits.report(0.5)
        until(lambda: len(caplog.messages) > 1)
    assert caplog.messages[0] == "Counting." and "75% done, and about" in caplog.messages[1]


def test_short_runs_pass_any_number_of_runs_that_cannot_pause(tmp_path):
    with Server(tmp_path, workers=1) as server:
        client, held = server.ready().client(), []
        pool = [process.pid for process in server.named("daworker")]
        for name in ("window", "climatology", "interval", "spin-up"):
            held.append(client.submit(SMALL | LONG[name] | {"repeats": 2}))
            until(lambda: held[-1].refresh().progress > 0 and held[-1].data["activity"])
        short = client.submit(SMALL).wait(60).runs[0]
        assert numbers_of(short.summary) == numbers_of(dacore.run(SMALL).summary)
        assert [one.refresh().data["runs"]["running"] for one in held] == [1, 1, 1, 0]
        assert [one.runs[0].data["attempts"] for one in held[:3]] == [1, 1, 1]
        for one in held[1:]:
            one.cancel()
        before = held[0].refresh().progress
        assert client.submit(SMALL).wait(60).status == "succeeded"
        until(lambda: held[0].refresh().progress > before)
        assert held[0].runs[0].data["attempts"] == 1
        assert [process.pid for process in server.named("daworker")] == pool
        assert server.stop() == 0
        assert "Traceback" not in server.log.read_text()


def test_a_short_run_passes_a_long_launch(bench, tmp_path):
    programs = tmp_path / "programs.yaml"
    sleeper = {
        "command": ["sh", "-c", "sleep 200", "{input}", "{output}"],
        "variables": ["x"],
        "dt": 1,
    }
    programs.write_text(json.dumps({"sleeper": sleeper}))
    with Server(tmp_path, workers=1, programs=programs) as server:
        client = server.ready().client()
        spec = {"model": {"name": "program", "program": "sleeper"}, "truth": {"initial_state": [1]}}
        slow = client.submit(
            SMALL
            | spec
            | {
                "observations": {"every": 1, "error": {"std": 1}},
                "initial": {"covariance": {"std": 1}},
            }
        )
        until(lambda: server.named("200"))
        assert client.submit(SMALL).wait(100).status == "succeeded"
        assert slow.refresh().status == "running"
