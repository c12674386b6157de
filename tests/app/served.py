"""Start `firesite app` as a user would, and work its pages in Chromium."""

import os
import re
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.browser import CHROMIUM, QUIET

LAPTOP, TABLET = (1366, 768), (820, 1180)
PATIENCE_MS = 240_000
_SETTLED = """async () => {
    const frame = () => new Promise(requestAnimationFrame);
    while (document.body.hasAttribute("aria-busy")) await frame();
    await frame();
    await new Promise((drawn) => setTimeout(drawn));
}"""


@contextmanager
def serving(*arguments, cwd=None, program=None):
    """Yield the address that the app prints. Its PATH has neither git nor firesite."""
    program = program or Path(sysconfig.get_path("scripts"), "firesite")
    env = os.environ | {"PATH": ""} if sys.platform != "win32" else os.environ
    command = [program, "app", *arguments, "--no-browser"]
    with subprocess.Popen(command, cwd=cwd, env=env, stdout=subprocess.PIPE, text=True) as app:
        try:
            yield re.search(r"http://\S+", app.stdout.readline())[0]
        finally:
            app.terminate()


@contextmanager
def browser_window(size=LAPTOP, **options):
    """Yield a page, with `page.faults`: its script errors, dialogs and requests to other hosts."""
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=CHROMIUM, args=QUIET) as browser,
    ):
        viewport = {"width": size[0], "height": size[1]}
        context, faults = browser.new_context(viewport=viewport, **options), []
        context.set_default_timeout(PATIENCE_MS)
        context.on("page", lambda page: _watch(page, faults))
        page = context.new_page()
        page.faults = faults
        yield page


def _watch(page, faults):
    def note_error(message):
        is_refusal = "Failed to load resource" in message.text  # the page shows those itself
        if message.type == "error" and not is_refusal:
            faults.append(message.text)

    own = ("http://127.0.0.1:", "data:", "blob:")
    page.on("console", note_error)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.type), dialog.accept()))
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    page.on("response", lambda reply: reply.status < 500 or faults.append(reply.url))


def settle(page):
    """Wait until every request is answered, and the answer is drawn."""
    page.evaluate(_SETTLED)


def open_map(page, address=None):
    if address:
        page.goto(address)
    page.wait_for_selector("#map[data-drawn]")
    settle(page)


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()
    settle(page)


def fill(page, **values):
    """Set the controls of the form that is open, by their names."""
    for name, value in values.items():
        controls = page.locator(f"main [name='{name}']:not([type='hidden'], #name)")
        if name == "hours":
            for number, time in enumerate(value):
                controls.nth(number).fill(time)
        elif isinstance(value, list):
            for box in controls.all():
                box.set_checked(box.get_attribute("value") in value)
        elif controls.evaluate("(control) => control.tagName") == "SELECT":
            controls.select_option(value)
            settle(page)
        else:
            controls.fill(value)


def add_change(page, title, **values):
    press(page, title)
    fill(page, **values)
    press(page, "Add this change")


def centre_of(page, station):
    box = page.locator(f".pin[data-reference='{station}']").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, station, east, south):
    """Drag a station by so many pixels, and hold it there."""
    x, y = centre_of(page, station)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + east, y + south, steps=4)


def drop(page):
    page.mouse.up()
    settle(page)


def choose_file(page, title, *files):
    page.get_by_label(f"Choose the {title}").set_input_files(files)
    settle(page)


def changes(page):
    return page.locator("#changes li > div").evaluate_all(
        "(rows) => rows.map((row) => row.firstChild.textContent)"
    )


def errors(page):
    return " ".join(page.locator(".error:visible").all_inner_texts())
