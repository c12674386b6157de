import json
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyogrio
import pytest
from matplotlib.image import imread

from pipeline.evaluation.metrics import Difference
from pipeline.gis.catalog import CATALOG
from pipeline.report.answer import cautions
from pipeline.report.whatif import layout_figures
from stages.commands.cli import main
from stages.report import load_findings
from stages.study.folder import Paths, Study
from tests.browser import CHROMIUM, opened, point_at
from tests.studies import change_params, run_stages

needs_browser = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on the PATH or in CHROMIUM")
NAMES = [
    '=HYPERLINK("x")',
    "</script><script>alert(1)</script>",
    '<img src=x onerror="alert(1)">',
    "蜀山消防站 é $x$ {{7*7}}",
]


def assert_figures(page, findings, sites):
    shown = page.evaluate("firesite.figures().now")
    expected = layout_figures(findings, np.array(sorted(sites)))
    assert shown["within"] == pytest.approx(expected["within"], abs=1e-6)
    assert [shown["mean"], shown["p90"]] == pytest.approx(
        [expected["mean"], expected["p90"]], abs=0.006
    )
    assert page.inner_text("#now-within") == f"{expected['within']:.1%}"


@needs_browser
def test_clicks_give_the_figures_that_python_computes(town):
    findings = load_findings(Study.here())
    layout = set(findings.planned.tolist())
    with opened(Paths.report) as page:
        assert_figures(page, findings, layout)
        for site in (max(set(findings.sites["site_id"]) - layout), min(layout)):
            page.mouse.click(*point_at(page, site))
            layout ^= {site}
            page.wait_for_function(
                "n => document.getElementById('now-stations').textContent == n", arg=len(layout)
            )
            assert_figures(page, findings, layout)
            page.wait_for_timeout(400)  # or two clicks make one double click
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as("layout.csv")
        for layer in ("today", "change", "demand", "districts"):
            page.select_option("#layer", layer)
        page.check("#show-excluded")
        assert "near a station" in page.inner_text("#legend")
        page.select_option("#period", "0")
        rush = findings.cell_minutes(np.array(sorted(layout)))[:, 0]
        assert page.evaluate("firesite.figures().now.cellMinutes") == pytest.approx(rush, abs=0.006)
        page.click("#reset")
        assert page.inner_text("#now-mean") == page.inner_text("#plan-mean")
        assert page.pdf().startswith(b"%PDF")
        assert page.faults == []
    assert set(pd.read_csv("layout.csv")["site_id"]) == layout
    assert main(["evaluate", "layout.csv"]) == 0


@needs_browser
def test_names_stay_text_even_on_a_phone(town):
    pd.read_csv(Paths.acquired / "stations.csv").assign(name=NAMES).to_csv("own.csv", index=False)
    change_params({"study": {"name": NAMES[1]}, "inputs": {"stations": {"path": "own.csv"}}})
    run_stages(first="ingest")
    assert Paths.station_table.read_bytes().startswith(b"\xef\xbb\xbf")
    assert {"'" + NAMES[0], *NAMES[1:]} <= set(pd.read_csv(Paths.station_table)["name"])
    with opened(Paths.report, width=390) as page:
        assert set(NAMES) <= set(page.locator("#answer td").all_text_contents())
        page.mouse.move(*point_at(page, 2))
        page.locator(".bk-tooltip-content", has_text=NAMES[2]).first.wait_for()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.faults == []


@needs_browser
def test_a_large_study_keeps_each_cells_nearest_sites(town, monkeypatch):
    monkeypatch.setattr("pipeline.report.whatif.MOST_PAIRS", 100)
    run_stages(first="report")
    findings = load_findings(Study.here())
    with opened(Paths.report) as page:
        assert "only its 4 nearest sites" in page.inner_text("#what-if")
        assert_figures(page, findings, findings.planned)


def test_simulation_and_noise_are_said_at_the_top(town):
    findings = load_findings(Study.here())
    findings.metrics.difference["mean_min"] = Difference(change=-0.1, low=-0.3, high=0.1)
    assert "simulated" in cautions(findings)[0]
    assert "noise" in cautions(findings)[1]
    assert "mean travel time" in cautions(findings)[1]


def test_every_layer_is_described_and_styled(town):
    for path in town.rglob("*.gpkg"):
        with closing(sqlite3.connect(path)) as database:
            styles = dict(
                database.execute(
                    "SELECT f_table_name, styleQML FROM layer_styles WHERE useAsDefault"
                )
            )
            described = dict(database.execute("SELECT table_name, description FROM gpkg_contents"))
        for name, layer in CATALOG[path.stem].items():
            assert described[name] == layer.description
            fields = pyogrio.read_info(path, layer=name)["fields"]
            assert ElementTree.fromstring(styles[name]).find("renderer-v2").get("attr") in [
                "",
                *fields,
            ]
    stations = pyogrio.read_dataframe(Paths.plan_layers, layer="stations")
    assert stations["trucks"].tolist() == [
        s["trucks"] for s in json.loads(Paths.plan.read_text())["stations"]
    ]


def test_show_draws_every_stage(town, capsys):
    for stage in (
        "ingest",
        "network",
        "grid",
        "demand",
        "candidates",
        "travel@rush",
        "travel_stats",
        "solve",
    ):
        assert main(["show", stage]) == 0
        assert (imread(f"data/pictures/{stage}.png")[..., :3].min(axis=2) < 0.95).mean() > 0.02
    assert main(["show", "demnd"]) == 2
    assert "Did you mean 'demand'" in capsys.readouterr().err
