"""The app in Chromium: an edit, the opening of a study, and the way from files to a what-if."""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Page

import firesite
from benchmarks.instances import SHARED
from benchmarks.measure import DVC, measured, print_table
from benchmarks.release import TENFOLD
from benchmarks.studies import EXAMPLES, new_study
from tests.app import served
from tests.browser import CHROMIUM

_HEADER = "Work | Seconds | Target | Ratio | Met"
_SEED = 0


def _row(work: str, seconds: float, target: float) -> list[object]:
    met = "yes" if seconds <= target else "NO"
    return [work, f"{seconds:.2f}", f"{target:g}", f"{seconds / target:.2f}", met]


@contextmanager
def _timed(times: list[float]) -> Iterator[None]:
    start = time.perf_counter()
    yield
    times.append(time.perf_counter() - start)


def _edits(page: Page, study: Path) -> list[float]:
    """Make every kind of change, each on top of the last few, and time each until it is drawn."""
    random, times, units = np.random.default_rng(_SEED), [], firesite.open_study(study).units
    engines = units[(units["type"].str.lower() == "engine") & (units["site_id"] >= 0)]
    engines = engines.drop_duplicates("site_id").sample(12, random_state=_SEED)
    names = firesite.open_study(study).sites.set_index("site_id")["name"]
    station, unit = list(names[engines["site_id"]]), list(engines["unit"])

    def click_near(name: str, *steps: tuple[int, int]) -> Callable[[], None]:
        x, y = served.centre_of(page, name)
        return lambda: [page.mouse.click(x + east, y + south) for east, south in steps]

    def by_form(title: str, pointing: Callable[[], None] | None = None, **values: object) -> None:
        served.press(page, title)
        served.fill(page, **values)
        if pointing:
            pointing()
        button = page.get_by_role("button", name="Add this change")
        button.hover()
        with _timed(times):
            page.mouse.click(*_middle(button.bounding_box()))
            served.settle(page)
        assert not served.errors(page), f"{title}: {served.errors(page)}"

    def zoom_to(name: str) -> None:
        page.get_by_label("Find a street").fill(name)
        page.keyboard.press("Enter")
        served.settle(page)

    for name in station[:6]:
        zoom_to(name)
        served.drag(page, name, *random.integers(40, 120, 2) * random.choice([-1, 1], 2))
        with _timed(times):
            served.drop(page)
    zoom_to(station[6])
    by_form("Open a station", click_near(station[6], (90, -70)))
    by_form("Close a station", station=station[7], units_to=station[8])
    by_form("Add a unit", station=station[9], hours=["08:00", "20:00"])
    by_form("Change a unit", unit=unit[10], hours=["07:00", "22:00"])
    by_form("Remove a unit", unit=unit[11])
    by_form("Staff a station", station=station[9])
    by_form("Turnout", by_s="15")
    by_form("Call processing", by_s="20")
    by_form("Dispatch", rule="closest")
    with _timed(times):
        served.press(page, "Undo")
    served.press(page, "Clear")
    by_form("What is sent")
    served.press(page, "Clear")
    by_form("More calls", factor="20")
    served.press(page, "Clear")
    zoom_to(station[0])
    by_form("Close a road", click_near(station[0], (70, 60)))
    served.press(page, "Clear")
    zoom_to(station[1])
    by_form("Add a road", click_near(station[1], (-90, 60), (120, -80)))
    return times


def _middle(box: dict[str, float]) -> tuple[float, float]:
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def open_and_edit(study: Path) -> tuple[float, list[float]]:
    """Return the seconds from the command to the drawn map, and those of each edit."""
    with served.browser_window() as page:
        start = time.perf_counter()
        with served.serving(study) as address:
            served.open_map(page, address)
            return time.perf_counter() - start, _edits(page, study)


def _from_files(folder: Path) -> float:
    """Return the seconds from the command to the answer of Wake Forest's first what-if."""
    files, start = SHARED / "cities/wake_county", time.perf_counter()
    with served.browser_window() as page, served.serving(folder / "from_files") as address:
        page.goto(address)
        served.choose_file(page, "streets", files / "roads.gpkg")
        served.choose_file(page, "calls", files / "wake_forest_units.csv.gz")
        page.get_by_role("button", name="Read it so").first.click()
        served.settle(page)
        served.choose_file(page, "stations", files / "stations.csv")
        page.get_by_role("button", name="Make the study").click()
        page.wait_for_url("**/stations")
        page.get_by_role("link", name="Try a change").click()
        served.open_map(page)
        served.drag(page, "Wake Forest #3", 30, 30)
        served.drop(page)
        assert served.changes(page)
        return time.perf_counter() - start


def app(folder: Path) -> None:
    if not CHROMIUM:
        print("Skipped: there is no Chromium.")
        return
    study = new_study(folder, "app", EXAMPLES / "san_francisco.yaml")
    measured([*DVC, "repro"], study)
    opening_s, edits_s = open_and_edit(study)
    rows = [
        _row(f"San Francisco: the median of {len(edits_s)} edits", statistics.median(edits_s), 0.5),
        _row("The slowest of them", max(edits_s), 1.5),
        _row("From the command to its drawn map", opening_s, 6),
        _row("Wake Forest: from the command, by its files, to a what-if", _from_files(folder), 40),
    ]
    print_table(_HEADER, rows)


def app_tenfold(folder: Path) -> None:
    if not CHROMIUM:
        print("Skipped: there is no Chromium.")
        return
    study = new_study(folder, "app_tenfold", TENFOLD)
    measured([*DVC, "repro", "behaviour"], study)
    opening_s, edits_s = open_and_edit(study)
    rows = [
        _row(
            f"Ten times the demo: the median of {len(edits_s)} edits", statistics.median(edits_s), 5
        ),
        _row("The slowest of them", max(edits_s), 5),
        _row("From the command to its drawn map", opening_s, 6),
    ]
    print_table(_HEADER, rows)
