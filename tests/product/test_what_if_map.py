import numpy as np
import pandas as pd
import pytest

from pipeline.report.chances import Chances
from pipeline.study_folder.folder import Paths, StudyFolder
from stages.commands.cli import main
from stages.report import load_findings
from tests.browser import needs_browser, opened, point_at
from tests.studies import change_params, run_stages

pytestmark = needs_browser


def assert_figures(page, findings, sites, side="now"):
    chances, shown = Chances.of(findings), page.evaluate(f"firesite.figures().{side}")
    nearest = chances.nearest(np.array(sorted(sites)))
    assert shown["onTime"] == pytest.approx(chances.calls @ chances.by_cell(nearest), abs=3e-4)
    assert shown["mean"] == pytest.approx(chances.calls @ chances.cell_minutes(nearest), abs=0.006)
    assert page.inner_text(f"#{side}-onTime") == f"{shown['onTime']:.1%}"
    assert page.inner_text(f"#{side}-stations") == str(len(sites))


def test_every_choice_loads_and_is_near_its_replay(town):
    findings = load_findings(StudyFolder.here())
    with opened(Paths.report) as page:
        assert_figures(page, findings, findings.advised)
        assert page.inner_text("#base-onTime") in page.locator("#first .card").first.inner_text()
        for number, choice in enumerate(findings.choices.choices):
            page.select_option("#load", str(number))
            assert_figures(page, findings, choice.site_ids)
            shown = page.evaluate("firesite.figures().now.onTime")
            assert shown == pytest.approx(choice.first.on_time, abs=0.03 if number else 0.001)


def test_click_drag_undo_save_and_compare(town):
    findings = load_findings(StudyFolder.here())
    start = set(findings.advised.tolist())
    *_, one, other = sorted(set(findings.sites["site_id"]) - start)
    with opened(Paths.report) as page:
        page.mouse.click(*point_at(page, one))
        assert_figures(page, findings, more := start | {one})
        page.fill("#name", "One more")
        page.click("#save")

        page.mouse.move(*point_at(page, min(start)))
        page.mouse.down()
        page.mouse.move(*np.add(point_at(page, other), 4), steps=3)
        page.mouse.up()
        assert_figures(page, findings, moved := more - {min(start)} | {other})
        page.click("#save")
        page.click("#undo")
        assert_figures(page, findings, more)

        page.select_option("#load", label="Saved 2")
        page.select_option("#base", label="One more")
        assert_figures(page, findings, moved)
        assert_figures(page, findings, more, "base")
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as("layout.csv")
        pictures = set()
        for layer in ("chance", "change", "time", "demand", "served"):
            page.select_option("#layer", layer)
            pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
        assert len(pictures) == 5
        page.check("#show-excluded")
        assert "near a station" in page.inner_text("#legend")
        page.select_option("#period", "0")
        rush = findings.cell_minutes(np.array(sorted(moved)))[:, 0]
        shown = page.evaluate("[...firesite.figures().now.cellMinutes]")
        assert shown == pytest.approx(rush, abs=0.006)
        assert page.faults == []
    assert set(pd.read_csv("layout.csv")["site_id"]) == moved
    assert main(["evaluate", "layout.csv"]) == 0


def test_by_keyboard_alone(town):
    findings = load_findings(StudyFolder.here())
    start, street = set(findings.advised.tolist()), findings.street_names["name"].iloc[-1]
    with opened(Paths.report) as page:

        def tab_to(selector):
            for _ in range(80):
                if page.evaluate("s => document.activeElement.matches(s)", selector):
                    return
                page.keyboard.press("Tab")
            pytest.fail(f"Tab never reaches {selector}")

        assert findings.sites["name"][min(start)] in page.evaluate("firesite.labels()")
        tab_to("#find")
        page.keyboard.type(f"{street.upper()}\n")
        assert page.inner_text("#status").startswith(street)
        assert len(set(page.evaluate("firesite.labels()")) & set(findings.street_names["name"])) > 3
        tab_to("#map")
        before = page.evaluate("firesite.screenPosition(0)")
        page.keyboard.press("+")
        assert page.evaluate("firesite.screenPosition(0)") != before
        tab_to("#by-list summary")
        page.keyboard.press("Enter")
        tab_to("#site")
        page.keyboard.press("End")
        tab_to("#move")
        page.keyboard.press("Enter")
        assert_figures(page, findings, start - {min(start)} | {findings.sites["site_id"].max()})
        page.keyboard.press("Control+z")
        assert_figures(page, findings, start)


def test_a_large_study_keeps_each_cells_nearest_sites(town, monkeypatch):
    monkeypatch.setattr("pipeline.report.whatif.MOST_PAIRS", 100)
    run_stages(first="report")
    findings = load_findings(StudyFolder.here())
    with opened(Paths.report) as page:
        assert "only its 4 nearest sites" in page.inner_text("#what-if")
        assert_figures(page, findings, findings.advised)


def test_no_name_hides_a_station(town):
    findings = load_findings(StudyFolder.here())
    kept = findings.today.tolist()
    colour_at = """(site) => [...document.getElementById("map").getContext("2d")
        .getImageData(...firesite.screenPosition(site).map((px) => px - 2), 4, 4).data]"""
    with opened(Paths.report, width=390) as page:
        page.select_option("#load", "0")
        before = [page.evaluate(colour_at, site) for site in kept]
        places = findings.sites.geometry
        apart = places[places.distance(places[kept].union_all()) > 500].index.tolist()
        assert len(apart) > 3
        for site in apart:
            page.evaluate("site => firesite.toggle(site)", site)
            assert [page.evaluate(colour_at, own) for own in kept] == before
            page.evaluate("site => firesite.toggle(site)", site)


def test_with_no_stations_today_nothing_is_closed_or_gained(town):
    change_params({"inputs": {"stations": None}, "model": {"question": "design", "count": 3}})
    run_stages(first="ingest")
    with opened(Paths.report) as page:
        assert page.input_value("#base") == page.input_value("#load") != "0"
        assert "the gain" not in page.inner_text("#first")
        cells = page.locator("#choices table").first.locator("td").all_inner_texts()
        assert cells
        assert all(cells)
