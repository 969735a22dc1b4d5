"""The dashboard beside a large study, a deleted dataset and a full disk."""

import pytest
from playwright.sync_api import expect

import dacore
from dastore import experiments, tables
from dastore.database import Database, to_json
from dastore.settings import Settings
from dastore.transitions import move
from tests.browsing import press, saved, visit
from tests.servers import Server
from tests.test_api import SMALL
from tests.test_disks import fill, small_disk, wide

pytestmark = pytest.mark.xdist_group("server pages")


@pytest.fixture(scope="module")
def idle(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("idle"), workers=0) as server:
        yield server


def finished(server, spec, score):
    """Without running it. Each run has the same summary, but for the `score` of its number."""
    experiment, summary = server.client().submit(spec), dacore.run(SMALL).summary
    with Database(Settings(data_dir=server.folder / "data dir")).write() as connection:
        serial = experiments.find(connection, experiment.id).serial
        for run in move(connection, serial, "queued", "succeeded"):
            own = tables.runs.update().filter_by(experiment=serial, number=run.number)
            connection.execute(
                own.values(summary=to_json(summary | {"rmse_analysis": score(run.number)}))
            )
    return experiment


def test_a_long_summary_comes_in_pages_that_the_server_sorts(browser, idle):
    study = finished(
        idle, SMALL | {"sweep": {"seed": list(range(2100))}}, lambda k: 1 + abs(k - 1500)
    )
    with visit(browser, study.url) as page:
        first = page.locator("tbody tr").first
        expect(page.get_by_text("Rows 1 to 1,000 of 2,100, the best first")).to_be_visible()
        expect(first).to_contain_text("1500")
        page.locator("th button", has_text="seed").click()
        expect(first.locator("td").nth(2)).to_have_text("0")
        page.locator("th button", has_text="seed").click()
        expect(first).to_contain_text("2099")
        press(page, "Later rows")
        expect(first).to_contain_text("1099")
        expect(page.get_by_text("Rows 1,001 to 2,000 of 2,100.")).to_be_visible()


def test_a_print_says_which_letters_it_lacks(browser, idle):
    cases = [{"label": "\U00013000"}, {"label": "\U000e0100\U00030000"}]
    with visit(browser, finished(idle, SMALL | {"cases": cases}, lambda k: 1 + k).url) as page:
        saved(page, "PDF for print")
        expect(page.locator("#notice")).to_contain_text("print as boxes")


def test_deleting_a_dataset_offers_to_remove_what_remains(browser, idle, tmp_path):
    client = idle.client()
    given = {"observations": {"file": str(wide(tmp_path))}, "initial": {"mean": [1, 2, 20]}}
    client.submit(SMALL | given | {"cycles": None, "name": "Patients"})
    with visit(browser, f"{idle.url}/#/datasets") as page:
        page.on("dialog", lambda dialog: dialog.accept())
        press(page, "Delete")
        expect(page.get_by_role("link", name="Patients")).to_be_visible()
        press(page, "Delete these too, and the file")
        expect(page.get_by_text("with the experiments that used it")).to_be_visible()
    assert client.list(text="Patients") == []


def test_every_page_says_that_the_disk_is_full(browser, tmp_path):
    with small_disk(tmp_path / "data dir", 40) as data, Server(tmp_path, workers=0) as server:
        fill(data)
        with visit(browser, f"{server.url}/#/presets") as page:
            expect(page.locator("#server-notice")).to_contain_text("disk is full")
