import importlib
import importlib.util
import os
import shutil
from pathlib import Path

import pytest

from tests.programs import Bench
from tests.servers import Server

# The first takes a quarter less time.
BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    lines = Path(__file__).with_name("slow.txt").read_text().splitlines()
    slow = {f"tests/{line}" for line in lines if line and not line.startswith("#")}
    for item in items:
        if item.nodeid.partition("@")[0] in slow:
            item.add_marker("slow")


def need(thing, what):
    """Skip for want of `thing`, unless every test is meant to run."""
    if not thing:
        (pytest.fail if os.environ.get("DALAB_TEST_SKIP_NOTHING") else pytest.skip)(f"needs {what}")
    return thing


def library(name):
    """One that `./check` does not install."""
    need(importlib.util.find_spec(name), name)
    return importlib.import_module(name)


def setting(name, what):
    return need(os.environ.get(name), f"{name}, {what}")


@pytest.fixture
def reference_folder():
    return Path(setting("DALAB_TEST_REFERENCE", "a folder of other programs' analyses"))


@pytest.fixture
def data_folder():
    return Path(setting("DALAB_TEST_DATA", "a folder of DART and L63-DAS files"))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), broker=False) as running:
        yield running.ready()
        assert running.stop() == 0
        assert "Traceback" not in running.log.read_text()


@pytest.fixture
def client(server):
    with server.client() as opened:
        yield opened


@pytest.fixture
def bench(tmp_path, monkeypatch):
    bench = Bench(tmp_path)
    monkeypatch.setenv("DALAB_WORK_DIR", str(bench.work))
    monkeypatch.delenv("DALAB_PROGRAMS", raising=False)
    return bench


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        if firefox := os.environ.get("DALAB_TEST_FIREFOX"):
            folder = tmp_path_factory.mktemp("downloads")
            settings = {"browser.download.dir": str(folder), "browser.download.folderList": 2}
            launched = driver.firefox.launch(
                channel="moz-firefox",
                executable_path=firefox,
                downloads_path=folder,
                firefox_user_prefs=settings,
            )
            launched.downloads = folder
            yield launched
            return
        own = driver.chromium.executable_path
        found = [shutil.which(name) for name in BROWSERS]
        path = need(
            next(filter(None, [*found, Path(own).exists() and own]), None),
            "a browser: install Chromium",
        )
        yield driver.chromium.launch(executable_path=path, args=["--enable-unsafe-swiftshader"])


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("site"), workers=1) as server:
        yield server
