"""What dispatch systems export about each unit."""

import json

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import IncidentSource
from stages.commands.cli import main

TIMES = ["dispatch_s", "en_route_s", "arrival_s", "clear_s"]
BY_UNIT = """\
Call No,Unit ID,Unit Type,Call Type,Priority,Received,Dispatched,En Route,On Scene,Available,lon,lat
1,E1,Engine,Fire,3,2024-05-01 23:59:00,23:59:40,00:00:50,00:04:00,00:30:00,8.5,47.3
1,T1,Truck,Fire,3,2024-05-01 23:59:00,23:59:50,00:01:00,,00:03:00,8.5,47.3
2,M7,Medic,Medical,2,2024-05-02 08:00:00,08:01:00,08:01:10,08:09:00,08:59:00,8.6,47.3
"""


@pytest.fixture
def read(tmp_path):
    def read(text, name="calls.csv", zone="UTC", **settings):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_incident_file(IncidentSource(path=str(tmp_path / name), **settings), zone, None)

    return read


def test_a_row_for_each_unit_and_a_filter_that_keeps_all_in_the_log(read):
    file = read(BY_UNIT, where={"Call Type": ["Fire"]})
    assert file.records.kept[["row", "units", "response_s"]].to_numpy().tolist() == [[1, 2, 300]]
    calls, sent = file.log.calls, file.log.sent
    assert calls[["row", "call_type", "priority", "units"]].to_numpy().tolist() == [
        [1, "Fire", "3", 2],
        [3, "Medical", "2", 1],
    ]
    assert sent[["row", "unit", "unit_type", "called_off"]].to_numpy().tolist() == [
        [1, "E1", "Engine", False],
        [1, "T1", "Truck", True],
        [3, "M7", "Medic", False],
    ]
    expected = [[40, 110, 300, 1860], [50, 120, np.nan, 240], [60, 70, 540, 3540]]
    np.testing.assert_array_equal(sent[TIMES], expected)


def test_an_id_in_full_width_digits_is_the_same_incident(read):
    assert read(BY_UNIT.replace("1,T1", "１,T1")).log.calls["units"].tolist() == [2, 1]


def test_inspect_tells_of_the_units(tmp_path, capsys):
    (tmp_path / "calls.csv").write_text(BY_UNIT)
    assert main(["inspect", str(tmp_path / "calls.csv")]) == 0
    assert "dispatch 100%, en route 100%, arrival 67%, clear 100%" in capsys.readouterr().out


def test_first_and_second_arrival_columns(read):
    pumps = [
        f"{n}PumpArriving_{what}"
        for n in ("First", "Second")
        for what in ("AttendanceTime", "DeployedFromStation")
    ]
    sent = read(
        f"DateTimeOfCall,{','.join(pumps)},NumPumpsAttending,lon,lat\n"
        "2024-05-01 10:00,250,Soho,330,Euston,3,-0.13,51.51\n"
        "2024-05-01 11:00,310,Euston,,,1,-0.13,51.52\n"
    ).log.sent
    assert sent.sort_values("row")[["row", "station", "arrival_s"]].to_numpy().tolist() == [
        [1, "Soho", 250],
        [1, "Euston", 330],
        [2, "Euston", 310],
    ]


def neris(style):
    names = {
        "api": "reported_unit_id staffing dispatch enroute_to_scene on_scene unit_clear",
        "schema": "unit_id_reported unit_staffing_reported time_dispatch time_enroute_to_scene "
        "time_on_scene time_unit_clear",
    }[style].split()

    def unit(name, crew, *minutes):
        times = [minute and f"2025-07-01T14:{minute:02}:00Z" for minute in minutes]
        return dict(zip(names, [name, crew, *times], strict=True))

    incidents = []
    for lon, units in (
        (-77.1, [unit("E1", 4, 1, 2, 5, 30), unit("L1", 3, 1, 3, None, 4)]),
        (-77.2, []),
        (-77.3, [unit("E2", 4, 2, 3, 9, 20)]),
    ):
        point, time = {"type": "Point", "coordinates": [lon, 38.9]}, "2025-07-01T14:00:00Z"
        of_api = {"call_arrival": time, "point": {"crs": 4326, "geometry": point}}
        of_schema = {"dispatch_time_call_arrival": time, "dispatch_point": f"POINT ({lon} 38.9)"}
        incidents.append(
            {"dispatch": of_api | {"unit_responses": units}}
            if style == "api"
            else of_schema | {"dispatch_unit_response": units}
        )
    return incidents


def as_csv(incidents):
    table = pd.DataFrame(incidents)
    return table.assign(dispatch_unit_response=table.iloc[:, -1].map(json.dumps)).to_csv(
        index=False
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("api.json", json.dumps(neris("api"))),
        ("page.json", json.dumps({"incidents": neris("api"), "next_cursor": None})),
        ("lines.jsonl", "\n".join(map(json.dumps, neris("api")))),
        ("schema.json", json.dumps(neris("schema"))),
        ("unmarked.csv", as_csv(neris("schema")).replace(":00Z", ":00")),
    ],
    ids=lambda value: value[:12],
)
def test_neris_incidents_with_nested_units(read, name, text):
    file = read(text, name, "America/New_York")
    kept, sent = file.records.kept, file.log.sent.dropna(subset="unit")
    assert kept[["row", "lon", "units"]].to_numpy().tolist() == [
        [1, -77.1, 2],
        [2, -77.2, 1],
        [3, -77.3, 1],
    ]
    assert set(kept["time"].astype(str)) == {"2025-07-01 10:00:00"}
    assert sent[["row", "unit", "crew"]].to_numpy().tolist() == [
        [1, "E1", 4],
        [1, "L1", 3],
        [3, "E2", 4],
    ]
    np.testing.assert_array_equal(
        sent[TIMES] / 60, [[1, 2, 5, 30], [1, 3, np.nan, 4], [2, 3, 9, 20]]
    )


def test_a_broken_list_of_units_is_named(read):
    with pytest.raises(InputError, match="units of incident 3 are not a JSON list"):
        read(as_csv(neris("schema")).replace('""E2""', "E2"))
