"""Params of earlier releases keep their meaning."""

from pathlib import Path

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.fleet import Unit
from pipeline.replay.own_standards import StandardsReader
from pipeline.replay.standards import OwnStandards, Standard
from pipeline.settings import parse_settings
from pipeline.study.migration import migrated
from pipeline.study.params import Params, load_params
from pipeline.study.params_file import is_complete, params_text
from pipeline.yaml_files import read_yaml

FORMAT_1 = read_yaml(Path(__file__).with_name("params_format_1.yaml"))
# As releases 0.2.0 and 0.3.0 wrote them in every study.
UNCHANGED = dict.fromkeys(["unit_types", "first_s", "second_s", "force_s"]) | {"force_people": 16}


def opened(**sections):
    return parse_settings(Params, FORMAT_1 | sections, "params.yaml")


def standard_of(params):
    fleet = [Unit(name=name, type=name, site_id=0, crew=4) for name in ("ENGINE", "Quint")]
    behaviour = Behaviour.model_construct(fleet=fleet, has_dispatch=True)
    calls = pd.DataFrame({"call_type": ["Structure Fire", "Medical"], "priority": "1"})
    reader = StandardsReader(behaviour, calls, [], params.replay, 0.9)
    criteria = tuple(reader.criteria(params.standards or []))
    own = OwnStandards(criteria, defaults=reader.defaults)
    return Standard.of(params.replay, 6, own.defaults.unit_types or ["ENGINE"], True, own)


def test_settings_that_were_never_changed_just_go():
    old = opened(replay=UNCHANGED, report={"currency": None}, staffing={"stations": "recommended"})
    assert old == opened()
    assert (old.standards, old.format_version) == (None, 2)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({}, (["ENGINE"], 440, 560, 680, 16)),
        ({"first_s": 360}, (["ENGINE"], 360, 480, 600, 16)),
        ({"second_s": 500}, (["ENGINE"], 440, 500, 680, 16)),
        ({"force_s": 700}, (["ENGINE"], 440, 560, 700, 16)),
        ({"force_people": 9}, (["ENGINE"], 440, 560, 680, 9)),
        ({"unit_types": ["engine", "quint"]}, (["ENGINE", "Quint"], 440, 560, 680, 16)),
    ],
)
def test_the_replays_limits_become_the_default_standards(changed, expected):
    found = standard_of(opened(replay=UNCHANGED | changed))
    limits = (found.first_s, found.second_s, found.force_s)
    assert (found.unit_types, *limits, found.force_people) == expected
    assert all(criterion.is_default for criterion in found.criteria)
    assert not found.is_own


@pytest.mark.parametrize("standards", ["nfpa_1710", ["nfpa_1710"], {"preset": "nfpa_1710"}])
def test_a_preset_keeps_the_types_and_the_people_that_the_replay_gave_it(standards):
    replay = {"unit_types": ["quint"], "force_people": 27, "first_s": 100}
    criteria = {c.name: c for c in standard_of(opened(replay=replay, standards=standards)).criteria}
    fire = criteria["Fire and other"]
    assert (fire.unit_types, fire.within_s, criteria["Full force"].people) == (["Quint"], 320, 27)


@pytest.mark.parametrize(
    ("station_cost", "costs", "expected"),
    [
        (500, None, ("USD", None)),
        (8e6, None, ("USD", 8e6)),
        (8e6, {"unit_a_year": {}, "measures": []}, ("USD", 8e6)),
        (8e6, {"currency": "EUR", "station_a_year": 9}, ("EUR", None)),
    ],
)
def test_the_reports_currency_moves_to_the_costs(station_cost, costs, expected):
    params = opened(report={"currency": "USD"}, model={"station_cost": station_cost}, costs=costs)
    assert (params.costs.currency, params.costs.station_price) == expected
    assert params.model.station_cost == station_cost


def test_a_migrated_file_is_written_whole_and_needs_no_second_migration(tmp_path):
    params = opened(replay={"first_s": 360, "second_s": 480, "force_people": 9, "seed": 3})
    path = tmp_path / "params.yaml"
    path.write_text(params_text(params), encoding="utf-8")
    assert load_params(path) == params
    assert is_complete(path)
    assert params.replay.seed == 3


def test_a_malformed_section_is_left_for_the_schema_to_name():
    assert migrated({"replay": 5, "report": "x"}) == {"replay": 5, "report": "x"}
    with pytest.raises(InputError, match="within_s"):
        opened(replay={"first_s": -1})
