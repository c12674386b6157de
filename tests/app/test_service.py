"""The screens about the service give the library's figures, for whatever the forms choose."""

import pandas as pd
import pytest

import firesite
from firesite.app.typed import typed_population
from pipeline.files import read_spreadsheet
from pipeline.study.folder import Paths
from tests.app import served
from tests.app.conftest import text_of
from tests.browser import CHROMIUM


def words(app, topic, **query):
    reply = app.get(f"service/{topic}/figures", **query)
    return reply.get("error") or text_of(reply["parts"]["findings"])


def test_the_records_follow_each_filter(app, town):
    table = read_spreadsheet(town / Paths.today_tables / "accreditation.csv", ["group"])
    table = table[table["arrival"] == "First engine"].set_index(["by", "group"])
    year = table.loc["year"].index[-1]
    for key, query in {
        ("all", "All calls"): {},
        ("station", "Station 2"): {"station": "Station 2"},
        ("year", year): {"from": f"{year}-01-01"},
    }.items():
        row, shown = table.loc[key], words(app, "records", **query)
        assert f"on time at {row['on_time']:.1%} of {row['calls']:,} timed" in shown
        assert f"At another {row['not_timed']:,.0f}," in shown
        assert "{}:{:02}".format(*divmod(round(row["travel_p90_s"]), 60)) in shown
    sent = pd.read_parquet(town / Paths.units_sent).query("unit == 'L1'").dropna(subset="arrival_s")
    assert f"L1 was on time at {(sent['arrival_s'] - sent['dispatch_s'] <= 320).mean():.0%}"[
        :-2
    ] in words(app, "records", unit="L1")
    fills = app.get("service/records/figures", station="Station 2")["layer"]["fills"]
    assert 0 < sum(colour is not None for colour, _ in fills) < len(fills)
    assert "No emergency fits" in words(app, "records", to="1999-01-01")
    assert "after the last" in words(app, "records", **{"from": "2030-01-01", "to": "2020-01-01"})


def test_a_higher_reliability_needs_more_and_a_wrong_one_is_refused(app):
    needed = [words(app, "hours", reliability=share, type="ENGINE") for share in ("80", "99.99%")]
    low, high = (int(text.split("shifts take ")[1].split()[0].replace(",", "")) for text in needed)
    assert low < high
    assert "between 0 and 100" in words(app, "hours", reliability="150")


@pytest.mark.usefixtures("no_runs")
def test_a_stated_growth_is_shown_and_then_kept(app):
    assert "growth of 2.5% a year" in words(app, "ahead", growth="2.5 %")
    people = "2025: 48,000; 2035 = 61000"
    assert "from 48,000 in 2025 to 61,000 in 2035" in words(app, "ahead", population=people)
    assert "not both" in words(app, "ahead", population=people, growth="1")
    assert "Give each year" in words(app, "ahead", population="48,000")
    app.post("service/ahead", population=people)
    assert app.study.study().params.forecast.population == {2025: 48_000, 2035: 61_000}
    assert "2025: 48000; 2035: 61000" in app.page("service/ahead").text
    app.post("service/ahead")
    assert not app.study.study().params.looks_ahead


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed.")
def test_every_screen_opens_and_the_advice_is_adopted_in_a_browser(town):
    with served.browser_window() as page, served.serving(town) as address:
        served.open_map(page, address)
        page.set_default_timeout(60_000)
        findings = page.locator("#findings")
        for link, shown in {
            "Service": "The percentiles",
            "What changed": "against what is usual",
            "Accreditation": "Fire, low risk",
            "Units by hour": "The aim is",
            "Years ahead": "Calls go from",
            "Promises": "Nothing is adopted",
        }.items():
            page.get_by_role("link", name=link).click()
            findings.get_by_text(shown).first.wait_for()
        page.get_by_label("It holds from").fill("2030-01-01")
        page.get_by_role("button", name="Adopt").click()
        findings.get_by_text("Too early to tell").first.wait_for()
        page.get_by_role("link", name="The records").click()
        page.get_by_label("Unit").select_option("E2")
        findings.get_by_text("E2 was on time").wait_for()
    assert set(firesite.open_study(town).follow_up["since"]) == {"2030-01-01"}


@pytest.mark.parametrize(
    "typed",
    [
        "2025: 2,030; 2035: 2100",
        "2025: 2030 2035: 2100",
        "2025 2030; 2035 2100",
        "2025\t2,030 2035\t2,100",
        "2025=2 030,2035=2.1k",
        "2025\uff1a2030\uff1b2035\uff1a2100",
    ],
)
def test_a_population_is_read_as_it_is_typed_or_pasted(typed):
    assert typed_population(typed) == {2025: 2030, 2035: 2100}
