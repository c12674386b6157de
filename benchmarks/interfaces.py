"""Every command, Python call and app action, on a small and a large city of new seeds."""

import json
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from playwright.sync_api import Page

import firesite
from benchmarks.app import open_and_edit
from benchmarks.measure import DVC, FIRESITE, measured, print_table
from benchmarks.studies import new_study
from pipeline.files import write_table
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from tests.app import served
from tests.browser import CHROMIUM

Timing = tuple[str, float]
# No test, example or other benchmark has these seeds.
_CITIES = {
    "small": {"seed": 3601, "radius_km": 6, "months": 48, "stations": 12, "units": True},
    "large": {"seed": 3602, "radius_km": 18, "months": 60, "stations": 100, "units": True},
}
_PRICES = {"station_a_year": 400_000, "unit_a_year": {"engine": 2_000_000}}
_CLOSURE = {"name": "Close 2", "changes": [{"close": 2}]}
_FOUND = "() => !document.querySelector('#findings').textContent.includes('Reading the')"


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _write_tables(study: Path) -> None:
    """Give `firesite solve` the study's own tables and question."""
    files = StudyFiles.open(study)
    for name, table in files.model_data.tables("heuristic").items():
        plain = pd.DataFrame(table).drop(columns="geometry", errors="ignore")
        write_table(plain, study / "tables" / f"{name}.parquet")


def _commands(study: Path) -> Iterator[Timing]:
    (study / "close.yaml").write_text(json.dumps(_CLOSURE))
    yield "`dvc repro` from nothing", measured([*DVC, "repro"], study).seconds
    yield "`dvc repro` with nothing to do", measured([*DVC, "repro"], study).seconds
    _write_tables(study)
    for words in (
        "solve tables --out solved --params params.yaml",
        "stage today",
        "inspect data/raw/acquired/incidents.csv",
        "evaluate close.yaml",
        "rank",
        "adopt close.yaml --from 2025-06-01",
        "show demand",
        "export-points",
        "experiments --quick",
        "sync",
    ):
        name = words if words.startswith(("stage", "exp")) else words.split()[0]
        yield f"`firesite {name}`", measured([*FIRESITE, *words.split()], study).seconds


def _python(folder: Path) -> Iterator[Timing]:
    study = firesite.open_study(folder)
    yield "`open_study` and a first `evaluate`", _seconds(lambda: study.evaluate(_CLOSURE))
    others = [{"changes": [{"close": number}]} for number in range(3, 9)]
    yield "A further `evaluate`", _seconds(lambda: study.evaluate(others[0]).by_district)
    yield "`compare`, of five", _seconds(lambda: study.compare(others[1:]))
    yield "`rank_sites`", _seconds(study.rank_sites)
    yield "`adopt`", _seconds(lambda: study.adopt(others[0], "2026-06-01"))
    yield "`follow_up`", _seconds(lambda: study.follow_up)


def _open_topic(page: Page, name: str) -> None:
    page.get_by_role("link", name=name).click()
    page.wait_for_function(_FOUND)
    served.settle(page)


def _app(study: Path) -> Iterator[Timing]:
    opening_s, edits_s = open_and_edit(study)
    yield "The app: opening it", opening_s
    yield "An edit, the median of 20", statistics.median(edits_s)
    yield "The slowest edit", max(edits_s)
    with served.browser_window() as page, served.serving(study) as address:
        served.open_map(page, address)

        def find() -> None:
            page.get_by_label("Find a street").fill("Oak")
            page.keyboard.press("Enter")
            served.settle(page)

        def compare() -> None:
            page.get_by_role("link", name="Compare").click()
            page.wait_for_selector(".small-map canvas")

        def choose() -> None:
            page.get_by_label("Nearest station").select_option(index=2)
            served.settle(page)

        def search(button: str, heading: str) -> None:
            page.get_by_role("button", name=button).click()
            page.get_by_role("heading", name=heading).wait_for()

        yield "Finding a street", _seconds(find)
        served.press(page, "Best site, or best use of a sum")
        yield "The best site", _seconds(lambda: search("Find the best site", "best site"))
        page.get_by_label("Sum a year").fill("5 million")
        yield "The best use of a sum", _seconds(lambda: search("Find the best use", "best use"))
        yield "Compare", _seconds(compare)
        yield "The records", _seconds(lambda: _open_topic(page, "Service"))
        yield "Choosing among them", _seconds(choose)
        for name in ("What changed", "Promises", "Accreditation", "Units by hour", "Years ahead"):
            yield name, _seconds(lambda name=name: _open_topic(page, name))


def _uploads(study: Path) -> Iterator[Timing]:
    files = study / Paths.acquired
    with served.browser_window() as page, served.serving(f"{study}_new") as address:
        page.goto(address)
        for title, name in (("streets", "roads.osm.pbf"), ("calls", "incidents.csv")):
            upload = partial(served.choose_file, page, title, files / name)
            yield f"Choosing the {title} for a new study", _seconds(upload)


def interfaces(folder: Path) -> None:
    """The seconds of each, in simulated cities of 12 and of 100 stations."""
    columns = []
    for name, city in _CITIES.items():
        start = time.perf_counter()
        study = new_study(folder, name, {"acquire": {"simulate": city}, "costs": _PRICES})
        timings = {"`firesite init`": time.perf_counter() - start}
        for timed in (_commands, _python, *((_app, _uploads) if CHROMIUM else ())):
            timings.update(timed(study))
        print(f"The {name} city has {len(firesite.open_study(study).calls):,} calls.", flush=True)
        columns.append(timings)
    rows = ([work, *(f"{column[work]:.1f}" for column in columns)] for work in columns[0])
    print_table("Work | Small, s | Large, s", rows)
