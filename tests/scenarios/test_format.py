"""Scenario files and their mistakes, which need no study."""

from pathlib import Path

import pytest
import yaml

from firesite import InputError, Scenario
from pipeline.replay.fleet_file import parse_days
from pipeline.scenarios.result_files import folder_names
from pipeline.scenarios.scenario import CHANGES, road_files

EVERY_CHANGE = """\
name: Rebuild Station #7   # a comment
changes:
  - close: {station: Fire Station #7, units_to: 29}
  - close: Fire Station #8
  - open: {name: Lot A, at: [-122.41, 37.76], units: [engine, {type: ladder, crew: 5}]}
  - move: {station: 4, to: {site: 225}}
  - add_unit: {type: engine, station: 3, crew: 4, hours: 08:00-20:00, days: [mon, tue]}
  - remove_unit: E20
  - set_unit: {unit: E51, hours: null}
  - turnout: {by_s: -15, stations: [2]}
  - staff: {station: 2, hours: 07:00-18:00, days: weekdays, turnout_s: 60}
  - processing: {by_s: -20}
  - dispatch: closest
  - response: {priority: [2], call_type: Medical Incident, replace: engine, with: null}
  - roads: {closed: bridge.gpkg}
  - calls: {factor: 1.2}
"""


def written(folder, text, name="idea.yaml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_every_change_is_read_and_written_back(tmp_path):
    scenario = Scenario.read(written(tmp_path, EVERY_CHANGE))
    assert {kind for change in scenario.changes for kind in change} == set(CHANGES)
    assert scenario.name == "Rebuild Station #7"
    assert scenario.changes[:2] == [
        {"close": {"station": "Fire Station #7", "units_to": "29"}},
        {"close": "Fire Station #8"},
    ]
    assert scenario.changes[6] == {"set_unit": {"unit": "E51", "hours": None}}
    assert scenario.changes[11]["response"]["with"] is None
    scenario.write(tmp_path / "copy.yaml")
    assert Scenario.read(tmp_path / "copy.yaml") == scenario
    # Any YAML reader gets the same from the copy, with no help for the #.
    assert Scenario.from_dict(yaml.safe_load((tmp_path / "copy.yaml").read_text())) == scenario


def test_a_copy_elsewhere_still_finds_its_roads(tmp_path):
    bridge = written(tmp_path, "", "bridge.gpkg")
    scenario = Scenario.read(written(tmp_path, "changes: [{roads: {closed: bridge.gpkg}}]"))
    scenario.write(copy := tmp_path / "far/down/copy.yaml")
    assert [file.resolve() for file in road_files(Scenario.read(copy), Path())] == [bridge]
    assert scenario.name == "idea"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("changes: [{close: 1}, {clse: 7}]", r"idea.yaml, change 2: .*Did you mean 'close'"),
        ("changes: [{turnout: {by: 3}}]", r"(?s)change 1 \(turnout\).*Did you mean 'by_s'"),
        ("changes: [{turnout: {by_s: -5, like: 1}}]", "give either `by_s`"),
        ("changes: [{turnout: {by_s: -5, days: mon}}]", "use `staff`"),
        ("changes: [{move: {station: 4}}]", "to: this key is required"),
        ("changes: [{open: {name: Lot}}]", "give either `site"),
        ("changes: [{open: {at: [37.76, -122.41]}}]", r"\[longitude, latitude\]"),
        ("changes: [{response: {replace: engine}}]", "with: this key is required"),
        ("changes: [{set_unit: {unit: E1}}]", "new station, crew, hours or days"),
        ("changes: [{calls: {factor: 0}}]", "greater than 0"),
        ("changes:\n  - close: 7\n    units_to: 8", "indent its settings"),
        ("changes: {close: 7}", "must be a list"),
        ("close: 7", "list `close` under `changes`"),
        ("name: Idea", "needs `changes`"),
        ("chnges: []", "Did you mean 'changes'"),
        ("format_version: 2\nchanges: []", "newer firesite"),
        ("changes: [{close: 7", "not valid YAML at line 1"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        Scenario.read(written(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("mon-fri", ("mon", "tue", "wed", "thu", "fri")),
        ("Saturday, Sunday", ("sat", "sun")),
        ("fri to mon", ("mon", "fri", "sat", "sun")),
        ("Tues/Thurs", ("tue", "thu")),
        ("Weekdays", ("mon", "tue", "wed", "thu", "fri")),
        ("daily", None),
    ],
)
def test_days_as_people_write_them(text, days):
    assert parse_days(text) == days


def test_no_result_replaces_another_or_its_own_input(tmp_path):
    inside = written(tmp_path, "", "scenario.yaml")
    files = [Path("a/idea.yaml"), Path("b/Idea.yml"), inside]
    assert folder_names(files, tmp_path.parent) == ["idea", "Idea_2", f"{tmp_path.name}_2"]
