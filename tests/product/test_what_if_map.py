import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from firesite import Scenario, open_study
from pipeline.geopackage import read_layer
from pipeline.scenarios.evaluation import stations_of
from pipeline.study.files import StudyFiles
from pipeline.study.findings import load_findings
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.browser import browsing, in_both_browsers, needs_browser, opened, point_at
from tests.studies import TOWN, change_params, make_study, run_stages

pytestmark = needs_browser
WARDS = ["Inner Sunset", "Sunset/Parkside", "Mission", "Mission Bay"]
STATIONS = ["Fire Station #4", "Fire Station #14", "Fire Station #41", "St John\x92s"]
TODAY = "Today's stations"


@pytest.fixture(scope="module")
def finished_town(tmp_path_factory):
    """The town with names like San Francisco's, and a scenario that builds on no listed site."""
    folder = tmp_path_factory.mktemp("named") / "study"
    make_study(folder, TOWN)
    run_stages(folder, last="ingest")
    stations = pd.read_csv(folder / Paths.acquired / "stations.csv").assign(name=STATIONS)
    stations.to_csv(folder / "own.csv", index=False)
    area = read_layer(folder / Paths.study, "area")
    west, south, east, north = area.total_bounds
    edges = np.linspace(west, east, 5)
    wards = shapely.box(edges[:-1], south, edges[1:], north)
    gpd.GeoDataFrame({"name": WARDS}, geometry=wards, crs=area.crs).to_file(folder / "wards.gpkg")
    inputs = {"stations": {"path": "own.csv"}, "districts": {"path": "wards.gpkg"}}
    change_params({"inputs": inputs}, folder)
    middle = area.centroid.translate(130, 170).to_crs(4326).iloc[0]
    changes = [{"open": {"name": "Depot", "at": [middle.x, middle.y]}}, {"turnout": {"by_s": -9}}]
    Scenario("Our own", changes).write(folder / "scenarios/own.yaml")
    run_stages(folder, first="ingest")
    return folder


def driving_minutes(findings, sites):
    """Each cell's minutes from the nearest of these sites over the week, by a plain group-by."""
    data = findings.study_data.data
    nearest = data.periods[data.periods["site_id"].isin(list(sites))].groupby("cell_id").min()
    by_period = nearest.loc[data.cells["cell_id"], list(findings.study_data.travel.periods)]
    return by_period.to_numpy() @ findings.period_shares


def assert_figures(page, findings, sites, side="now"):
    shown = page.evaluate("(side) => [...firesite.figures()[side].minutes]", side)
    assert shown == pytest.approx(driving_minutes(findings, sites), abs=0.006)
    assert side != "now" or set(page.evaluate("() => firesite.stations()")) == set(sites)


def free_sites(findings):
    """The sites with no station today or in the advice, the furthest from any station first."""
    places, taken = findings.sites.geometry, np.union1d(findings.today, findings.advised)
    metres = places.drop(taken).distance(places[taken].union_all())
    return metres.sort_values(ascending=False).index.tolist()


def stations_after(file):
    """Each station's site by its name, as the replay of a scenario file has them."""
    stations = stations_of(open_study().evaluate(file))
    return dict(zip(stations["name"], stations["site_id"], strict=True))


@in_both_browsers
def test_a_listed_scenario_shows_the_replay_and_an_edit_only_minutes_of_driving(town, browser):
    findings, study = load_findings(StudyFiles.open()), open_study()
    options = findings.listed_options
    assert {"solver", "lever", "user"} <= {option.summary.source for option in options}
    with browsing(browser, Paths.report) as page:
        for option in options:
            name = option.summary.name + (" (advised)" if option is options[0] else "")
            page.choose("#load", name)
            result, figures = study.evaluate(option.scenario), page.rows("#figures")
            assert [figures[TODAY][0], figures[name][0]] == [
                f"{result.today:.1%}",
                f"{result.on_time:.1%}",
            ]
            gained = abs(result.calls_gained_a_year)
            assert f"it has {gained:.{int(gained < 10)}f} " in page.text("#status")
            assert page.rows("#district-figures") == {
                row.district: [f"{row.calls + 0.01:.0f}", f"{row.today:.1%}", f"{row.after:.1%}"]
                for row in result.by_district.itertuples()
            }
        assert "draws Depot at the nearest possible site" in page.text("#status")
        assert "only where the stations stand" in page.text("#status")

        page.choose("#load", advised := f"{options[0].summary.name} (advised)")
        before, after = findings.advised, findings.advised[1:]
        page.drag(point_at(page, before[0]))
        assert_figures(page, findings, after)
        figures = page.rows("#figures")
        assert list(figures) == [TODAY, advised, "Your edit"]
        assert figures[advised][0] == f"{findings.advised_summary.on_time:.1%}"
        assert figures["Your edit"] == ["not tested", "", str(len(after))]
        longer = driving_minutes(findings, after) - driving_minutes(findings, findings.today)
        said = re.search(r"up to ([\d.]+) minutes longer", status := page.text("#status"))
        assert float(said[1]) == pytest.approx(longer.max(), abs=0.06)
        assert not re.search("%|points|calls a year", status)
        assert "Your edit" not in page.text("#district-figures")
        page.choose("#period", "Rush")
        assert page.rows("#figures") == figures


@in_both_browsers
def test_an_edit_is_saved_for_good_and_downloads_as_a_scenario(town, browser):
    findings = load_findings(StudyFiles.open())
    start, (one, other, *_) = set(findings.advised.tolist()), free_sites(findings)
    with browsing(browser, Paths.report) as page:
        page.drag(point_at(page, one))
        assert_figures(page, findings, more := start | {one})
        page.enter("#name", "One more")
        page.drag(point_at(page, min(start)), point_at(page, other) + 4)
        assert_figures(page, findings, moved := more - {min(start)} | {other})
        page.enter("#name", "one MORE")
        assert "already a layout called" in page.text("#status")
        page.enter("#name", 'North: "B" #2')
        page.click("#undo")
        assert_figures(page, findings, more)

        page.reload()
        assert page.options("#load")[-3:] == ["Our own", "One more", 'North: "B" #2']
        page.choose("#load", 'North: "B" #2')
        page.choose("#base", "One more")
        assert_figures(page, findings, moved)
        assert_figures(page, findings, more, "base")
        file = page.download("#download")
        page.click("#delete")
        page.reload()
        assert page.options("#load")[-2:] == ["Our own", "One more"]
    assert (file.name, Scenario.read(file).name) == ("North_ _B_ #2.yaml", 'North: "B" #2')
    assert not re.search(r"site\W+\d|(open|to): \d", file.read_text(encoding="utf-8"))
    stations = stations_after(file)
    assert set(stations.values()) == moved
    assert stations[findings.sites["name"][min(start)]] == other
    assert main(["evaluate", file.name]) == 0


def test_a_download_holds_the_net_changes_in_an_order_that_applies(town):
    findings = load_findings(StudyFiles.open())
    spare, site_names = free_sites(findings)[0], findings.sites["name"]
    with browsing("chromium", Paths.report) as page:
        page.choose("#load", TODAY)
        page.click("#by-list summary")

        def move(station, site):
            page.page.select_option("#station", str(station))
            page.page.select_option("#site", str(site))
            page.click("#move")

        for _ in "close", "open again":
            page.drag(point_at(page, 3))
        assert Scenario.read(page.download("#download")).changes == []
        for station, site in ((0, spare), (1, 0), (spare, 1)):
            move(station, site)
        page.drag(point_at(page, 3))
        move(2, 3)
        swapped = stations_after(page.download("#download"))
        assert swapped == {site_names[0]: 1, site_names[1]: 0, site_names[2]: 3}

        page.choose("#load", "Our own")
        (stand_in,) = page.stations() - set(findings.today)
        page.drag(point_at(page, stand_in))
        file = page.download("#download")
    assert Scenario.read(file).changes[1:] == [
        {"turnout": {"by_s": -9}},
        {"close": "Depot"},
    ]
    assert set(stations_after(file)) == set(STATIONS)


@in_both_browsers
def test_find_takes_words_in_any_order_and_never_guesses(town, browser):
    findings = load_findings(StudyFiles.open())
    corner = findings.streets.crossroads.iloc[0]
    with browsing(browser, Paths.report) as page:

        def found(text):
            page.enter("#find", text)
            return page.text("#found")

        assert found("station 4").startswith("Fire Station #4.")
        assert page.text("#matches") == ""
        streets = sorted([corner["name"], corner["other"]])
        for text in (" & ".join(streets), " and ".join(streets[::-1]).replace("Street", "St")):
            assert found(text).startswith(" & ".join(streets))
        assert found("Sunset") == "2 places match “Sunset”. Choose one."
        page.click("#matches button:last-child")
        row = findings.district_table.set_index("district").loc["Sunset/Parkside"]
        shares = re.findall(r"[\d.]+%", page.text("#found"))
        assert shares == [f"{row['today']:.1%}", f"{row['after']:.1%}"]
        assert found("mission").startswith("Mission. ")
        assert "Mission Bay" in page.text("#matches")
        assert found("Atlantis") == "The map has no place called “Atlantis”."


@in_both_browsers
def test_no_station_changes_that_nobody_chose(town, browser):
    findings = load_findings(StudyFiles.open())
    one, other, *_ = free_sites(findings)
    with browsing(browser, Paths.report) as page:
        page.choose("#load", TODAY)
        start = point_at(page, 1)
        page.drag(start, start + 20, (2, start[1]))
        assert "off the map" in page.text("#status")
        for _ in range(2):
            page.click("#zoom-in")
        page.enter("#find", STATIONS[1])
        start = point_at(page, 1)
        page.drag(start, start + 20, (2, start[1]))  # where the city goes on past the edge
        page.click("#by-list summary")
        page.click("#close")
        assert page.stations() == {0, 1, 2, 3}

        page.choose("#station", STATIONS[2])
        for _ in range(2):
            page.click("#close")
        assert page.stations() == {0, 1, 3}
        page.choose("#station", STATIONS[3])
        for site in (one, other):
            page.choose("#site", findings.sites["name"][site])
            page.click("#move")
        assert page.stations() == {0, 1, other}
        assert page.chosen("#station").startswith(STATIONS[3])


@in_both_browsers
def test_fingers_scroll_zoom_and_read_and_only_a_button_changes_a_station(town, browser):
    findings = load_findings(StudyFiles.open())
    site = free_sites(findings)[0]
    with browsing(browser, Paths.report, width=450, touch=True) as page:

        def apart():
            return np.linalg.norm(point_at(page, 0) - point_at(page, 1))

        def line(start, step):
            return [start + np.multiply(step, n) for n in range(7)]

        page.choose("#load", TODAY)
        before, start = apart(), point_at(page, 0)
        top = page.evaluate("() => scrollY")
        page.touch(line(start, (0, -15)))
        # Firefox's synthetic fingers scroll nothing, so there the rule itself is checked.
        assert browser == "firefox" or page.evaluate("() => scrollY") > top + 40
        assert "pan-y" in page.evaluate("() => getComputedStyle(map).touchAction")
        start = point_at(page, 0)
        page.touch(line(start, (0, -5)), line(start + np.array([0, 60]), (0, 5)))
        assert apart() == pytest.approx(2 * before, rel=0.15)
        assert page.evaluate("() => document.getElementById('tapped').hidden")
        page.click("#zoom-all")

        page.touch([point_at(page, site)])
        assert "possible site" in page.text("#tapped")
        page.touch([point_at(page, 0)])
        assert page.text("#tapped").startswith(STATIONS[0])
        assert page.stations() == {0, 1, 2, 3}
        page.click("#tapped button:first-child")
        page.touch([point_at(page, site)])
        assert page.stations() == {0, 1, 2, 3}
        page.click("#tapped button:first-child")
        page.touch([point_at(page, 1)])
        page.click("#tapped button:last-child")
        assert page.stations() == {site, 2, 3}


def test_each_layer_has_its_colours_and_a_period_its_times(town):
    findings = load_findings(StudyFiles.open())
    with opened(Paths.report) as page:
        pictures = set()
        for layer in ("change", "time", "demand", "served"):
            page.select_option("#layer", layer)
            pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
        assert len(pictures) == 4
        page.check("#show-excluded")
        assert "near a station" in page.inner_text("#legend")
        page.select_option("#period", "0")
        pairs = findings.study_data.data.periods
        pairs = pairs[pairs["site_id"].isin(findings.advised)]
        shown = page.evaluate("[...firesite.figures().now.minutes]")
        assert shown == pytest.approx(pairs.groupby("cell_id")["rush"].min().to_numpy(), abs=0.006)

        page.evaluate("Storage.prototype.setItem = () => { throw new Error('full') }; 0")
        page.fill("#name", "Mine")
        page.click("#save")
        assert "will not keep it" in page.inner_text("#status")
        assert page.inner_text("#load option:checked") == "Mine"
        assert page.faults == []


def test_by_keyboard_alone(town):
    findings = load_findings(StudyFiles.open())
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
        assert page.inner_text("#found").startswith(street)
        assert len(set(page.evaluate("firesite.labels()")) & set(findings.street_names["name"])) > 3
        tab_to("#map")
        before = page.evaluate("firesite.screenPosition(0)")
        page.keyboard.press("+")
        assert page.evaluate("firesite.screenPosition(0)") != before
        tab_to("#by-list summary")
        page.keyboard.press("Enter")
        tab_to("#station")
        page.keyboard.press("ArrowDown")
        tab_to("#site")
        page.keyboard.press("End")
        tab_to("#move")
        page.keyboard.press("Enter")
        assert_figures(page, findings, start - {min(start)} | {findings.sites["site_id"].max()})
        page.keyboard.press("Control+z")
        assert_figures(page, findings, start)


def test_a_large_study_keeps_each_cells_nearest_sites(town, monkeypatch):
    monkeypatch.setattr("pipeline.report.page.MOST_PAIRS", 100)
    run_stages(first="report")
    findings = load_findings(StudyFiles.open())
    with opened(Paths.report) as page:
        assert "only its 4 nearest sites" in page.inner_text("#what-if")
        assert_figures(page, findings, findings.advised)


def test_no_name_hides_a_station(town):
    findings = load_findings(StudyFiles.open())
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
        assert "Change in calls" not in page.inner_text("#first")
        cells = page.locator("#side-by-side table td").all_inner_texts()
        assert cells
        assert all(cells)


def test_a_station_with_no_timed_unit_colours_no_cell(town):
    fleet = pd.read_csv(Paths.fleet)
    fleet.query("unit != 'E2'").to_csv("our_fleet.csv", index=False)
    change_params({"inputs": {"fleet": {"path": "our_fleet.csv"}}})
    run_stages(first="behaviour")
    with opened(Paths.report) as page:
        page.select_option("#load", "0")
        assert_figures(page, load_findings(StudyFiles.open()), [0, 2, 3], "base")
