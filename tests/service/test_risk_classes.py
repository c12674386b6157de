"""The accreditor's table, against plain counts of an invented dispatch file."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.report.content import as_text
from pipeline.report.topics.watching import classes_section
from pipeline.service.risk_classes import assumed_classes, risk_class_table
from pipeline.service.settings import RiskClass
from tests.service.records import invented_runs, recorded
from tests.service.test_today_tables import account, dispatch_file

CLASSES = [
    {"kind": "Fire", "risk": "high", "call_type": "house FIRE", "people": 16, "force_s": 400},
    {"kind": "Medical", "risk": "low", "call_type": ["EMS"], "people": 2, "first_s": 300},
]


def test_each_class_has_its_first_unit_its_force_and_its_untimed_calls(tmp_path):
    rows = dispatch_file(600)
    rows["call_type"] = np.array(["EMS", "House fire", "Alarm"])[rows["id"] % 3]
    rows.loc[rows["id"] % 30 == 1, ["arrival", "en_route"]] = np.nan
    found = account(rows, tmp_path, service={"risk_classes": CLASSES})
    table = found.tables["risk_classes"].set_index(["kind", "year", "arrival"])
    assert set(table.index.get_level_values("year")) == {"All years", "2020", "2021"}
    fires = rows[rows["call_type"] == "House fire"].dropna(subset="arrival")
    engines = (
        fires[fires["unit_type"] == "Engine"].groupby("id").filter(lambda sent: len(sent) == 2)
    )
    force_s = engines.groupby("id")["arrival"].max() - fires.groupby("id")["dispatch"].min()
    force, force_s = table.loc["Fire", "All years", "Force"], force_s.dropna()
    assert force[["emergencies", "timed", "not_timed"]].tolist() == [
        200,
        len(force_s),
        200 - len(force_s),
    ]
    assert force["on_time"] == pytest.approx((force_s <= 400).mean(), abs=1e-5)
    assert force["response_p90_s"] == pytest.approx(force_s.quantile(0.9), abs=0.06)
    assert table.loc["Fire", "All years", "First unit"]["not_timed"] == 20
    first = (
        rows[rows["call_type"] == "EMS"].sort_values("arrival", kind="stable").drop_duplicates("id")
    )
    medical = table.loc["Medical", "All years", "First unit"]
    assert medical["on_time"] == pytest.approx(
        (first["arrival"] - first["dispatch"] <= 300).mean(), abs=1e-5
    )
    assert medical["total_p90_s"] == pytest.approx(
        (first["arrival"] - first["time"]).quantile(0.9), abs=0.06
    )
    assert medical[["within_s", "travel_target_s", "total_target_s"]].tolist() == [300, 220, 364]
    assert table.xs("Force", level="arrival").loc["Fire"]["timed"].sum() == 2 * len(force_s)
    words = as_text(classes_section(found))
    assert f"{len(force_s)} ({200 - len(force_s)})" in words
    assert "leave out 200 emergencies" in words
    assert "assumed from the names" not in words


def test_a_class_may_have_a_limit_for_each_zone():
    runs = invented_runs(30)
    known = recorded(runs)
    known = replace(
        known, calls=known.calls.assign(zone=np.where(runs["x"] > 2000, "rural", "urban"))
    )
    stated = RiskClass(kind="Fire", risk="low", people=3, first_s={"Urban": 200})
    table, _ = risk_class_table(known, [stated])
    first = table[table["arrival"] == "First unit"].set_index("zone")
    in_town = runs[runs["x"] <= 2000]
    assert first["within_s"].to_dict() == {"urban": 200, "rural": 320}
    assert first["on_time"]["urban"] == pytest.approx(
        (in_town["turnout"] + in_town["travel"] <= 200).mean(), abs=1e-5
    )
    for wrong in ({"first_s": {"downtown": 200}}, {"call_type": ["Fier"]}):
        with pytest.raises(InputError, match="the study has no"):
            risk_class_table(known, [stated.model_copy(update=wrong)])


def test_the_default_classes_follow_the_names_and_are_labelled():
    types = [
        "Sick person",
        "Cardiac arrest",
        "Fire alarm",
        "Structure fire",
        "High-rise building fire",
        "Lockout",
    ]
    classes = {
        one.call_type[0]: (one.kind, one.risk, one.people) for one in assumed_classes(types, 16)
    }
    assert [classes[name] for name in types] == [
        *(("Medical", "low", 2), ("Medical", "moderate", 4), ("Fire", "low", 3)),
        *(("Fire", "moderate", 16), ("Fire", "maximum", 42), ("Other", "low", 3)),
    ]
    _, notes = risk_class_table(recorded(invented_runs(5)), None)
    assert "are assumed" in notes[0].cause
