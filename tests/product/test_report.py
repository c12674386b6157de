import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from axe_playwright_python.sync_playwright import Axe
from pipeline.report.first_page import first_page
from pipeline.report.sections import area_changes, plan_cautions

from firesite import open_study
from pipeline.evaluation.metrics import Difference
from pipeline.gis.geopackage import read_layer
from pipeline.report.canvas import house_style
from pipeline.report.charts import CHARTS
from pipeline.report.response_charts import REPLAY_CHARTS, TODAY_CHARTS
from pipeline.report.settings import ReportSettings
from pipeline.scenarios.output import StoredResult
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.findings import load_findings
from pipeline.study_folder.folder import Paths
from tests.browser import needs_browser, opened, point_at
from tests.studies import change_params, run_stages

NAMES = [
    '=HYPERLINK("x")',
    "</script><script>alert(1)</script>",
    '<img src=x onerror="alert(1)">',
    "蜀山消防站 é $x$ {{7*7}}",
]
LETTER_LESS_MARGINS_PX = {"width": 680, "height": 940}  # A4's width, and Letter's height


def advising(findings, name, **figures):
    """The findings as if this choice were recommended, with some of its figures replaced."""
    result = StoredResult.of(open_study().evaluate(Paths.choices / f"scenarios/{name}.yaml"))
    result = replace(result, summary=result.summary.model_copy(update=figures))
    choices = findings.choices.model_copy(update={"recommended": name})
    return replace(findings, choices=choices, recommended=result)


def test_the_first_page_gives_the_gain_in_calls_and_the_cost_in_money(town):
    figures = {"change": 0.1, "low": -0.02, "high": 0.2, "calls_a_year": 2003}
    findings = replace(
        advising(load_findings(Analysis.open()), "moves_1", **figures, calls_gained_a_year=200.3),
        model=Analysis.open().params.model.model_copy(update={"station_cost": 7.5}),
        settings=ReportSettings(currency="million USD", judged_on="mean"),
    )
    page = first_page(findings)
    measure, gain, cost, _ = page.cards
    assert page.headline == "Move 1 station"
    assert "200 more of about 2,000 calls a year" in page.sentence
    assert measure.before == f"{findings.metrics.replay.today.first.mean_s:.0f} s"
    assert gain.figure == "+200"
    assert gain.note == "That is +10.0 points. 95% interval -40 to +401 calls, so perhaps no gain."
    assert cost.figure == "7.5 million USD"


def test_the_advice_may_be_to_change_nothing(town):
    page = first_page(advising(load_findings(Analysis.open()), "today"))
    assert (page.headline, page.changes) == ("Keep today's 4 stations", [])
    assert page.sentence.startswith("Change nothing")
    assert [card.label for card in page.cards][1] == "The best change tried"


def test_noise_is_said_of_the_plan(town):
    findings = load_findings(Analysis.open())
    findings.metrics.difference["mean_min"] = Difference(change=-0.1, low=-0.3, high=0.1)
    assert "noise" in plan_cautions(findings)[0]
    assert "mean travel time" in plan_cautions(findings)[0]


def test_the_areas_add_up_to_the_city_with_the_losers_first(town):
    findings = advising(load_findings(Analysis.open()), "moves_1")
    table = area_changes(findings).table
    assert table["change"].is_monotonic_increasing
    assert table["change"].iloc[0] < 0 < table["change"].iloc[-1]
    gain = np.average(table["change"], weights=table["calls_a_year"])
    assert gain == pytest.approx(findings.choices.named("moves_1").change.change, abs=1e-9)


def test_no_label_is_cut_or_crosses_another(town):
    findings = load_findings(Analysis.open())
    kinds = [
        f"Purpose built flats or maisonettes of four to nine storeys, type {n}" for n in range(8)
    ]
    incidents = findings.study_data.incidents
    incidents["kind"] = np.resize(kinds, len(incidents))
    with house_style():
        figures = {
            name: draw(findings) for name, draw, _ in (*TODAY_CHARTS, *REPLAY_CHARTS, *CHARTS)
        }
        for name, figure in figures.items():
            if figure:
                figure.draw_without_rendering()
                box = figure.get_tightbbox()
                assert min(*box.p0, *(figure.get_size_inches() - box.p1)) > -0.01, name
        labels = figures["response_by_kind"].axes[0].get_yticklabels()
        boxes = [label.get_window_extent() for label in labels]
    assert sorted(" ".join(label.get_text().split()[:-1]) for label in labels) == kinds
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@needs_browser
def test_names_stay_text_and_the_page_suits_a_phone_paper_and_a_screen_reader(town):
    pd.read_csv(Paths.acquired / "stations.csv").assign(name=NAMES).to_csv("own.csv", index=False)
    area = read_layer(Paths.study, "area")
    west, south, east, north = area.total_bounds
    edges = np.linspace(west, east, 5)
    wards = shapely.box(edges[:-1], south, edges[1:], north)
    gpd.GeoDataFrame({"name": NAMES}, geometry=wards, crs=area.crs).to_file("wards.gpkg")
    inputs = {"stations": {"path": "own.csv"}, "districts": {"path": "wards.gpkg"}}
    change_params({"study": {"name": NAMES[1]}, "inputs": inputs, "report": {"currency": NAMES[2]}})
    run_stages(first="ingest")
    assert Paths.station_table.read_bytes().startswith(b"\xef\xbb\xbf")
    assert {"'" + NAMES[0], *NAMES[1:]} <= set(pd.read_csv(Paths.station_table)["name"])
    with opened(Paths.report, width=390) as page:
        for cells in ("#answer td", "#today th", "#choices th"):
            assert set(NAMES) <= set(page.locator(cells).all_text_contents())
        page.select_option("#load", "0")
        page.mouse.move(*point_at(page, 2))
        assert page.inner_text("#tip").startswith(NAMES[2])
        with page.expect_download() as download:
            page.click("text=Download the Excel workbook")
        assert download.value.path().read_bytes() == Paths.workbook.read_bytes()

        page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        found = Axe().run(page).response["violations"]
        assert [
            violation["id"] for violation in found if violation["impact"] in ("serious", "critical")
        ] == []

        page.emulate_media(media="print")
        page.set_viewport_size(LETTER_LESS_MARGINS_PX)
        assert page.locator("#first").bounding_box()["height"] < LETTER_LESS_MARGINS_PX["height"]
        page.evaluate("document.querySelector('main').replaceChildren(first, 'The second page')")
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2
        assert page.faults == []


def test_a_folders_name_is_no_title_and_a_missing_input_is_named(town):
    change_params({"study": {"name": "study"}})
    run_stages(first="report")
    page = Paths.report.read_text(encoding="utf-8")
    assert '<p class="kicker">Fire station plan</p>' in page
    assert "<code>inputs.districts</code> would give them by district" in page
