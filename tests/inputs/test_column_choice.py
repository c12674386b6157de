"""Columns are chosen by their values as well as their names."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest

from pipeline.errors import InputError
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import StationSource
from tests.inputs.exports import EVENTS, assert_read_as, read, units_sent

PLAIN = {"no": "Incident No", "alarm": "Call Time"}


@pytest.fixture
def exported(tmp_path):
    def export(rows, names=PLAIN, zone="UTC", **settings):
        rows.rename(columns=names).to_csv(tmp_path / "calls.csv", index=False)
        return read(tmp_path / "calls.csv", zone, **settings)

    return export


@pytest.mark.parametrize(
    "stamp",
    [
        lambda rows: rows["alarm"].dt.ceil("D") + pd.Timedelta(hours=5),
        lambda rows: pd.Timestamp("2023-01-01 08:17:03"),
        lambda rows: rows["clear"] + pd.to_timedelta(rows.index * 4321 % 200_000, "s"),
    ],
)
def test_an_exports_stamp_is_not_the_alarm_whatever_it_is_called(exported, stamp):
    truth = units_sent()
    rows = truth.assign(giorno=truth["alarm"].dt.date, ora=truth["alarm"].dt.time)
    rows.insert(0, "report_created", stamp(truth))
    file = exported(rows.drop(columns="alarm"))
    assert_read_as(file, truth)
    assert "report_created" in file.records.unused


def test_the_alarm_is_the_first_of_a_calls_times_and_unnamed_ones_follow_in_order(exported):
    truth = units_sent()
    names = {
        "no": "nr",
        "alarm": "t_a",
        "dispatch": "t_b",
        "en_route": "t_c",
        "arrival": "t_d",
        "clear": "t_e",
    }
    file = exported(truth[list(truth.columns[::-1])], names)
    assert_read_as(file, truth)
    assert any("t_d is taken for the time to arrive, by its place" in n for n in file.records.notes)


def test_an_unnamed_time_that_could_be_two_things_is_named_and_not_used(exported):
    file = exported(units_sent().drop(columns="dispatch"), PLAIN | {"en_route": "Stamp 2"})
    assert file.log.sent["en_route_s"].isna().all()
    assert (file.log.sent["dispatch_s"] == 0).all()
    assert file.records.unused == ["Stamp 2"]


def test_times_that_are_out_of_order_are_not_both_used(exported):
    truth = units_sent()
    file = exported(truth.assign(en_route=truth["arrival"] + pd.Timedelta(minutes=2)))
    assert_read_as(file, truth, ["dispatch", "arrival", "clear"])
    assert "en_route cannot well be the time to leave: it is out of order" in str(
        file.records.faults[0]
    )


def test_two_services_columns_are_not_mixed(exported):
    truth = units_sent()
    rows = truth.drop(columns="dispatch")
    for event in ("arrival", "en_route", "dispatch"):
        rows.insert(0, f"Police {event}", truth[event] - pd.Timedelta(seconds=30))
    file = exported(rows, PLAIN | {event: f"Fire {event}" for event in EVENTS})
    assert_read_as(file, truth, EVENTS[1:])
    assert "dispatch" not in file.records.settings
    again = exported(rows, PLAIN | {event: f"Fire {event}" for event in EVENTS}, **file.settled)
    assert again.log.sent.equals(file.log.sent)


@pytest.mark.parametrize("form", ["%H%M", "%H%M%S", "%H:%M"])
def test_clocks_with_no_date_run_past_midnight(exported, form):
    truth = units_sent()
    late = truth["alarm"].dt.normalize() + pd.Timedelta("23:57:00") - truth["alarm"]
    truth[["alarm", *EVENTS]] = truth[["alarm", *EVENTS]].add(
        late * (truth["no"] == 4).astype(int), axis=0
    )
    rows = truth.assign(Date=truth["alarm"].dt.date)
    for event in ("alarm", *EVENTS):  # a spreadsheet drops the leading zeros
        rows[event] = truth[event].dt.strftime(form).str.replace(r"^0+(?=\d+$)", "", regex=True)
    assert_read_as(exported(rows), truth)


def test_seconds_that_could_be_a_clock_are_still_seconds(exported):
    calls = units_sent().drop_duplicates("no")[["alarm", "lon", "lat"]]
    seconds = 300 + np.arange(len(calls)) % 50
    file = exported(calls.assign(**{"Response Time": seconds}))
    assert list(file.log.sent["arrival_s"]) == list(seconds)


@pytest.mark.parametrize("night", ["2023-03-26 00:54", "2023-10-29 00:54", "2023-10-29 01:56"])
def test_a_response_that_spans_a_change_of_the_clocks(exported, night):
    rows = units_sent(3).drop_duplicates("no")
    alarm = pd.Series(
        pd.to_datetime([night, "2023-06-01 12:00", "2023-06-02 12:00"], utc=True), rows.index
    )
    for event, minutes in zip(["alarm", *EVENTS], (0, 1, 3, 9, 40), strict=True):
        rows[event] = (
            (alarm + pd.Timedelta(minutes=minutes))
            .dt.tz_convert("Europe/Lisbon")
            .dt.tz_localize(None)
        )
    sent = exported(rows, zone="Europe/Lisbon").log.sent
    assert sent[["arrival_s", "clear_s"]].to_numpy().tolist() == [[540, 2400]] * 3


def test_the_id_is_the_column_that_repeats_with_its_place_and_time(exported):
    truth = units_sent()
    rows = truth.assign(**{"Event ID": truth.index + 7000, "Notes": None})
    for names in ({"no": "Run"}, {"no": "Call Number"}):
        file = exported(rows[["Event ID", "Notes", *truth.columns]], names)
        assert file.records.settings["id"] == names["no"]
        assert_read_as(file, truth)
    assert_read_as(exported(rows.drop(columns="no")), truth)


def test_a_label_has_one_spelling(exported):
    rows = units_sent(3)
    kinds = {
        "Unit Type": ["Engine", "ENGINE.", "Ｅngine", "Engine"],
        "Priority": ["1.0", "1", "1", "2.0"],
    }
    log = exported(rows.assign(**kinds)).log
    assert (set(log.sent["unit_type"]), list(log.calls["priority"])) == (
        {"Engine"},
        ["1", "1", "2"],
    )


def test_people_are_not_trucks(exported):
    calls = units_sent().drop_duplicates("no")[["alarm", "lon", "lat"]]
    trucks = 1 + np.arange(len(calls)) % 2
    assert list(
        exported(calls.assign(Units=4 * trucks, Vehicles=trucks)).records.kept["units"]
    ) == list(trucks)
    records = exported(calls.assign(**{"Apparatus personnel": 3 * trucks})).records
    assert set(records.kept["units"]) == {1}
    assert "looks like a count of people" in records.notes[0]


@pytest.mark.parametrize("flaw", ["blank", "unsigned"])
def test_a_projected_pair_stands_in_for_degrees_that_fall_short(exported, flaw):
    truth = units_sent()
    x, y = pyproj.Transformer.from_crs(4326, 3763, always_xy=True).transform(
        truth["lon"], truth["lat"]
    )
    lon = truth["lon"].mask(truth["no"] % 4 == 0) if flaw == "blank" else -truth["lon"]
    file = exported(truth.assign(lon=lon, x=x.round(1), y=y.round(1)))
    assert_read_as(file, truth)
    assert "x and y are used, which are in EPSG:3763" in file.records.notes[0]


def test_a_row_for_each_change_of_status(exported):
    truth = units_sent()
    words = {"dispatch": "ＤISP", "en_route": "En-route", "arrival": "10-97", "clear": "Available"}
    log = truth.melt(["no", "unit", "lon", "lat"], EVENTS, "Action", "Logged").replace(
        {"Action": words}
    )
    opened = truth.drop_duplicates("no").assign(
        Action="Call received", Logged=lambda rows: rows["alarm"], unit=None
    )
    again = log[log["Action"] == "Available"].assign(
        Logged=lambda rows: rows["Logged"] + pd.Timedelta("5min")
    )
    log = pd.concat([log.assign(lon=None, lat=None), opened[log.columns], again]).sample(
        frac=1, random_state=0
    )
    unknown = exported(log)
    assert any("the statuses 10-97 are not used" in note for note in unknown.records.notes)
    file = exported(log, statuses={"10-97": "arrival"})
    assert_read_as(file, truth)
    assert_read_as(exported(log, statuses={"10-97": "arrival"}, **file.records.settings), truth)


@pytest.mark.parametrize("other_list", ["empty", "staffing", "absent"])
def test_both_of_neriss_lists_of_units(tmp_path, other_list):
    truth, incidents = units_sent(), []
    fields = dict(
        zip(EVENTS, ["dispatch", "enroute_to_scene", "on_scene", "unit_clear"], strict=True)
    )
    for number, rows in truth.groupby("no"):
        units = [
            {"reported_unit_id": row["unit"]}
            | {fields[e]: f"{row[e].isoformat()}Z" for e in EVENTS}
            for row in rows.to_dict("records")
        ]
        point = {"geometry": {"type": "Point", "coordinates": list(rows[["lon", "lat"]].iloc[0])}}
        dispatch = {
            "call_arrival": f"{rows['alarm'].iloc[0].isoformat()}Z",
            "unit_responses": units,
            "point": point,
        }
        staffing = [
            {"reported_unit_id": unit, "staffing": 3, "dispatch": None}
            for unit in rows["unit"][::-1]
        ]
        own = {
            "empty": {"unit_responses": []},
            "staffing": {"unit_responses": staffing},
            "absent": {},
        }
        incidents.append({"neris_id": f"FD1|{number}", **own[other_list], "dispatch": dispatch})
    (tmp_path / "n.json").write_text(json.dumps({"incidents": incidents}))
    assert_read_as(file := read(tmp_path / "n.json"), truth)
    assert (file.log.sent["crew"] == 3).all() == (other_list == "staffing")


@pytest.mark.parametrize(
    "record",
    [
        lambda lon, lat: {"where": {"type": "Point", "coordinates": [lon, lat]}},
        lambda lon, lat: {"url": f"https://maps.example/@{lat},{lon},17z"},
        lambda lon, lat: {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [str(lon), str(lat)]},
        },
    ],
)
def test_positions_inside_json(tmp_path, record):
    rows = [record(lon, lat) for lon, lat in ((-8.4123, 40.2011), (-8.4321, 40.1987))]
    is_geojson = "geometry" in rows[0]
    rows = [
        row | ({"properties": {"date": "2023/2/5"}} if is_geojson else {"date": "2023/2/5"})
        for row in rows
    ]
    content = (
        {"type": "FeatureCollection", "features": rows}
        if is_geojson
        else {"result": {"items": rows}}
    )
    (tmp_path / "c.json").write_text(json.dumps(content))
    kept = read(tmp_path / "c.json").records.kept
    assert list(kept["lon"]) == [-8.4123, -8.4321]
    assert set(kept["time"]) == {pd.Timestamp("2023-02-05")}


def test_a_table_with_no_header_is_told_so(tmp_path):
    (tmp_path / "s.csv").write_text("Baixa,40.2091,-8.4301\nSolum,40.2031,-8.4052\n")
    with pytest.raises(InputError, match=r"first row .* holds data"):
        read_places(StationSource(path=str(tmp_path / "s.csv")))


def test_longitudes_with_no_sign_are_put_beside_the_studys_other_layers(tmp_path):
    (tmp_path / "s.csv").write_text(
        "name,lat,lon,Built,Land cost\nBaixa,40.2091,8.4301,1/2/1990,5\n"
    )
    records = read_places(StationSource(path=str(tmp_path / "s.csv")), (-8.5, 40.1, -8.3, 40.3))
    assert list(records.kept["lon"]) == [-8.4301]
    assert records.unused == ["Built", "Land cost"]
