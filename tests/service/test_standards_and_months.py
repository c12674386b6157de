"""The tables by standard, district and month, against plain counts of an invented dispatch file."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from pipeline.errors import InputError
from pipeline.study.folder import Paths
from tests.service.test_today_tables import STAMPS, START, account, dispatch_file, first_engines
from tests.studies import change_params, run_stages


def with_priorities(rows, slower_s=500):
    """Every third call is routine. Its code is the lower, and only its times show what it is."""
    is_routine = rows["id"] % 3 == 0
    rows = rows.assign(priority=np.where(is_routine, "1", "3"))
    rows[["arrival", "clear"]] += slower_s * is_routine.to_numpy()[:, None]
    return rows.assign(call_type=np.array(["EMS", "House fire", "Alarm", "EMS"])[rows["id"] % 4])


def nth(rows, number, types):
    arriving = rows[rows["unit_type"].isin(types)].sort_values("arrival", kind="stable")
    return arriving[arriving.groupby("id").cumcount() == number - 1]


def test_each_standard_in_each_district(tmp_path):
    rows = with_priorities(dispatch_file(600))
    standards = [
        {
            "name": "Medical",
            "call_type": "ems",
            "priority": 3,
            "unit_types": "any",
            "within_s": 300,
        },
        {"name": "Rest", "within_s": 350, "share": 0.8},
        {"name": "Medic", "unit_types": ["ambulance"], "call_type": ["Alarm"], "within_s": 400},
        {"name": "Second", "measure": "second", "within_s": 420, "emergencies_only": True},
        {"name": "Turnout", "measure": "turnout", "within_s": 80},
        {"name": "Ten", "people": 10, "call_type": ["House fire"], "within_s": 450},
    ]
    found = account(rows, tmp_path, standards=standards)
    table = found.tables["standards"].fillna({"district": ""}).set_index(["standard", "district"])
    is_medical = (rows["call_type"] == "EMS") & (rows["priority"] == "3")
    fires = rows[rows["call_type"] == "House fire"]
    force = nth(fires, 2, ["Engine", "Medic"])  # any two units make ten people
    force = force.assign(dispatch=force["id"].map(fires.groupby("id")["dispatch"].min()))
    expected = {
        "Medical": (nth(rows[is_medical], 1, ["Engine", "Medic"]), "arrival", 300),
        "Rest": (nth(rows[~is_medical], 1, ["Engine"]), "arrival", 350),
        "Medic": (nth(rows[rows["call_type"] == "Alarm"], 1, ["Medic"]), "arrival", 400),
        "Second": (nth(rows[rows["priority"] == "3"], 2, ["Engine"]), "arrival", 420),
        "Turnout": (nth(rows, 1, ["Engine"]), "en_route", 80),
        "Ten": (force, "arrival", 450),
    }
    assert list(table.index.unique("standard")) == list(expected)
    for name, (timed, end, limit_s) in expected.items():
        for district, there in (
            ("", timed),
            ("Hill", timed[timed["x"] > 0]),
            ("Vale", timed[timed["x"] == 0]),
        ):
            seconds, row = there[end] - there["dispatch"], table.loc[name, district]
            interval = binomtest((seconds <= limit_s).sum(), len(there)).proportion_ci(
                method="wilson"
            )
            assert row["calls"] == len(there) > 20
            assert row[["on_time", "low", "high"]].tolist() == pytest.approx(
                [(seconds <= limit_s).mean(), *interval], abs=1e-4
            )
            assert row["p90_s"] == pytest.approx(seconds.quantile(0.9), abs=0.06)
    assert table.loc["Ten", ""]["not_timed"] == fires["id"].nunique() - len(force)
    assert table.loc["Rest", "Hill"]["target"] == 0.8
    assert "'Rest', 'Medic', 'Turnout' and 'Ten' also count routine" in " ".join(
        found.summary.calls_counted
    )


@pytest.mark.parametrize(
    ("records", "slower_s", "counts"),
    [
        ({}, 500, "priority == '3'"),
        ({}, 50, "id >= 0"),
        ({"emergency_priorities": "all"}, 500, "id >= 0"),
        ({"emergency_priorities": [1]}, 500, "priority == '1'"),
        ({"routine_call_types": ["alarm"]}, 500, "priority == '3' and call_type != 'Alarm'"),
    ],
)
def test_only_emergencies_count_by_a_rule_that_can_be_set(tmp_path, records, slower_s, counts):
    rows = with_priorities(dispatch_file(), slower_s)
    found, first = account(rows, tmp_path, **records), first_engines(rows.query(counts))
    overall = found.tables["accreditation"].iloc[0]
    assert overall["calls"] == found.tables["standards"]["calls"][0] == len(first)
    assert overall["total_p90_s"] == pytest.approx(
        (first["arrival"] - first["time"]).quantile(0.9), abs=0.06
    )
    assert f"{rows.query(counts)['id'].nunique()} of 400 calls" in found.summary.calls_counted[0]
    assert ("Priority 1 is taken for routine" in found.summary.calls_counted[0]) == (
        slower_s == 500 and "emergency_priorities" not in records
    )
    assert found.tables["calls"]["calls"].sum() == 400


def test_a_priority_that_the_records_lack_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"emergency_priorities: there is no priority '9'.*1, 3"):
        account(with_priorities(dispatch_file(60)), tmp_path, emergency_priorities=[9])


@pytest.mark.parametrize(
    ("calls", "words"), [("planned", "leave out the 200"), ("all", "do not follow `where`")]
)
def test_the_tables_follow_where_or_say_that_they_do_not(tmp_path, calls, words):
    rows = dispatch_file().assign(planned=lambda rows: rows["id"] % 2 == 0)
    found = account(rows, tmp_path, calls=calls)
    assert found.tables["accreditation"]["calls"][0] == len(
        first_engines(rows[rows["planned"] | (calls == "all")])
    )
    assert words in found.summary.calls_counted[0]


def test_an_outlier_leaves_its_own_part_alone_and_is_counted(tmp_path):
    rows = dispatch_file().drop_duplicates("id").assign(unit="E1", unit_type="Engine")
    rows.loc[rows["id"] < 3, ["arrival", "clear"]] += 4000
    rows.loc[rows["id"].between(10, 16), "en_route"] = np.nan
    found = account(rows, tmp_path, outliers={"turnout_s": [30, 150], "travel_s": [100, 3600]})
    left_out, overall = (
        found.tables["left_out"].set_index("part"),
        found.tables["accreditation"].iloc[0],
    )
    parts = {
        "processing": (rows["dispatch"] - rows["time"], 0, 3600),
        "turnout": (rows["en_route"] - rows["dispatch"], 30, 150),
        "travel": (rows["arrival"] - rows["en_route"], 100, 3600),
        "total": (rows["arrival"] - rows["time"], 0, 3600),
    }
    for part, (seconds, least, most) in parts.items():
        kept = seconds[seconds.between(least, most)]
        counts = [seconds.isna().sum(), (seconds < least).sum(), (seconds > most).sum(), len(kept)]
        assert (
            left_out.loc[part, ["not_recorded", "too_short", "too_long", "used"]].tolist() == counts
        )
        assert overall[f"{part}_p90_s"] == pytest.approx(kept.quantile(0.9), abs=0.06)
        assert f"{counts[1] + counts[2]} from {part}" in found.summary.calls_counted[-1]
    assert left_out["too_long"]["total"] == 3
    assert found.tables["standards"]["calls"][0] == 397


def slowed(rows, part, seconds, since):
    later = STAMPS[["processing", "turnout", "travel"].index(part) :]
    rows.loc[START + pd.to_timedelta(rows["time"], "s") >= since, later] += seconds
    return rows


@pytest.mark.parametrize("part", ["processing", "turnout", "travel"])
def test_the_months_and_the_part_that_changed(tmp_path, part):
    # The records end on 5 March, which is too early for March to be compared.
    rows = slowed(dispatch_file(2000, days=74), part, 45, "2021-02-01")
    found, first = account(rows, tmp_path, days=75), first_engines(rows)
    month = (START + pd.to_timedelta(first["time"], "s")).dt.strftime("%Y-%m")
    response, months = (
        first["arrival"] - first["dispatch"],
        found.tables["months"].set_index("month"),
    )
    assert months["days"].tolist() == [10, 31, 28, 5]
    assert months["calls"].to_dict() == month.value_counts().to_dict()
    assert months["on_time"].to_dict() == pytest.approx(
        (response <= 320).groupby(month).mean().to_dict(), abs=1e-5
    )
    named = found.tables["changes"].query("verdict in ['slower', 'quicker']")
    assert named[["period", "by", "part"]].to_numpy().tolist() == [
        ["February 2021", "department", part]
    ]
    assert named["change_s"].item() == pytest.approx(45, abs=15)


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_new_stations_row_is_of_its_own_time(town, is_dated):
    """Until the day, station 1's units took station 2's calls, and came five minutes late."""

    def station_rows():
        tables = (("accreditation", "group"), ("standards", "district"))
        return [
            pd.read_csv(Paths.today_tables / f"{file}.csv")
            .query(f"{key} == 'Station 2'")["on_time"]
            .iloc[0]
            for file, key in tables
        ]

    undisturbed = station_rows()
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    day, rows = "2024-09-01", rows[rows["Call Type"] == "Fire"]
    stood_in = (rows["Alarm Time"] < day) & (rows["Station"] == "2")
    rows.loc[stood_in, ["Unit", "Station"]] = rows[["Unit", "Station"]].replace(
        "2", "1", regex=True
    )
    late = pd.to_datetime(rows["Arrival Time"]) + pd.Timedelta(minutes=5)
    rows.loc[stood_in, "Arrival Time"] = late.dt.strftime("%Y-%m-%d %H:%M:%S")
    rows.to_csv("data/raw/own.csv", index=False)
    stations = {"opened": {"2": day}} if is_dated else {}
    change_params({"inputs": {"incidents": {"path": "data/raw/own.csv"}, "stations": stations}})
    run_stages(first="ingest", last="ingest")
    run_stages(first="behaviour", last="today")

    assert station_rows() == pytest.approx(undisturbed, abs=0.1)
