import json

import pytest

from pipeline.errors import InputError
from pipeline.inputs.incidents.reading import read_incidents
from pipeline.inputs.settings import IncidentSource
from stages.commands.cli import main


@pytest.fixture
def read(tmp_path):
    def read(*lines, **settings):
        (tmp_path / "calls.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_incidents(IncidentSource(path=str(tmp_path / "calls.csv"), **settings))

    return read


def test_every_row_is_kept_or_rejected_with_a_reason(read):
    records = read(
        "date,lon,lat,type,trucks",
        "2020-01-01,8.5,47.3,Fire,NULL",
        "2020-01-01,0,0,Fire,1",
        "2020-01-01,N/A,,fire ,1",
        "never,8.5,47.3,Fire,1",
        "2020-01-01,8.5,47.3,Medical,1",
        "2020-01-01,8,5,47.3,Fire,1",
        where={"Type": ["FIRE"]},
    )
    assert records.kept[["row", "units"]].to_numpy().tolist() == [[1, 1]]
    assert dict(records.rejected[["row", "reason"]].to_numpy()) == {
        2: "no position",
        3: "no position",
        4: "no readable time",
        5: "left out by the filter",
        6: "more cells than the header",
    }


def test_units_fold_into_incidents_but_ids_may_restart(read):
    records = read(
        "Incident Number,Unit,Alarm Time,Arrival Time,lon,lat",
        "1,E1,2020-12-31 23:59,2021-01-01 00:07,8.5,47.3",
        "2,E1,2020-06-01 10:00,,8.6,47.3",
        "1,L2,2021-01-01 00:01,2021-01-01 00:04,,",
        "1,E1,2021-06-01 10:00,,8.5,47.3",
    )
    kept = records.kept.sort_values("time")
    assert kept["units"].tolist() == [1, 2, 1]
    assert str(kept["time"].iloc[1]) == "2020-12-31 23:59:00"
    assert kept["response_s"].iloc[1] == 300


def test_a_code_with_few_values_is_not_an_incident_number(read):
    assert len(read("Event Code,time,lon,lat", *["111,2020-01-01 10:00,8.5,47.3"] * 60).kept) == 60


def test_a_total_repeated_on_each_unit_row_counts_once(read):
    rows = ["7,2020-01-01 10:00,8.5,47.3,3"] * 3
    assert read("call_id,time,lon,lat,units", *rows).kept["units"].tolist() == [3]


@pytest.mark.parametrize(
    "columns",
    [
        ("DateOfCall,TimeOfCall,HourOfCall", "17/04/2020,15:30:00,15"),
        ("Year,Month,Day,Hour,Minute", "2020,4,17,15,30"),
        (
            "Last Updated,Dispatch Time,Call Received",
            "2021-01-01 01:00,2020-04-17 15:32,2020-04-17 15:30",
        ),
    ],
)
def test_the_alarm_time_is_found(read, columns):
    kept = read(f"{columns[0]},lon,lat", f"{columns[1]},8.5,47.3").kept
    assert str(kept["time"][0]) == "2020-04-17 15:30:00"


@pytest.mark.parametrize(
    ("header", "cells", "response", "travel"),
    [
        ("Response DtTm,On Scene DtTm", "2020-04-17 15:31,2020-04-17 15:35", 300, 240),
        ("response_time_min,travel_time_seconds", "5,240", 300, 240),
        ("En Route,Arrived", "15:31:00,15:35:00", 300, 240),
        ("Response Time,Travel Time", "00:05:00,04:00", 300, 240),
    ],
)
def test_arrivals_as_times_or_durations(read, header, cells, response, travel):
    kept = read(f"Alarm Time,lon,lat,{header}", f"2020-04-17 15:30,8.5,47.3,{cells}").kept
    assert (kept["response_s"][0], kept["travel_s"][0]) == (response, travel)


def test_wrong_settings_are_answered_with_what_the_file_holds(read):
    lines = ("alarm_time,lon,lat,type", "2020-01-01,8.5,47.3,Fire")
    with pytest.raises(InputError, match="Did you mean 'alarm_time'"):
        read(*lines, time="alarmtme")
    with pytest.raises(InputError, match="Column type holds: Fire"):
        read(*lines, where={"type": ["Fires"]})


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("seattle_calls.csv", {"records": 294, "dropped": {"no position": 6}}),
        ("sf_one_row_per_unit.csv --date-order mdy", {"records": 136, "units": 300}),
        ("sf_one_row_per_unit.csv", "date_order"),
        ("raleigh_incidents.csv", {"records": 291, "first": "2015-07-01T09:49:00"}),
        ("raleigh_incidents_esri.json", {"records": 291, "first": "2015-07-01T09:49:00"}),
        (
            "london_incidents.csv --crs EPSG:27700",
            {"records": 300, "units": 311, "last": "2009-06-29T21:37:00"},
        ),
        ("london_incidents.csv", "--crs"),
        ("chicago_stations.csv --as stations", {"records": 92}),
        ("chungnam_stations.csv --as stations", {"records": 17}),
        ("korea_incidents.csv", "화재발생년월일"),
        ("made_hefei_gbk.csv", {"records": 4, "units": 11}),
        ("made_semicolons.csv", {"records": 3, "units": 10, "first": "2023-01-03T08:15:00"}),
    ],
)
def test_departments_own_exports(shared, capsys, arguments, expected):
    name, *options = arguments.split()
    code = main(["inspect", str(shared / "inputs" / name), "--json", *options])
    output = capsys.readouterr()
    if isinstance(expected, str):
        assert code == 2
        assert expected in output.err
    else:
        assert expected.items() <= json.loads(output.out).items()
