import json
import re
from contextlib import chdir
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.datastructures import MultiDict

import firesite
from firesite.app.change_forms import FORMS, MENU
from firesite.app.drafts import Draft, Scenarios, file_stem
from firesite.app.typed import typed_number
from pipeline.errors import InputError
from pipeline.scenarios.scenario import CHANGES
from stages.commands.cli import main
from tests.app.conftest import text_of, wait_until
from tests.studies import change_params, run_stages

NORTH, SOUTH = "35.014000, -32.985000", "34.990000, -33.005000"
PRICES = {"currency": "USD", "station_a_year": 4e5, "unit_a_year": {"engine": 1e6, "ladder": 12e5}}
# Each form as it is filled in, and the change that one would write by hand for the same thing.
FILLED = {
    "open": ({"at": NORTH, "name": "Lot A"}, {"open": {"name": "Lot A", "at": [-32.985, 35.014]}}),
    "move": (
        {"station": "Station 2", "at": SOUTH},
        {"move": {"station": 2, "to": {"at": [-33.005, 34.99]}}},
    ),
    "close": (
        {"station": "Station 4", "units_to": "Station 2"},
        {"close": {"station": 4, "units_to": 2}},
    ),
    "staff": (
        {"station": "Station 1", "turnout_s": "30", "days": ["sat", "sun"]},
        {"staff": {"station": 1, "turnout_s": 30, "days": "weekends"}},
    ),
    "add_unit": (
        {"type": "LADDER", "station": "Station 4", "crew": "3", "hours": ["08:00", "20:00"]},
        {"add_unit": {"type": "ladder", "station": 4, "crew": 3, "hours": "8am-8pm"}},
    ),
    "set_unit": (
        {"unit": "E2", "station": "Station 2", "crew": "4", "hours": ["07:00", "00:00"]},
        {"set_unit": {"unit": "E2", "hours": "07:00-24:00"}},
    ),
    "remove_unit": ({"unit": "L1"}, {"remove_unit": "L1"}),
    "turnout": (
        {"by_s": "20", "direction": "quicker", "stations": ["Station 2", "Station 3"]},
        {"turnout": {"by_s": -20, "stations": [2, 3]}},
    ),
    "like": (
        {"like": "Station 1", "stations": ["Station 2"]},
        {"turnout": {"like": 1, "stations": [2]}},
    ),
    "processing": ({"by_s": "25", "direction": "slower"}, {"processing": {"by_s": 25}}),
    "dispatch": ({"rule": "closest"}, {"dispatch": "closest"}),
    "response": (
        {"replace": "ENGINE", "with": "", "call_type": ["Medical"]},
        {"response": {"replace": "engine", "with": None, "call_type": "medical"}},
    ),
    "calls": ({"factor": "50%"}, {"calls": {"factor": 1.5}}),
}


class FormValues(HTMLParser):
    """What a browser would send for a form that nobody touches."""

    def __init__(self, markup):
        super().__init__()
        self.values, self.select, self.unnamed = MultiDict(), None, False
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        is_unticked = attrs.get("type") in ("checkbox", "radio") and "checked" not in attrs
        if tag == "template":
            self.values, self.kept = MultiDict(), self.values
        elif tag == "input" and "name" in attrs and not is_unticked:
            self.values.add(attrs["name"], attrs.get("value", ""))
        elif tag == "select":
            self.select, self.chosen = attrs["name"], None
        elif tag == "option" and self.select and (self.chosen is None or "selected" in attrs):
            self.chosen, self.unnamed = attrs.get("value", ""), "value" not in attrs

    def handle_data(self, data):
        if self.unnamed:
            self.chosen, self.unnamed = data, False

    def handle_endtag(self, tag):
        if tag == "select":
            self.values.add(self.select, self.chosen or "")
            self.select = None
        elif tag == "template":
            self.values = self.kept


def untouched(markup):
    return FormValues(markup).values.to_dict(flat=False)


def test_every_kind_of_change_has_a_form_in_the_menu():
    assert {form.kind for form in FORMS.values()} == set(CHANGES)
    assert sorted(name for names in MENU.values() for name in names) == sorted(FORMS)
    assert set(FILLED) | {"closed", "added"} == set(FORMS)


def test_each_form_gives_the_figures_of_the_change_written_by_hand(app, town):
    change_params({"costs": PRICES}, town)
    study = firesite.open_study(town)
    for form, (typed, written) in FILLED.items():
        app.post("history/clear")
        reply, result = app.change(form, **typed), study.evaluate({"changes": [written]})
        figures = text_of(reply["parts"]["figures"])
        assert f"{result.today:.1%} → {result.on_time:.1%}" in figures, form
        assert f"What it would do {result.verdict.capitalize()}" in figures
        for measure in result.measures.values():
            assert f"{measure.today:.1%} {measure.after:.1%}" in figures, form
        own = study.evaluate({"changes": app.changes})
        assert (own.measures, own.cost_a_year) == (result.measures, result.cost_a_year), form

        # Opening the change again and pressing the button leaves it as it is.
        revision = app.study.scenarios.history.revision
        before, html = app.changes, app.get("form", position=0, revision=revision)["parts"]["tool"]
        assert "error" not in app.post("change", **untouched(html)), form
        assert app.changes == before, form


def test_a_saved_scenario_is_an_ordinary_one_with_the_same_figures(app, town, capsys):
    change_params({"costs": PRICES}, town)
    app.change("closed", closed="35.003, -33.02; 35.003, -32.99")
    app.change("added", added=f"{SOUTH}; 35.0, -32.99")
    app.post("build", at=NORTH)
    reply = app.post("save", name="Bridge out: plan B")
    assert "Saved as bridge_out_plan_b.yaml" in text_of(reply["parts"]["changes"])
    assert reply["map"]["roads"]["closed"]
    assert reply["map"]["roads"]["added"]

    moved = town.rename(town.with_name("moved"))
    (moved / "data/app").rename(moved / "data/gone")
    with chdir(moved):
        assert main(["evaluate", "scenarios/bridge_out_plan_b.yaml", "--json"]) == 0
    (summary,) = json.loads(capsys.readouterr().out)
    figures = text_of(reply["parts"]["figures"])
    assert summary["name"] == "Bridge out: plan B"
    assert summary["cost_a_year"] == 14e5
    assert "Cost a year 1.4 million USD" in figures
    assert f"{summary['today']:.1%} → {summary['on_time']:.1%}" in figures
    assert f"{summary['high'] * summary['calls_a_year']:+.0f}." in figures


def test_the_map_has_each_districts_figures_and_those_of_some_hours(app, town):
    app.change("close", station="Station 2")
    result = firesite.open_study(town).evaluate({"changes": [{"close": 2}]})
    layer = app.get("answer", areas="districts")["map"]
    assert len(layer["fills"]) == len(app.get("base_map")["areas"]["districts"]) == 4
    worst = result.by_district.iloc[0]
    (colour,) = [c for c, words in layer["fills"] if words.startswith(f"{worst.district}: ")]
    assert colour == layer["legend"]["colours"][0]
    assert f"{worst.district}: {100 * worst.change:.1f} points" in str(layer["fills"])
    assert [station["name"] for station in layer["closed"]] == ["Station 2"]

    app.post("history/clear")
    app.change("set_unit", unit="E2", station="Station 2", hours=["06:00", "18:00"])

    def loss(hours):
        fills = app.get("answer", areas="districts", hours=hours)["map"]["fills"]
        return next(float(words.split()[2]) for _, words in fills if words.startswith("Station 2"))

    assert loss("evening") < loss("all") < loss("noon") == pytest.approx(0, abs=1)


def test_no_small_area_is_coloured_for_a_few_calls(app):
    app.change("close", station="Station 2")
    for hours in ("all", "night"):
        fills = app.get("answer", areas="small", hours=hours)["map"]["fills"]
        counts = [int(words.split()[-2]) for colour, words in fills if colour]
        assert min(counts, default=10) >= 10
    assert None in dict(fills)


def test_dragging_again_mends_the_change_that_put_the_station_there(app):
    app.post("drag", station="Station 1", at=NORTH)
    app.post("build", at="35.0, -32.99")
    app.change("add_unit", type="LADDER", station="New station A")
    app.post("drag", station="Station 1", at=SOUTH)
    reply = app.post("drag", station="New station A", at=NORTH)
    move, new, _ = app.changes
    assert (move["move"]["to"]["at"], new["open"]["at"]) == ([-33.005, 34.99], [-32.985, 35.014])
    stations = {station["name"]: station for station in reply["map"]["stations"]}
    assert stations["Station 1"]["at"] == pytest.approx([34.99, -33.005], abs=3e-4)
    assert [s["change"] for s in stations.values()].count("keep") == 3
    assert len(stations["New station A"]["units"]) == 2


@pytest.mark.parametrize(
    ("form", "typed", "words"),
    [
        ("open", {"at": "36.5, -33"}, "from the nearest street"),
        ("open", {"at": "the park"}, "is no position"),
        ("open", {}, "Click the place"),
        ("add_unit", {"type": "ENGINE", "station": "Station 1", "crew": "four"}, "needs a number"),
        ("add_unit", {"type": "ENGINE", "station": "Station 1", "crew": "400"}, "99"),
        ("staff", {"station": "Station 1", "hours": ["08:00", ""]}, "both hours"),
        ("staff", {"station": "Station 1", "days": []}, "one day or more"),
        ("close", {"station": "Station 1", "units_to": "Station 1"}, "another station"),
        ("set_unit", {"unit": "E1", "station": "Station 1", "crew": "4"}, "Change its"),
        ("closed", {"closed": "36.5, -33"}, "far from"),
        ("added", {"added": NORTH}, "Click along"),
        ("calls", {"factor": "5000"}, "10"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(app, form, typed, words):
    assert words in app.change(form, **typed)["error"]
    assert app.study.scenarios.history.revision == 0


def test_a_change_that_loses_its_station_shows_its_error_and_no_figures(app):
    app.post("build", at=NORTH)
    app.change("add_unit", type="ENGINE", station="New station A")
    reply = app.post("remove", position=0, revision=2)
    assert "There is no station 'New station A'" in text_of(reply["parts"]["changes"])
    assert "%" not in text_of(reply["parts"]["figures"])
    assert "mend or remove change 1" in app.post("save", name="Broken")["error"]
    assert "mend or remove change 1" in app.change("dispatch", rule="closest")["error"]
    assert "%" in text_of(app.post("history/undo")["parts"]["figures"])


def test_a_restart_and_a_second_tab_lose_nothing(app, town, open_app):
    app.change("dispatch", rule="closest")
    app.change("remove_unit", unit="L1")
    other = open_app(town)
    assert other.get("answer")["parts"] == app.get("answer")["parts"]
    other.post("remove", position=0, revision=2)
    assert "another tab" in app.post("remove", position=0, revision=2)["error"]
    app.change("calls", factor="10")
    assert app.changes == [{"remove_unit": "L1"}, {"calls": {"factor": 1.1}}]
    for _ in range(2):
        other.post("history/undo")
    assert app.changes == [{"dispatch": "closest"}, {"remove_unit": "L1"}]


@given(st.lists(st.sampled_from(["edit", "undo", "redo"]), max_size=12))
def test_undo_and_redo_walk_along_one_list_of_drafts(tmp_path_factory, steps):
    folder, names, at = tmp_path_factory.mktemp("drafts"), [Draft().name], 0
    for number, step in enumerate(steps):
        if step == "edit":
            Scenarios(folder).edit(Draft(name=str(number)))
            names, at = [*names[: at + 1], str(number)], at + 1
        else:
            getattr(Scenarios(folder), step)()
            at = int(np.clip(at + (1 if step == "redo" else -1), 0, len(names) - 1))
        assert Scenarios(folder).history.draft.name == names[at]


def test_a_draft_of_a_newer_format_is_left_alone(app, town):
    app.change("dispatch", rule="closest")
    file = town / "data/app/draft.json"
    assert json.loads(file.read_text())["format_version"] == 1
    file.write_text(newer := file.read_text().replace('"format_version": 1', '"format_version": 2'))
    assert "newer firesite" in app.change("calls", factor="10")["error"]
    assert file.read_text() == newer


def test_deleting_or_saving_over_a_scenario_can_be_undone(app, town):
    by_hand = "# The mayor's idea\nname: Idea\nchanges:\n  - close: 4\n  - open: {site: 9}\n"
    (file := town / "scenarios/mine.yaml").write_text(by_hand)
    app.change("dispatch", rule="closest")
    assert "already called" in app.post("save", name="IDEA")["error"]

    app.post("compare/edit", key="mine.yaml")
    html = app.get("form", position=1, revision=2)["parts"]["tool"]
    assert untouched(html)["at"][0].startswith("3")
    app.change("calls", factor="10")
    app.post("save", name="Idea")
    assert len(firesite.Scenario.read(file).changes) == 3
    app.post("save", name="Another")
    app.post("compare/delete", key="mine.yaml")
    assert list(app.study.scenarios.saved) == ["another.yaml"]
    for key in list(app.study.scenarios.deleted):
        app.post("compare/restore", key=key)
    texts = [path.read_text() for path in app.study.scenarios.saved.values()]
    assert len(texts) == 3
    assert by_hand in texts


@pytest.mark.parametrize("name", ["../../up", "C:\\Windows\\x", "con", "a/b*?", "...", "消防 1"])
def test_any_name_is_saved_inside_the_folder_of_scenarios(app, town, name):
    app.change("dispatch", rule="closest")
    app.post("save", name=name)
    (file,) = (town / "scenarios").glob("*.yaml")
    assert file.stem == file_stem(name) != "con"
    assert firesite.Scenario.read(file).name == name


def test_the_comparison_has_the_advice_the_draft_and_any_broken_file(app, town):
    (town / "scenarios/wrong.yaml").write_text("changes: [{close: 77}]")
    app.change("close", station="Station 4")
    reply, study = app.get("compare/figures"), firesite.open_study(town)
    words = text_of(reply["parts"]["comparison"])
    advice, draft = map(study.evaluate, [study.recommended, {"changes": [{"close": 4}]}])
    assert f"After {advice.on_time:.1%} {draft.on_time:.1%}" in words
    assert f"Change {100 * advice.change:+.1f} points {100 * draft.change:+.1f} points" in words
    assert "The advice: Move 1 station" in words
    assert "no station '77'" in words
    assert len(reply["maps"]) == 2
    assert len(app.get("compare/figures", chosen="", **{"with": "draft"})["maps"]) == 1


def test_changed_files_stop_the_answers_and_bring_an_offer_to_run_again(app, town):
    assert app.strip == ""
    stations = town / "data/raw/acquired/stations.csv"
    stations.write_text(stations.read_text().replace("Station 4", "Harbour"))
    assert re.search(r"stations.csv has changed.*Run again", app.strip)
    assert "out of date" in app.get("answer")["error"]
    assert "The strip above" in app.page().text
    run_stages(town, "ingest", "behaviour")
    assert "Harbour" in [station["name"] for station in app.get("answer")["map"]["stations"]]
    assert "The advice" not in app.page("compare").text.replace("The advice joins", "")


def test_a_street_a_crossroads_or_a_station_is_found_and_can_be_built_on(app):
    street, *_ = app.get("find", text="north oak st")["places"]
    assert (street["name"], street["kind"]) == ("North Oak Street", "street")
    (corner,) = app.get("find", text="N Oak St & E Oak Ave")["places"]
    assert corner["at"] == pytest.approx([35.0146, -32.9810], abs=2e-4)
    reply = app.post("build", at="{}, {}".format(*corner["at"]))
    assert "North Oak Street & East Oak Avenue" in text_of(reply["parts"]["changes"])
    assert [place["name"] for place in app.get("find", text="station 3")["places"]] == ["Station 3"]
    assert "nothing like" in app.get("find", text="Nowhere Lane")["parts"]["matches"]


def test_the_searches_find_what_the_library_ranks_and_advises(app, town):
    def found_by(aim, **form):
        assert app.post(f"search/{aim}", **form) == {}
        wait_until(lambda: not app.study.task.is_running)
        assert app.study.task.state == "done", app.study.task.error
        return app.study.scenarios.found

    change_params({"costs": PRICES}, town)
    ranked = firesite.open_study(town).rank_sites()
    assert [draft.name for draft in found_by("sites").drafts] == list(ranked["name"])
    listing = app.get("search")
    assert f"{100 * ranked['change'][0]:+.1f} points" in text_of(listing["parts"]["tool"])
    assert len(listing["pins"]) == 5
    assert f"{ranked['on_time'][0]:.1%}" in app.post("take", number=0)["parts"]["figures"]

    params = (town / "params.yaml").read_bytes()
    (best,) = found_by("sum", sum="$1.5 million").drafts
    assert any(line.startswith("Progress 0.") for line in app.study.task.lines)
    assert (town / "params.yaml").read_bytes() == params
    change_params({"costs": {"budget_a_year": 15e5}}, town)
    run_stages(town, "advice", "advice")
    assert best.changes == firesite.open_study(town).recommended.changes != []


def test_a_search_can_be_stopped_and_one_that_fails_says_why(app):
    app.post("search/sites")
    task = app.study.task
    assert "A search is running" in app.post("search/sites")["error"]
    app.post("task/stop")
    assert (task.state, app.study.scenarios.found.drafts) == ("stopped", [])
    app.post("search/sum", sum="100")
    wait_until(lambda: not app.study.task.is_running)
    assert "needs prices" in app.strip


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *(("2,500,000", 25e5), ("$800,000", 8e5), ("2.500.000", 25e5), ("1 200", 1200)),
        *(("2.5m", 25e5), ("1.250 million", 125e4), ("400k", 4e5), ("3,5", 3.5), ("-15", -15)),
    ],
)
def test_numbers_are_read_as_people_type_them(text, number):
    assert typed_number(text, "Price") == number


@pytest.mark.parametrize("text", ["", "lots", "1e999", "nan", "1-2"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(InputError, match="“Price” needs a number"):
        typed_number(text, "Price")
