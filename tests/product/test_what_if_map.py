import numpy as np
import pandas as pd
import pytest

from pipeline.replay.behaviour import Behaviour
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.findings import load_findings
from pipeline.study_folder.folder import Paths
from stages.commands.cli import main
from tests.browser import needs_browser, opened, point_at
from tests.studies import change_params, run_stages

pytestmark = needs_browser


def estimate(findings, sites):
    """The map's estimate by plain loops: the share on time, and the mean minutes."""
    data, curve = findings.study_data.data, findings.curve
    busy, total = findings.metrics.replay.today.first_due_busy, np.zeros(2)
    answering = [1 - busy, busy * (1 - busy), busy**2]
    pairs = data.periods[data.periods["site_id"].isin(list(sites))].groupby("cell_id")
    centres = data.cells.set_index("cell_id").centroid
    for calls, cell_id in zip(curve.calls, data.cells["cell_id"], strict=True):
        for share, period in zip(
            curve.period_shares, findings.study_data.travel.periods, strict=True
        ):
            nearest = pairs.get_group(cell_id)
            minutes, blend = nearest[period].to_numpy(), curve.distance
            metres = findings.sites.geometry[nearest["site_id"]].distance(centres[cell_id])
            line = curve.startup_min + metres.to_numpy() * blend.seconds_a_metre / 60
            mixed = np.sort(minutes + blend.straight_share * (line - minutes))[:3]
            chance = (1 - np.interp(mixed, curve.minutes, curve.late)) @ answering[: len(mixed)]
            total += calls * share * np.array([chance, minutes.min()])
    return total / sum(curve.calls)


def assert_figures(page, findings, sites, side="now"):
    shown, (on_time, minutes) = (
        page.evaluate(f"firesite.figures().{side}"),
        estimate(findings, sites),
    )
    assert shown["onTime"] == pytest.approx(on_time, abs=3e-4)
    assert shown["mean"] == pytest.approx(minutes, abs=0.006)
    assert page.inner_text(f"#{side}-stations") == str(len(sites))


def test_a_listed_layout_shows_the_replay_and_an_edit_is_called_an_estimate(town):
    findings = load_findings(Analysis.open())
    summary = findings.recommended.summary
    with opened(Paths.report) as page:
        assert page.inner_text("#base-onTime") == f"{summary.today:.1%}"
        gain = f"{100 * summary.change:.1f} points more on time"
        assert f"{gain}, or {summary.calls_gained_a_year:.0f} calls a year" in page.inner_text(
            "#status"
        )
        page.evaluate("site => firesite.toggle(site)", int(findings.advised[0]))
        assert page.inner_text("#now-onTime") == "not replayed"
        loss = estimate(findings, findings.advised)[0] - estimate(findings, findings.advised[1:])[0]
        assert f"Estimate only: about {100 * loss:.1f} points less" in page.inner_text("#status")
        for number, choice in enumerate(findings.choices.choices):
            page.select_option("#load", str(number))
            assert_figures(page, findings, choice.site_ids)
            assert page.inner_text("#now-onTime") == f"{choice.first.on_time:.1%}"
        page.select_option("#period", "0")
        assert page.inner_text("#now-onTime") == "not replayed"
        assert page.faults == []


def test_the_estimate_blends_in_the_straight_line_as_the_replay_does(town):
    behaviour = Behaviour.read(Paths.behaviour)
    blend = behaviour.distance.model_copy(update={"straight_share": 0.5})
    behaviour.model_copy(update={"distance": blend}).write(Paths.behaviour)
    run_stages(first="solve")
    findings = load_findings(Analysis.open())
    assert findings.curve.distance == blend
    with opened(Paths.report) as page:
        assert_figures(page, findings, findings.advised)


def test_click_drag_undo_save_and_compare(town):
    findings = load_findings(Analysis.open())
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
        pairs = findings.study_data.data.periods
        rush = pairs[pairs["site_id"].isin(moved)].groupby("cell_id")["rush"].min().to_numpy()
        shown = page.evaluate("[...firesite.figures().now.cellMinutes]")
        assert shown == pytest.approx(rush, abs=0.006)
        assert page.faults == []
    assert set(pd.read_csv("layout.csv")["site_id"]) == moved
    assert main(["evaluate", "layout.csv"]) == 0


def test_by_keyboard_alone(town):
    findings = load_findings(Analysis.open())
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
    findings = load_findings(Analysis.open())
    with opened(Paths.report) as page:
        assert "only its 4 nearest sites" in page.inner_text("#what-if")
        assert_figures(page, findings, findings.advised)


def test_no_name_hides_a_station(town):
    findings = load_findings(Analysis.open())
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
            assert [page.evaluate(colour_at, station) for station in kept] == before
            page.evaluate("site => firesite.toggle(site)", site)


def test_with_no_stations_today_nothing_is_closed_or_gained(town):
    change_params({"inputs": {"stations": None}, "model": {"question": "design", "count": 3}})
    run_stages(first="ingest")
    with opened(Paths.report) as page:
        assert page.input_value("#base") == page.input_value("#load")
        assert "(advised)" in page.inner_text("#base option:checked")
        assert "the gain" not in page.inner_text("#first")
        cells = page.locator("#choices table").first.locator("td").all_inner_texts()
        assert cells
        assert all(cells)
