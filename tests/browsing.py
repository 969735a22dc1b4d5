"""A real browser, used as a person would."""

import contextlib
import re

from playwright.sync_api import expect

from tests.servers import until

expect.set_options(timeout=60_000)


@contextlib.contextmanager
def visit(browser, url, refusals=(), width=1280, scheme="light", **device):
    """Fails on any console error but the browser's note of an expected refusal, and on any other host."""
    page, complaints = (
        browser.new_page(viewport={"width": width, "height": 900}, color_scheme=scheme, **device),
        [],
    )
    home = (
        url.rpartition("/")[0] + "/"
        if url.startswith("file:")
        else re.match("http://[^/]+/", url)[0]
    )

    def guard(route):
        if route.request.url.startswith((home, "data:", "blob:")):
            route.continue_()
        else:
            complaints.append(route.request.url)
            route.abort()

    def listen(message):
        if message.type == "error" and not any(
            f"status of {status}" in message.text for status in refusals
        ):
            complaints.append(message.text)

    page.route("**", guard)
    page.on("console", listen)
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.goto(url)
    yield page
    page.close()
    assert complaints == [], complaints


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def _whole_files(paths):
    return [path for path in paths if path.suffix != ".part" and path.stat().st_size]


def saved(page, name):
    """`page` may be a part of one."""
    whole = getattr(page, "page", page)
    if folder := getattr(whole.context.browser, "downloads", None):  # Firefox tells of none
        before = {*folder.rglob("*")}
        press(page, name)
        return until(lambda: _whole_files({*folder.rglob("*")} - before))[0]
    with whole.expect_download() as download:
        press(page, name)
    return download.value.path()


def field(page, id):
    return page.locator(f"[id='{id}']")


def type_in(page, texts):
    """By the id of each field."""
    for id, text in texts.items():
        one = field(page, id)
        if isinstance(text, bool):
            one.set_checked(text)
        elif one.evaluate("one => one.tagName") == "SELECT":
            one.select_option(text)
        else:
            one.fill(text)


def submitted_by(page, site, button):
    """The experiment that a press of this button starts, once it has ended."""
    press(page, button)
    expect(page).to_have_url(re.compile("#/experiments/"))
    return site.client().experiment(page.url.rpartition("/")[2]).wait(progress=False)


def figure_of(page, name, part):
    return page.evaluate(f"() => document.querySelector('[data-figure={name}] > div')?.{part}")


def drag_across(page, name, start, end):
    """From one share of the figure's width to another."""
    area = page.locator(f"[data-figure={name}] .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()


def printed_text(page, site, name):
    """The words and numbers of a figure's print. The same request is made again, for SVG."""
    with page.expect_request(re.compile(f"/{name}($|[?])")) as asked:
        assert (
            saved(page.locator(f"[data-figure={name}]"), "PDF for print").read_bytes()[:4]
            == b"%PDF"
        )
    url = asked.value.url
    svg = site.http.get(f"{url}{'&' if '?' in url else '?'}format=svg").raise_for_status().text
    return re.findall("<text[^>]*>([^<]*)</text>", svg)
