"""Headless Chromium and Firefox, found on the PATH or in the variables CHROMIUM and FIREFOX.

`opened` gives Playwright's page in Chromium. `browsing` gives the same few actions in either
browser, since Playwright cannot drive a stock Firefox and Mozilla's Marionette can.
"""

import os
import shutil
import socket
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = (
    os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
)
FIREFOX = os.environ.get("FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on the PATH or in CHROMIUM")
needs_firefox = pytest.mark.skipif(not FIREFOX, reason="no Firefox on the PATH or in FIREFOX")
in_both_browsers = pytest.mark.parametrize(
    "browser",
    [pytest.param("chromium", marks=needs_browser), pytest.param("firefox", marks=needs_firefox)],
)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
_MAP_IN_VIEW = """(site) => {
    const map = document.getElementById("map");
    map.scrollIntoView({block: "center"});
    const {left, top} = map.getBoundingClientRect(), [x, y] = firesite.screenPosition(site);
    return [left + x + 1, top + y + 1];
}"""


@contextmanager
def opened(report, width=1280, touch=False):
    """The page once its map is live, with `page.faults`: errors, dialogs and outside requests."""
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=CHROMIUM, args=QUIET) as browser,
    ):
        size = {"width": width, "height": 900}
        page = browser.new_page(viewport=size, offline=True, has_touch=touch, is_mobile=touch)
        page.faults = faults = []
        page.on(
            "console",
            lambda message: message.type in ("error", "warning") and faults.append(message.text),
        )
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("dialog"), dialog.dismiss()))
        page.on(
            "request",
            lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url),
        )
        page.goto(report.resolve().as_uri())
        page.wait_for_function("window.firesite !== undefined")
        page.locator("#map").scroll_into_view_if_needed()
        yield page


def point_at(page, site):
    """Scroll to the map, and return where a site is in the window."""
    return np.array(page.evaluate(_MAP_IN_VIEW, int(site)), float)


@contextmanager
def browsing(browser, report, width=1280, touch=False):
    """The page in "chromium" or "firefox". It must raise no error while it is open."""
    if browser == "chromium":
        with opened(report, width, touch) as page:
            yield _Chromium(page)
            assert page.faults == []
        return
    from marionette_driver.marionette import Marionette  # which only these tests need

    # The proxy is a port of our own that does not listen, so nothing leaves the machine.
    with tempfile.TemporaryDirectory() as folder, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        proxy = {f"network.proxy.{scheme}": "127.0.0.1" for scheme in ("http", "ssl")}
        proxy |= {f"{key}_port": closed.getsockname()[1] for key in proxy}
        prefs = proxy | {
            "network.proxy.type": 1,
            "network.proxy.failover_direct": False,
            "network.proxy.allow_bypass": False,
            "network.dns.disabled": True,
            "browser.download.folderList": 2,
            "browser.download.dir": folder,
            "browser.download.alwaysOpenPanel": False,
            "dom.w3c_touch_events.enabled": int(touch),
        }
        log = str(Path(folder, "gecko.log"))
        client = Marionette(
            bin=FIREFOX,
            headless=True,
            port=_free_port(),
            gecko_log=log,
            workspace=folder,
            prefs=prefs,
        )
        try:
            client.start_session()
            client.set_window_rect(width=width, height=1000)
            client.navigate(report.resolve().as_uri())
            page = _Firefox(client, Path(folder))
            yield page
            assert page.evaluate("() => window.faults") == []
        finally:
            client.quit(in_app=False)
            client.cleanup()


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _waited_for(find):
    deadline = time.monotonic() + 60
    while not (found := find()):
        assert time.monotonic() < deadline, "the browser did not get there"
        time.sleep(0.05)
    return found


class _Page:
    def text(self, selector):
        return self.evaluate("(s) => document.querySelector(s).innerText", selector)

    def rows(self, selector):
        script = """(s) => [...document.querySelector(s).tBodies[0].rows]
            .map((row) => [...row.cells].map((cell) => cell.textContent))"""
        return {name: cells for name, *cells in self.evaluate(script, selector)}

    def options(self, selector):
        return self.evaluate(
            "(s) => [...document.querySelector(s).options].map((o) => o.text)", selector
        )

    def chosen(self, selector):
        return self.evaluate("(s) => document.querySelector(s).selectedOptions[0].text", selector)

    def stations(self):
        return set(self.evaluate("() => firesite.stations()"))


class _Chromium(_Page):
    def __init__(self, page):
        self.page, self.evaluate, self.click = page, page.evaluate, page.click

    def enter(self, selector, text):
        self.page.fill(selector, text)
        self.page.press(selector, "Enter")

    def choose(self, selector, label):
        self.page.select_option(selector, label=label)

    def drag(self, start, *path):
        """Press the mouse, move it along any path, and let go."""
        self.page.mouse.move(*start)
        self.page.mouse.down()
        for point in path:
            self.page.mouse.move(*point, steps=3)
        self.page.mouse.up()

    def touch(self, *fingers):
        """Put fingers down together, move each along its points, and lift them."""
        session = self.page.context.new_cdp_session(self.page)
        for number, points in enumerate([*zip(*fingers, strict=True), []]):
            kind = "touchStart" if number == 0 else "touchMove" if points else "touchEnd"
            touches = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(points)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
        self.page.evaluate("new Promise(requestAnimationFrame)")

    def download(self, selector):
        with self.page.expect_download() as download:
            self.click(selector)
        download.value.save_as(path := Path(download.value.suggested_filename))
        return path

    def reload(self):
        self.page.reload()
        self.page.wait_for_function("window.firesite !== undefined")


class _Firefox(_Page):
    def __init__(self, client, downloads):
        self.client, self.downloads = client, downloads
        self._wait_for_the_map()

    def _wait_for_the_map(self):
        _waited_for(lambda: self.evaluate("() => window.firesite !== undefined"))
        self.evaluate("""() => {
            window.faults = [];
            addEventListener("error", (event) => faults.push(event.message));
        }""")

    def _find(self, selector):
        return self.client.find_element("css selector", selector)

    def evaluate(self, function, argument=None):
        script = f"return ({function})(arguments[0])"
        return self.client.execute_script(script, [argument], sandbox=None)

    def click(self, selector):
        self._find(selector).click()

    def enter(self, selector, text):
        self._find(selector).clear()
        self._find(selector).send_keys(text + "\ue007")  # WebDriver's code for Enter

    def choose(self, selector, label):
        self.click(f"{selector} option:nth-child({self.options(selector).index(label) + 1})")

    def drag(self, start, *path):
        self._move("mouse", [start, *path])

    def touch(self, *fingers):
        self._move("touch", *fingers)

    def _move(self, kind, *paths):
        pointers = []
        for number, (start, *path) in enumerate(np.rint(paths).astype(int).tolist()):
            pointer = self.client.actions.sequence(
                "pointer", f"{kind}{number}", {"pointerType": kind}
            )
            pointer.pointer_move(*start).pointer_down()
            for point in path:
                pointer.pointer_move(*point)
            pointers.append(pointer.pointer_up().dict)
        self.client.actions.perform(pointers)
        self.client.actions.release()

    def download(self, selector):
        self.click(selector)
        files = _waited_for(lambda: [f for f in self.downloads.glob("*.yaml") if f.stat().st_size])
        return Path(shutil.move(files[0], files[0].name))

    def reload(self):
        assert self.evaluate("() => window.faults") == []
        self.client.refresh()
        self._wait_for_the_map()
