"""The form, the list and the presets: nothing typed is lost, and what is sent is what is shown."""

import re

import pytest
from playwright.sync_api import expect

from tests.browsing import field, press, submitted_by, type_in, visit
from tests.servers import Server
from tests.test_api import SMALL

pytestmark = pytest.mark.xdist_group("form")


def handed(page, yaml):
    press(page, "YAML")
    page.get_by_label("The specification as YAML").fill(yaml)
    press(page, "Form")


@pytest.mark.main_path
def test_text_that_cannot_be_read_outlasts_back_and_reload(browser, site):
    texts = {
        "model.equations": "x = -y - z\ny  x + a * y\nz = b",
        "sweep.0.values": "4, 8, [16",
        "cases.1.method.members": "1O",
    }
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        type_in(page, {"model.name": "equations"})
        press(page, "Add a method")
        press(page, "Sweep a setting")
        type_in(page, {"sweep.0.key": "observations.every"} | texts)
        page.get_by_role("link", name="Localisation").click()
        expect(field(page, "model.name")).to_have_value("lorenz96")
        for come_back in (page.go_back, page.reload):
            come_back()
            for id, text in texts.items():
                expect(field(page, id)).to_have_value(text)
                expect(field(page, f"{id}-error")).not_to_be_empty()
        type_in(page, {"model.name": "lorenz63"})
        page.reload()
        type_in(page, {"model.name": "equations"})
        expect(field(page, "model.equations")).to_have_value(texts["model.equations"])
        press(page, "Run experiment")
        expect(field(page, "model.equations")).to_be_focused()


@pytest.mark.main_path
def test_methods_are_compared_in_rows_that_show_their_own_settings(browser, site):
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        type_in(
            page,
            {
                "method.recommended": False,
                "method.members": "5",
                "method.inflation.posterior": "1.1",
            },
        )
        for _ in range(2):
            press(page, "Add a method")
        expect(field(page, "method.name")).to_be_hidden()
        expect(field(page, "cases.2.method.members")).to_have_value("5")
        press(page, "Sweep a setting")
        type_in(
            page,
            {
                "sweep.0.key": "observations.every",
                "sweep.0.values": "4, 8, 16",
                "observations.every": "2",
            },
        )
        expect(field(page, "observations.every-note")).to_contain_text("no effect")
        expect(field(page, "name")).to_have_attribute(
            "placeholder", "etkf, enkf, denkf on lorenz63"
        )
        experiment = submitted_by(page, site, "Run experiment")
        expect(page.get_by_role("heading", level=1)).to_have_text(
            re.compile(r"#\d+ etkf, enkf, denkf on lorenz63")
        )
    specs = [run.spec for run in experiment.runs]
    assert [(s["method"]["name"], s["observations"]["every"]) for s in specs] == [
        (name, every) for name in ("etkf", "enkf", "denkf") for every in (4, 8, 16)
    ]
    assert {(s["method"]["members"], s["method"]["inflation"]["posterior"]) for s in specs} == {
        (5, 1.1)
    }


def test_a_method_above_the_rows_says_which_of_them_use_it(browser, site):
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        handed(
            page,
            "{model: lorenz63, method: {name: etkf, members: 5, rotate: true}, cases: [{method: etkf}, {method: enkf}]}",
        )
        expect(field(page, "method.members-note")).to_have_text("This holds only for row 1 (etkf).")
        expect(field(page, "cases.0.method.members")).to_have_attribute("placeholder", "5")
        expect(field(page, "cases.1.method.members")).to_have_attribute("placeholder", "20")
        expect(field(page, "cases.0.method.rotate")).to_be_checked()
        press(page, "Remove this row")
        expect(field(page, "method.members-note")).to_contain_text("no effect")


def test_an_error_stands_at_the_row_that_caused_it(browser, site):
    def assert_only_error(id, words):
        expect(field(page, f"{id}-error")).to_contain_text(words)
        expect(page.locator("[aria-invalid]")).to_have_count(1)

    with visit(browser, f"{site.url}/#/new?example=compare", [422]) as page:
        type_in(page, {"cases.0.method.members": "1"})
        assert_only_error("cases.0.method.members", "greater than or equal to 2")
        expect(page.get_by_role("status")).to_contain_text("“members” of row 1 (etkf)")
        type_in(page, {"cases.0.method.members": ""})
        press(page, "Sweep a setting")
        for key, values, words in [
            ("observations.every", "[4 8 16]", "put commas between the values: 4, 8, 16"),
            ("observations.every", "4, 0", "observations.every = 0"),
            ("observations.error.std", "0,5, 1,5", "write 0.5"),
            ("method.members", "5, 10", "In row 2 (3dvar)"),
        ]:
            type_in(page, {"sweep.0.key": key, "sweep.0.values": values})
            assert_only_error("sweep.0.values", words)
        press(page, "Remove this sweep")
        press(page, "Show all settings")
        over = "method.inflation.posterior: [1, 1.3]"
        type_in(page, {"tune.over": over})
        assert_only_error("tune.over", "Give each row its own")
        type_in(page, {"tune.over": "", "cases.0.over": over})
        expect(page.get_by_role("status")).to_contain_text("12 runs and")
        expect(field(page, "cases.0.method.inflation.posterior")).to_have_attribute(
            "placeholder", "tuned"
        )
        type_in(page, {"cases.0.method.inflation.posterior": "1.1"})
        expect(field(page, "cases.0.method.inflation.posterior-note")).to_contain_text(
            "search starts"
        )
        handed(page, "{model: lorenz63, cases: [{method: etkf}, {method: 3D-Var}]}")
        assert_only_error("cases.1.method.name", "3dvar")
        handed(page, "{model: lorenz63, cases: [etkf, 3dvar]}")
        expect(page.get_by_role("status")).to_contain_text("such as {method: etkf}")


def test_a_parameter_of_typed_equations_is_defined_beside_them(browser, site):
    with visit(browser, f"{site.url}/#/new", [422]) as page:
        type_in(
            page,
            {"model.name": "equations", "model.parameters": "", "model.equations": "x: -a * x"},
        )
        expect(field(page, "model.equations-error")).to_contain_text("'a'")
        type_in(page, {"model.parameters": "a=0.2"})
        assert submitted_by(page, site, "Run experiment").spec["model"]["parameters"] == {"a": 0.2}


def test_a_setting_that_was_made_for_another_file_says_so(browser, site, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("time,x\n1,2\n2,3\n")
    first, second = (site.client().upload(tmp_path / f"{name}.csv")["id"] for name in "ab")
    with visit(browser, f"{site.url}/#/new?dataset={first}", [422]) as page:
        press(page, "Show all settings")
        type_in(page, {"observations.clock.start": "1", "observations.dataset": second})
        expect(field(page, "observations.clock.start-note")).to_contain_text("the earlier file")
        assert "`" not in page.locator("main").inner_text()


def test_an_edited_preset_says_what_it_gives_up_and_opens_as_rows(browser, site):
    with visit(browser, f"{site.url}/#/new?preset=sakov2008") as page:
        expect(page.get_by_text("not set beside the published values")).to_be_visible()
        expect(field(page, "name")).to_have_value(re.compile(", edited$"))
        expect(page.get_by_role("status")).to_contain_text("runs")
        texts = page.locator("input:visible, textarea:visible").evaluate_all(
            "all => all.map(one => one.value)"
        )
        assert page.locator(".case").count() > 2 and max(map(len, texts)) < 200


def test_the_list_finds_and_tells_apart_what_it_shows(browser, tmp_path):
    with (
        Server(tmp_path, workers=0) as server,
        visit(browser, f"{server.url}/#/presets", [404]) as page,
    ):
        client = server.client()
        copies = [client.submit(SMALL | {"name": ""}) for _ in range(2)]
        for name in ["on and on"] * 49 + ["x" * 200]:
            client.submit(SMALL | {"name": name, "model": "lorenz96"})
        page.goto(f"{server.url}/#/")
        page.get_by_role("checkbox", name="#52").check()
        created = page.get_by_role("columnheader", name="Created").bounding_box()
        assert created["x"] + created["width"] < 1280
        page.get_by_role("link", name="Older experiments").click()
        page.get_by_role("checkbox", name="#1 etkf on lorenz63").check()
        page.get_by_role("link", name="Newer experiments").click()
        expect(page.get_by_role("checkbox", name="#52")).to_be_checked()
        expect(page.get_by_role("button", name="Compare", exact=True)).to_be_enabled()
        for words, count in (("etkf on lorenz63", 2), ("#2 etkf on lorenz63", 1), ("Lorenz-63", 2)):
            page.get_by_label("Search").fill(words)
            expect(page.locator("tbody tr")).to_have_count(count)
        page.get_by_role("link", name="#2 etkf on lorenz63").click()
        asked = []
        page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.accept()))
        press(page, "Delete")
        expect(page.get_by_role("heading", name="Experiments")).to_be_visible()
        assert asked == ["Delete #2 etkf on lorenz63, with all its output?"]
        page.goto(copies[1].url)
        expect(page.locator("main")).to_contain_text("it may have been deleted")
