import html
import re
import zipfile
from dataclasses import replace

import docx
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from axe_playwright_python.sync_playwright import Axe

from firesite import Scenario, open_study
from pipeline.geopackage import read_layer
from pipeline.messages import Note
from pipeline.model.evaluation.metrics import Difference
from pipeline.report.canvas import house_style
from pipeline.report.charts import CHARTS, REPLAY_CHARTS, TODAY_CHARTS
from pipeline.report.content import Picture
from pipeline.report.outline import Topics
from pipeline.report.settings import ReportSettings
from pipeline.report.topics.plan import plan_cautions
from pipeline.report.topics.words import remark
from pipeline.scenarios.settings import CostSettings
from pipeline.study.files import StudyFiles
from pipeline.study.findings import load_findings
from pipeline.study.folder import Paths
from tests.browser import needs_browser, opened, point_at
from tests.reports import assert_plain_words, page_text
from tests.studies import change_params, run_stages

NAMES = [
    '=HYPERLINK("x")',
    "</script><script>alert(1)</script>",
    '<img src=x onerror="alert(1)">',
    "蜀山消防站 é $x$ {{7*7}}",
]
LETTER_LESS_MARGINS_PX = {"width": 680, "height": 940}  # A4's width, and Letter's height


@pytest.fixture(scope="module")
def findings(finished_town):
    return load_findings(StudyFiles.open(finished_town))


def with_figures(option, **figures):
    return replace(option, summary=option.summary.model_copy(update=figures))


def advising(findings, name, **figures):
    """The findings as if this option were recommended, with some of its figures replaced."""
    option = with_figures(findings.options[name], **figures)
    return replace(findings, options=findings.options | {"recommended": option})


def first_page(findings):
    return Topics.of(findings, {"advice": Picture(b"", "")}, []).first


def answer(page, key):
    return next((part.blocks[0].text for part in page.answers if part.key == key), None)


def test_the_first_page_gives_the_gain_in_calls_and_the_cost_in_money(findings):
    figures = {"change": 0.1, "low": -0.02, "high": 0.2, "calls_a_year": 2003}
    findings = replace(
        advising(findings, "recommended", **figures, calls_gained_a_year=200.3, currency="USD"),
        costs=CostSettings(station_price=7.5e6, life_years=30),
        settings=ReportSettings(judged_on="mean"),
    )
    page = first_page(findings)
    measure, gain, cost = page.cards
    assert page.headline == "Move 1 station"
    assert "200 more calls a year on time, out of about 2,000" in page.lead
    mean_s = round(findings.metrics.replay.today.first.mean_s)
    assert measure.before == f"{mean_s // 60}:{mean_s % 60:02}"
    assert (gain.figure, gain.note) == ("+200", "The likely range is -40 to +401.")
    measures = findings.advised_summary.measures
    noisy = measures | {"first": measures["first"].model_copy(update={"verdict": "within noise"})}
    assert "so small that it may be chance" not in repr(page)
    page = first_page(advising(findings, "recommended", measures=noisy))
    assert "The gain is so small that it may be chance." in repr(page)
    assert cost.figure == "1 new building"
    assert "The buildings alone cost 7.5 million USD." in cost.note
    three = first_page(advising(findings, "moves_3", currency="USD"))
    assert "22.5 million USD" in three.cards[-1].note


def test_the_advice_may_be_to_change_nothing(findings):
    advice = findings.advice.model_copy(update={"chosen": "today", "changes": []})
    findings = advising(findings, "recommended", changes=[], new_sites=())
    page = first_page(replace(findings, advice=advice))
    assert page.answers[0].shown == []
    assert page.lead.startswith("None of the changes that were tried")
    assert [(card.before, card.label) for card in page.cards] == [
        ("", "Calls on time"),
        ("", "Cost"),
    ]


def test_on_few_days_of_records_the_headline_is_provisional_with_the_reason_beside_it(town):
    assert "provisional" not in page_text("first")
    change_params({"study": {"first_month": "2025-10", "holdout_months": 1}})
    run_stages(first="ingest")
    document = [paragraph.text for paragraph in docx.Document(Paths.report_document).paragraphs]
    study = StudyFiles.open().summary
    days = (study.ends(study.held_out_months)[-1] - study.starts(study.training_months)[0]).days
    assert days <= 92
    for text in (page_text("first"), " ".join(document[:5])):
        assert re.search(rf"\(provisional\) .* The records cover only {days} days", text)
    assert_plain_words()


def test_the_turnout_that_the_first_page_says_reaches_the_target_does(town):
    today = open_study().evaluate(Scenario()).today
    change_params({"model": {"target_share": (target := round(today + 0.1, 2))}})
    run_stages(first="advice")
    text = page_text("target")
    seconds = int(re.search(r"enough if every crew left the station (\d+) seconds sooner", text)[1])
    study = open_study()
    short, over = (
        study.evaluate(Scenario("Quicker", [{"turnout": {"by_s": -by_s}}]))
        for by_s in (seconds - 2, seconds + 2)
    )
    assert short.on_time < target < over.on_time
    assert f"takes {(target - over.today) * over.calls_a_year:.0f} more calls a year" in text


def test_a_lever_is_called_cheaper_only_if_it_costs_less_for_each_call(findings):
    findings = advising(findings, "recommended", cost_a_year=1000, calls_gained_a_year=10)
    levers = [lever for lever in findings.advice.levers if lever.question == "turnout"]
    advice = findings.advice.model_copy(update={"levers": levers})

    def cheaper(cost, gained):
        figures = {"cost_a_year": cost, "calls_gained_a_year": gained, "low": 0.01}
        options = findings.options | {
            "turnout": with_figures(findings.options["turnout"], **figures)
        }
        return answer(first_page(replace(findings, advice=advice, options=options)), "cheaper")

    assert "12 more calls a year on time, which is more than the advice. It costs 400" in cheaper(
        400, 12
    )
    assert "5.0 more calls a year on time. It costs 400" in cheaper(400, 5)
    assert cheaper(400, 3) is None
    assert cheaper(1200, 50) is None


def test_the_story_is_in_order_and_in_plain_words(town):
    page = Paths.report.read_text(encoding="utf-8")
    parts = ["first", "today", "options", "served", "trust", "what-if", "appendix"]
    positions = [page.index(f'id="{part}"') for part in parts]
    assert positions == sorted(positions)
    assert_plain_words()
    assert "model.station_cost" in page_text("appendix")
    assert page_text("proof") and 'id="proof"' not in page


def test_a_note_gives_the_council_its_cause_and_the_analyst_its_fix():
    paragraph = remark(Note("Two rows lack a time.", "Set `time`.", private="One is at 1.5, 2.5."))
    assert paragraph.text == "Two rows lack a time."
    assert paragraph.for_the_analyst == "Two rows lack a time. Set `time`."


def test_no_file_holds_an_incidents_position(town):
    incidents = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    position, pile = ["Longitude", "Latitude"], ["33.0012", "35.0043"]
    # So many calls at one point are warned of, and the warning says where they are.
    incidents.loc[::4, position] = "-33.001234", "35.004321"
    incidents.to_csv("own.csv", index=False)
    change_params({"inputs": {"incidents": {"path": "own.csv"}}})
    run_stages(first="ingest")
    assert all(value in Paths.study_summary.read_text(encoding="utf-8") for value in pile)
    texts = [page.read_text(encoding="utf-8") for page in (Paths.report, Paths.annex)]
    for file, part in (
        (Paths.report_document, "word/document.xml"),
        (Paths.report_workbook, "xl/sharedStrings.xml"),
    ):
        with zipfile.ZipFile(file) as archive:
            texts.append(archive.read(part).decode())
    assert "share one point" in page_text("first")
    assert not any(value in text for value in pile for text in texts)


def test_the_document_says_what_the_page_says_in_the_order_of_a_standards_of_cover(town):
    document, page = docx.Document(Paths.report_document), page_text()
    assert [p.text for p in document.paragraphs if p.style.name == "Heading 1"][1:] == [
        *("The community served", "Risk and demand", "Performance standards"),
        *("Current deployment and performance", "What each option does and costs"),
        *("Who gains and who loses", "How far to trust it", "Appendix, for the analyst"),
    ]
    said = [
        " ".join(p.text.split())
        for p in document.paragraphs
        if p.style.name in ("Normal", "Lead", "Caution", "List Number", "List Bullet")
    ]
    assert len(said) > 30
    assert [text for text in said if text not in page] == []
    council = Paths.report.read_text(encoding="utf-8").partition('id="what-if"')[0]
    paragraphs = re.findall(r'<p(?: class="(?:lead|caution)")?>(.*?)</p>', council)
    assert set(map(html.unescape, paragraphs)) <= set(said)
    for table in document.tables[1:]:
        assert table.rows[0]._tr.xpath("w:trPr/w:tblHeader")
        assert " ".join(" ".join(c.text for row in table.rows for c in row.cells).split()) in page
    captions = [p.text for p in document.paragraphs if p.style.name == "Caption"]
    figures = [caption for caption in captions if caption.startswith("Figure")]
    annex = Paths.annex.read_text(encoding="utf-8").count("<figure")
    assert len(figures) == len(document.inline_shapes) == len(list(Paths.figures.iterdir())) - annex
    assert len(captions) - len(figures) == len(document.tables) - 2  # those of the first page

    files = (Paths.report, Paths.report_document, Paths.report_workbook)
    before = [file.read_bytes() for file in files]
    run_stages(first="report", with_pictures=True)
    assert [file.read_bytes() for file in files] == before


def test_no_number_is_split_over_two_lines_of_the_document(town):
    # These are the widths of bold Calibri at 9 points, and a cell has margins of 3 points.
    def width_pt(number):
        return sum(2.5 if c in ".,:" else 6.6 if c == "%" else 4.6 for c in number) + 6

    tables = docx.Document(Paths.report_document).tables
    cells = [cell for table in tables for row in table.rows for cell in row.cells]
    numbers = [(n, cell) for cell in cells for n in re.findall(r"[-+]?\d[\d.,:]*%?", cell.text)]
    assert len(numbers) > 200
    assert [n for n, cell in numbers if width_pt(n) > cell.width.pt] == []


def test_the_workbook_has_every_scenario_and_district(town):
    (own := Scenario("=1+1", [{"close": 2}])).write("scenarios/own.yaml")
    run_stages(first="report")
    sheets, study = pd.read_excel(Paths.report_workbook, sheet_name=None), open_study()
    assert set(pd.read_excel(Paths.workbook, sheet_name=None)) < set(sheets)
    scenarios, by_district = sheets["Scenarios"], sheets["Scenarios by district"]
    for row, scenario in ((0, study.recommended), (-1, own)):
        result, found = study.evaluate(scenario), scenarios.iloc[row]
        expected = [result.on_time, result.calls_gained_a_year, result.low * result.calls_a_year]
        assert list(found[["After", "Change in calls on time a year", "Low"]]) == pytest.approx(
            expected
        )
        districts = by_district[by_district["Scenario"] == found["Scenario"]]
        assert list(districts["After"]) == pytest.approx(
            list(result.by_district["after"]), abs=1e-6
        )
    assert scenarios["Scenario"].iloc[-1] == "=1+1"
    assert "'=1+1" in set(pd.read_csv(Paths.options_table)["name"])
    gained = sheets["Districts"]["Change in calls on time a year"].sum()
    assert gained == pytest.approx(scenarios["Change in calls on time a year"][0], abs=0.01)


def test_noise_is_said_of_the_plan(finished_town):
    findings = load_findings(StudyFiles.open(finished_town))
    findings.metrics.difference["mean_min"] = Difference(change=-0.1, low=-0.3, high=0.1)
    assert "noise" in plan_cautions(findings)[0]
    assert "mean travel time" in plan_cautions(findings)[0]


def test_the_areas_add_up_to_the_city_with_the_losers_first(findings):
    findings = advising(findings, "transfer")
    table = findings.district_table
    assert table["change"].is_monotonic_increasing
    assert table["change"].iloc[0] < 0 < table["change"].iloc[-1]
    gain = np.average(table["change"], weights=table["calls_a_year"])
    assert gain == pytest.approx(findings.options["transfer"].summary.change, abs=1e-6)


def test_no_label_is_cut_or_crosses_another(town):
    findings = load_findings(StudyFiles.open())
    kinds = [
        f"Purpose built flats or maisonettes of four to nine storeys, type {n}" for n in range(8)
    ]
    incidents = findings.incidents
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
    wards = [*shapely.box(edges[:-1], south, edges[1:], north), area.centroid[0].buffer(1)]
    names = {"name": [*NAMES, "No calls\x0b"]}
    gpd.GeoDataFrame(names, geometry=wards, crs=area.crs).to_file("wards.gpkg")
    inputs = {"stations": {"path": "own.csv"}, "districts": {"path": "wards.gpkg"}}
    change_params(
        {
            "study": {"name": NAMES[1]},
            "inputs": inputs,
            "costs": {"currency": NAMES[2], "station_price": 9},
        }
    )
    run_stages(first="ingest", with_pictures=True)
    stations = Paths.recommended / "stations.csv"
    assert stations.read_bytes().startswith(b"\xef\xbb\xbf")
    assert {"'" + NAMES[0], *NAMES[1:]} <= set(pd.read_csv(stations)["name"])
    tables = docx.Document(Paths.report_document).tables
    (districts,) = (
        table
        for table in tables
        if "Recorded" in (heads := [c.text for c in table.rows[0].cells]) and heads[0] == "District"
    )
    listed = {cell.text.partition("\n")[0].strip() for cell in districts.column_cells(0)}
    assert set(NAMES) <= listed
    assert "too few calls for figures in No calls" in page_text("districts")
    with opened(Paths.report, width=390) as page:
        page.goto(Paths.annex.absolute().as_uri())
        assert set(NAMES) <= set(page.locator("#answer th").all_text_contents())
        assert page.faults == []
    with opened(Paths.report, width=390) as page:
        for cells in ("#today th", "#districts th", "#district-figures th"):
            texts = page.locator(cells).all_text_contents()
            assert all(any(text.startswith(name) for text in texts) for name in NAMES), cells
        page.select_option("#load", "0")
        page.mouse.move(*point_at(page, 2))
        assert page.inner_text("#tip").startswith(NAMES[2])
        with page.expect_download() as download:
            page.click("text=Download the Excel workbook")
        assert download.value.path().read_bytes() == Paths.report_workbook.read_bytes()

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
    assert "<code>inputs.districts</code> would give figures by district" in page
