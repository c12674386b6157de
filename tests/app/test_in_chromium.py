import pandas as pd
from axe_playwright_python.sync_playwright import Axe

import firesite
from tests.app import served
from tests.app.served import changes, errors, press, settle
from tests.browser import needs_browser
from tests.dvc_runs import ran
from tests.studies import run_stages

pytestmark = needs_browser
MARKUP = "<img src=x onerror=alert(1)> '\"{{7*7}}"


def test_from_raw_files_to_a_compared_scenario_by_mouse(finished_town, tmp_path, monkeypatch):
    raw, home = finished_town / "data/raw/acquired", tmp_path / "home"
    home.mkdir()
    calls = pd.read_csv(raw / "incidents.csv").query("`Call Type` == 'Fire'")
    calls.to_csv(tmp_path / "export.csv", sep=";", index=False)
    (tmp_path / "minutes.pdf").write_bytes(b"%PDF-1.7")
    with served.browser_window() as page, served.serving(cwd=home) as address:
        page.goto(address)
        page.get_by_label("The town or department").fill("Oakham")
        page.get_by_role("button", name="Start").click()
        served.choose_file(page, "calls", tmp_path / "minutes.pdf")
        assert "no kind of file" in page.inner_text("#incidents .error")
        served.choose_file(page, "calls", tmp_path / "export.csv")
        served.choose_file(page, "streets", raw / "roads.osm.pbf")
        served.choose_file(page, "stations", raw / "stations.csv")
        assert f"from {len(calls):,} rows" in page.inner_text("#incidents")
        page.get_by_role("button", name="Make the study").click()

        page.get_by_role("link", name="They are right").click()
        page.get_by_label("Crew").nth(1).fill("many")
        press(page, "Save, and go on")
        assert "Row 2 has crew 'many'" in errors(page)
        assert page.locator("tr.wrong [name=crew]").input_value() == "many"
        page.get_by_label("Crew").nth(1).fill("3")
        page.get_by_role("button", name="Save, and go on").click()
        page.get_by_label("Minutes").fill("5")
        page.get_by_role("button", name="Save, and go on").click()
        page.get_by_label("A new building, a year").fill("400,000")
        page.get_by_role("button", name="Save, and try a change").click()

        served.open_map(page)
        served.drag(page, "Station 1", 60, -30)
        served.drop(page)
        page.mouse.click(*served.centre_of(page, "Station 2"))
        press(page, "Remove L2")
        press(page, "Close a road")
        x, y = served.centre_of(page, "Station 2")
        page.mouse.click(x + 40, y + 40)
        press(page, "Add this change")
        page.mouse.click(x - 60, y - 60)
        press(page, "Open a station here")
        press(page, "Undo")
        assert [words.split()[0] for words in changes(page)] == ["Move", "Take", "Close"]

        second = page.context.new_page()
        served.open_map(second, address)
        second.fill("#name", "Three things")
        press(second, "Save")
        page.bring_to_front()
        page.wait_for_selector("text=Saved as three_things.yaml")
        shown = page.inner_text(".card .figure")

        page.wait_for_selector(".strip.busy", state="detached")
        page.get_by_role("link", name="Compare it").click()
        page.wait_for_selector(".option:nth-child(2) .small-map canvas")
        advice, own = page.locator(".option h2").all_inner_texts()
        assert (advice.startswith("The advice"), own) == (True, "Three things")
        page.get_by_role("link", name="Report").click()
        with page.expect_download() as download:
            page.get_by_role("link", name="Download report.docx").click()
        assert download.value.path().stat().st_size > 50_000
        with page.context.expect_page() as opened:
            page.get_by_role("link", name="Open report.html").click()
        opened.value.wait_for_function("window.firesite !== undefined")
        assert page.faults == []

    assert [path.name for path in home.iterdir()] == ["oakham"]
    assert not (home / "oakham/.git").exists()
    result = firesite.open_study(home / "oakham").evaluate(
        home / "oakham/scenarios/three_things.yaml"
    )
    assert shown == f"{result.today:.1%} → {result.on_time:.1%}"
    assert result.cost_a_year is None  # the ladder has no price
    monkeypatch.chdir(home / "oakham")
    assert set(ran("repro")) <= {"report"}


def test_a_scenario_by_keyboard_alone(town):
    def tab_to(name, backwards=False):
        for _ in range(80):
            page.keyboard.press("Shift+Tab" if backwards else "Tab")
            focused = page.evaluate(
                "(({ariaLabel, name, textContent}) => ariaLabel ?? (name || textContent))"
                "(document.activeElement)"
            )
            if focused.startswith(name):
                return
        raise AssertionError(f"The Tab key never reaches {name}.")

    def key(*keys):
        for name in keys:
            page.keyboard.press(name)
            settle(page)

    with served.browser_window() as page, served.serving(town) as address:
        served.open_map(page, address)
        tab_to("Station 4:")
        key("Enter")
        tab_to("Add a unit")
        key("Enter")
        tab_to("crew")
        page.keyboard.type("3")
        key("Enter")
        tab_to("Find a street")
        page.keyboard.type("north oak st & east oak ave")
        key("Enter")
        tab_to("Build here")
        key("Enter")
        tab_to("Move a station", backwards=True)
        key("Enter")
        tab_to("Map.")
        key("ArrowLeft")
        page.wait_for_timeout(400)
        key("Enter")
        tab_to("Add this change", backwards=True)
        key("Enter")
        assert [words.split()[0] for words in changes(page)] == ["Add", "Open", "Move"]
        key("Control+z", "Control+z", "Control+y")
        tab_to("Turnout")
        key("Enter", "Escape")
        tab_to("The scenario's name", backwards=True)
        page.keyboard.type("By keys")
        key("Enter")
        assert page.faults == []
    added, opened = firesite.Scenario.read(town / "scenarios/by_keys.yaml").changes
    assert added == {"add_unit": {"type": "ENGINE", "station": "Station 4", "crew": 3}}
    assert opened["open"]["name"] == "New station A"


def test_every_screen_fits_is_accessible_and_shows_names_as_text(town):
    file = town / "data/raw/acquired/stations.csv"
    pd.read_csv(file).replace({"Station 1": MARKUP}).to_csv(file, index=False)
    firesite.Scenario(MARKUP, [{"close": MARKUP}]).write(town / "scenarios/markup.yaml")
    run_stages(town, "ingest", "behaviour")
    waits = {"": ".pin[data-reference]", "compare": ".small-map .pin", "files": "#roads dl"}
    waits |= {"stations": ".pin .station", "fleet": "td", "standard": "dd", "prices": "h2"}
    waits |= {"results": "h2", "../../studies": "h2"}
    with served.browser_window(bypass_csp=True) as page, served.serving(town) as address:
        for path, selector in waits.items():
            page.goto(f"{address}study/1/{path}")
            page.wait_for_selector(selector, state="attached")
            settle(page)
            if not path:
                page.locator(".pin[data-reference]").first.hover()
                assert page.inner_text(".leaflet-tooltip").startswith(MARKUP)
                page.locator(".pin[data-reference]").first.click()
                press(page, "Close it")
                press(page, "Add this change")
                assert changes(page)[0].startswith(f"Close {MARKUP}, ")
            assert page.locator("img[src=x]").count() == 0
            for width, height in (served.TABLET, served.TABLET[::-1], served.LAPTOP):
                page.set_viewport_size({"width": width, "height": height})
                assert page.evaluate("document.documentElement.scrollWidth") <= width, path
            found = Axe().run(page).response["violations"]
            grave = [one for one in found if one["impact"] in ("serious", "critical")]
            assert [(one["id"], one["nodes"][0]["html"]) for one in grave] == [], path
        assert page.faults == []
