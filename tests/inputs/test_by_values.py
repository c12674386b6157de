"""The values decide how a file is read. Where they cannot, the reader asks."""

import json
import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest

from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.cells import check_decimal_mark
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import StationSource
from pipeline.messages import Fact
from stages.commands.cli import main
from tests.inputs.exports import assert_read_as, read, units_sent

NAMES = {"no": "Incident No", "alarm": "Call Time"}
TOWN = (-8.5, 40.1, -8.3, 40.3)


@pytest.fixture
def exported(tmp_path):
    def export(rows, **settings):
        rows.rename(columns=NAMES).to_csv(tmp_path / "calls.csv", index=False)
        return read(tmp_path / "calls.csv", **settings)

    return export


def timed(count=60, seed=0):
    """A row for each unit, to the second."""
    rows, random = units_sent(count, seed=seed), np.random.default_rng(seed)
    rows["alarm"] -= pd.to_timedelta(rows["no"] * 7 % 50, "s")
    for event in ("dispatch", "en_route", "arrival", "clear"):
        rows[event] += pd.to_timedelta(random.integers(0, 50, len(rows)), "s")
    return rows


def calls(count=60, seed=0):
    """A row for each call, and its response in seconds."""
    rows = timed(count, seed).drop_duplicates("no").reset_index(drop=True)
    return rows[["alarm", "lon", "lat"]], seconds(rows["arrival"] - rows["alarm"])


def seconds(gaps):
    return gaps.dt.total_seconds().astype(int)


def warnings(file):
    return [n for n in file.records.notes + file.records.faults if not isinstance(n, Fact)]


def answers(exported, rows):
    """Return the question that a file raises, and the file as each answer reads it."""
    with pytest.raises(AmbiguousInputError) as caught:
        exported(rows)
    question = pickle.loads(pickle.dumps(caught.value)).question
    assert question.file.endswith("calls.csv")
    assert all(reading.samples and reading.leads_to for reading in question.readings)
    return question, [exported(rows, **reading.settings) for reading in question.readings]


@pytest.mark.parametrize("seed", range(3))
def test_rows_whose_swap_would_lie_among_the_rest_stay_where_they_are(exported, seed):
    rows, random = calls(seed=seed)[0], np.random.default_rng(seed)
    x, y = random.uniform((440e3, 230e3), (460e3, 250e3), (len(rows), 2)).T.round()
    x[:6], y[:6] = y[:6].copy(), x[:6].copy()
    file = exported(rows[["alarm"]].assign(easting=x, northing=y), crs="EPSG:27700")
    lon, _ = pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform(x, y)
    np.testing.assert_allclose(file.records.kept["lon"], lon)
    assert warnings(file) == []


def test_one_swapped_station_is_named_and_stops_a_study(tmp_path):
    (tmp_path / "s.csv").write_text("name,lon,lat\nA,-8.41,40.2\nB,40.21,-8.42\nC,-8.43,40.22\n")
    source = StationSource(path=str(tmp_path / "s.csv"))
    records = read_places(source)
    assert list(records.kept["lon"]) == [-8.41, 40.21, -8.43]
    assert "swapped in row 2" in str(records.faults[0])
    with pytest.raises(InputError, match="swapped in row 2"):
        read_places(source, TOWN)


@pytest.mark.parametrize("near", [None, (-75.3, 39.8, -75, 40.1)])
def test_of_a_pair_and_its_swapped_copy_the_inhabited_one_is_taken(tmp_path, near):
    lon, lat = [-75.16, -75.2, -75.11], [39.95, 39.99, 40.02]
    rows = pd.DataFrame(
        {"name": list("ABC"), "longitude": lat, "latitude": lon, "x": lon, "y": lat}
    )
    rows.to_csv(tmp_path / "s.csv", index=False)
    records = read_places(StationSource(path=str(tmp_path / "s.csv")), near)
    assert (list(records.kept["lon"]), records.notes) == (lon, [])


def test_a_town_across_90_degrees_has_one_order_in_its_cells(exported):
    rows = calls()[0]
    lon = rows["lon"] + 8.4 - 90
    cells = "(" + lon.round(5).astype(str) + ", " + rows["lat"].astype(str) + ")"
    kept = exported(rows[["alarm"]].assign(Location=cells)).records.kept
    np.testing.assert_allclose(kept["lon"], lon, atol=1e-5)


def test_a_pair_of_few_places_or_of_other_numbers_is_no_rival(exported):
    rows = calls()[0]
    base = rows.iloc[rows.index % 3].reset_index(drop=True)
    for scale in (1, -1e6):
        others = {"base_lon": base["lon"] * scale, "base_lat": base["lat"] * abs(scale)}
        file = exported(pd.DataFrame(others).join(rows))
        assert (list(file.records.kept["lon"]), warnings(file)) == (list(rows["lon"]), [])


def test_two_pairs_are_asked_about_only_if_they_differ(exported):
    rows = calls()[0]
    assert warnings(exported(rows.assign(x=rows["lon"].round(3), y=rows["lat"].round(3)))) == []
    _, (one, other) = answers(exported, rows.assign(x=rows["lon"] + 0.02, y=rows["lat"]))
    np.testing.assert_allclose(other.records.kept["lon"] - one.records.kept["lon"], 0.02)


@pytest.mark.parametrize("number", ["Incident No", "Job ID", "Dossier", None])
def test_units_with_no_names_are_a_truck_a_row(exported, number):
    truth = timed()
    rows = truth.drop(columns="unit").rename(columns={"no": number or "no"})
    assert_read_as(exported(rows if number else rows.drop(columns="no")), truth)


def test_a_row_that_names_no_unit_counts_beside_those_that_do(exported):
    truth = timed()
    assert_read_as(exported(truth.assign(unit=truth["unit"].replace("L2", None))), truth)


def test_a_blocks_number_does_not_make_one_call_of_several(exported):
    rows = calls()[0]
    rows["alarm"] = pd.Timestamp("2023-05-20 08:00:07") + rows.index * pd.Timedelta("661s")
    rows[["lon", "lat"]] = rows[["lon", "lat"]].iloc[rows.index % 20].to_numpy()
    assert len(exported(rows.assign(**{"Parcel ID": rows.index % 20})).records.kept) == 60


def test_a_cell_that_lists_the_units_counts_them(exported):
    rows = calls()[0]
    file = exported(rows.assign(Apparatus=np.resize(["E1", "E1, L2", "E1; E3; BC1"], len(rows))))
    assert list(file.records.kept["units"][:3]) == [1, 2, 3]


@pytest.mark.parametrize(("step", "clock"), [("97s", "Hora"), ("1 days 00:01:31", "Alarm Time")])
def test_calls_within_an_hour_or_two_keep_their_clock(exported, step, clock):
    times = pd.Timestamp("2023-05-20 00:03:10") + pd.Series(range(40)) * pd.Timedelta(step)
    rows = calls(40)[0][["lon", "lat"]].assign(
        **{"Alarm Date": times.dt.date, clock: times.dt.time}
    )
    assert list(exported(rows).records.kept["time"]) == list(times)


def test_the_alarm_is_the_earliest_stamp_whatever_the_later_is_called(exported):
    truth = timed()
    created = (truth["alarm"] + pd.Timedelta("45s")).mask(truth["no"] % 9 == 0)
    assert_read_as(exported(truth.rename(columns={"alarm": "Z0"}).assign(created=created)), truth)


def test_of_a_time_and_its_copy_in_utc_the_local_one_is_read(exported):
    rows = calls()[0]
    file = exported(rows.assign(**{"Call Time UTC": rows["alarm"] - pd.Timedelta("9h")}))
    assert list(file.records.kept["time"]) == list(rows["alarm"])


def test_two_alarms_in_no_order_are_asked_about(exported):
    rows = calls()[0]
    other = rows["alarm"] + pd.to_timedelta(np.resize([200, -200], len(rows)), "s")
    _, files = answers(exported, rows.assign(**{"Alarm Time": other}))
    assert [list(file.records.kept["time"]) for file in files] == [list(rows["alarm"]), list(other)]


def test_the_first_units_details_are_not_every_units(exported):
    truth = timed().assign(home=lambda rows: rows["unit"].str[1])
    first = truth.groupby("no").transform("first")
    repeated = {"First Arrival": first["arrival"], "First Deployed From Station": first["home"]}
    file = exported(pd.DataFrame(repeated).join(truth.rename(columns={"home": "Station"})))
    assert_read_as(file, truth)
    assert (list(file.log.sent["station"]), warnings(file)) == (list(truth["home"]), [])


def test_a_calls_own_station_is_not_each_units_home(exported):
    truth = timed()
    assert exported(truth.assign(Station=truth["no"] % 4)).log.sent["station"].isna().all()


def test_a_moment_of_arrival_beats_a_duration(exported):
    truth = timed()
    duration = {"Response Seconds": seconds(truth["arrival"] - truth["dispatch"])}
    file = exported(pd.DataFrame(duration).join(truth))
    assert_read_as(file, truth)
    assert warnings(file) == []


@pytest.mark.parametrize("start", ["alarm", "dispatch"])
def test_the_values_show_what_a_duration_counts_from(exported, start):
    truth = timed(900)
    duration = {"Response Seconds": seconds(truth["arrival"] - truth[start])}
    file = exported(truth.drop(columns=["arrival", "en_route"]).assign(**duration))
    assert_read_as(file, truth, ["arrival"])


def test_a_duration_that_could_count_from_either_is_asked_about(exported):
    rows, response = calls()
    rows = rows.assign(dispatch=rows["alarm"] + pd.Timedelta("70s"), response_seconds=response)
    question, files = answers(exported, rows)
    assert [list(file.log.sent["arrival_s"] - response) for file in files] == [[0] * 60, [70] * 60]
    assert question.readings[1].leads_to == {"median response": f"{response.median() + 70:.0f} s"}


def test_two_arrivals_that_differ_are_asked_about(exported):
    rows, response = calls()
    arrived = rows["alarm"] + pd.to_timedelta(response, "s")
    rows = rows.assign(**{"Arrived": arrived, "On Scene": arrived + pd.Timedelta("90s")})
    _, files = answers(exported, rows)
    assert [set(file.log.sent["arrival_s"] - response) for file in files] == [{0}, {90}]


def test_the_unit_of_a_duration(exported):
    rows, response = calls()
    file = exported(rows.assign(**{"Response Time": response / 60}))
    np.testing.assert_allclose(file.log.sent["arrival_s"], response)
    question, _ = answers(exported, rows.assign(**{"Travel Time": 20.5}))
    assert [r.settings["duration_unit"] for r in question.readings] == ["seconds", "minutes"]
    response[0] = 1200
    file = exported(rows.assign(response_seconds=response.map("{:,}".format)))
    assert list(file.log.sent["arrival_s"]) == list(response)


@pytest.mark.parametrize("every", [2, 4, 15])
@pytest.mark.parametrize("as_moments", [False, True])
def test_zeros_that_a_label_marks_out_are_blanks(exported, every, as_moments):
    rows, response = calls()
    response[::every] = 0
    arrival = rows["alarm"] + pd.to_timedelta(response, "s")
    rows["Outcome"] = np.where(response == 0, "Stood down", np.resize(["Put out", "Aid"], 60))
    file = exported(
        rows.assign(**{"Arrived": arrival} if as_moments else {"response_sec": response})
    )
    assert list(file.log.sent["arrival_s"].isna()) == list(response == 0)


def test_a_pile_of_zeros_with_no_cause_is_asked_about(exported):
    rows, response = calls()
    response[:20] = 0
    _, (blank, real) = answers(exported, rows.assign(response_seconds=response))
    assert (blank.log.sent["arrival_s"].count(), real.log.sent["arrival_s"].count()) == (40, 60)


def test_the_zeros_of_whole_minutes_are_left_alone(exported):
    rows = units_sent().drop_duplicates("no")[["alarm", "lon", "lat", "arrival"]]
    rows["arrival"] = rows["arrival"].mask(np.arange(60) % 8 == 0, rows["alarm"])
    file = exported(rows)
    assert ((file.log.sent["arrival_s"] == 0).sum(), warnings(file)) == (8, [])


def test_more_zeros_than_whole_minutes_can_make_are_asked_about(exported):
    rows, response = calls()
    _, files = answers(
        exported, rows.assign(response_minutes=(response // 60).mask(rows.index < 20, 0))
    )
    assert [file.log.sent["arrival_s"].count() for file in files] == [40, 60]


@pytest.mark.parametrize(
    ("form", "blank"), [("%F %T", "1900-01-01 00:00:00"), ("%T", "00:00:00"), (None, -1)]
)
def test_a_placeholder_is_no_arrival(exported, form, blank):
    rows, response = calls()
    is_blank = rows["alarm"].dt.hour.between(8, 11)
    arrival = rows["alarm"] + pd.to_timedelta(response, "s")
    cells = (arrival.dt.strftime(form) if form else response).mask(is_blank, blank)
    sent = exported(rows.assign(**{"Arrival Time": cells})).log.sent
    np.testing.assert_array_equal(sent["arrival_s"], response.mask(is_blank))


def test_a_column_of_urgencies_is_the_priority(exported):
    labels = {"Call Type": ["Code 3", "Code 1"], "Nature of Call": ["Chimney fire", "Fall"]}
    rows = calls()[0].assign(**{name: np.resize(values, 60) for name, values in labels.items()})
    settings = exported(rows).records.settings
    assert (settings["call_type"], settings["priority"]) == ("Nature of Call", "Call Type")


def test_impossible_counts_of_trucks(exported):
    rows = calls()[0]
    for measure in (
        {"Apparatus Miles": rows.index / 7 + 0.05},
        {"Engines Minutes": 4},
        {"Units": 0},
    ):
        assert set(exported(rows.assign(**measure)).records.kept["units"]) == {1}
    with pytest.raises(InputError, match=r"1\.5 in row 3, which is no whole number"):
        exported(rows.assign(Trucks=np.resize([1, 2, 1.5], 60)))
    for no_count in ({"Apparatus Time": 5}, {"Vehicles": np.resize([41, 42, 17], 60)}):
        assert set(exported(rows.assign(**no_count)).records.kept["units"]) == {1}
    with pytest.raises(InputError, match="no whole number"):
        exported(rows.assign(num_units=2.5))
    with pytest.raises(InputError, match="no truck was sent"):
        exported(rows.assign(Trucks=0), units="Trucks")


def test_two_counts_of_trucks_are_asked_about_unless_one_is_the_total(exported):
    rows = calls()[0].assign(Engines=np.resize([1, 2, 1], 60), Trucks=np.resize([1, 1, 2], 60))
    _, files = answers(exported, rows)
    assert [list(file.records.kept["units"][:3]) for file in files] == [[1, 2, 1], [1, 1, 2]]
    file = exported(rows.assign(Vehicles=rows["Engines"] + rows["Trucks"]))
    assert list(file.records.kept["units"][:3]) == [2, 3, 3]


def test_a_comma_in_a_cost_is_asked_about():
    with pytest.raises(AmbiguousInputError) as caught:
        check_decimal_mark(pd.Series(["3", "1,200"]), None, "cost")
    found = [(r.settings, r.leads_to["total of cost"]) for r in caught.value.question.readings]
    assert found == [({"decimal_mark": "."}, "1203"), ({"decimal_mark": ","}, "4.2")]


def test_inspect_prints_the_question_as_data_and_takes_the_answer(tmp_path, capsys):
    (tmp_path / "c.csv").write_text("time,lon,lat\n03/04/2023,-8.4,40.2\n03/05/2023,-8.41,40.2\n")
    command = ["inspect", str(tmp_path / "c.csv"), "--json"]
    assert main(command) == 2
    output = capsys.readouterr()
    readings = json.loads(output.out)["question"]["readings"]
    assert [r["leads_to"]["first date"] for r in readings] == ["2023-04-03", "2023-03-04"]
    for reading in readings:
        flag = "date_order=" + reading["settings"]["date_order"]
        assert f"--set {flag}" in output.err
        assert main([*command, "--set", flag]) == 0
        assert json.loads(capsys.readouterr().out)["last"][:10] == reading["leads_to"]["last date"]


def assert_holds(found, right, key=""):
    if isinstance(right, dict) and right:
        for name, value in right.items():
            assert_holds(found[name], value, f"{key} {name}")
    elif key.endswith("bbox") or isinstance(right, float):
        assert found == pytest.approx(right, abs=0.001 if key.endswith("bbox") else 0.01), key
    else:
        assert found == right, key


def test_the_files_that_an_earlier_release_misread(shared, monkeypatch, capsys):
    monkeypatch.chdir(folder := shared / "faults/0.3.0/files")
    for case in json.loads((folder / "cases.json").read_text()):
        code = main(["inspect", case["file"], "--as", case["as"], *case["args"], "--json"])
        output = capsys.readouterr()
        if isinstance(case["right"], str):
            assert (code, case["right"] in output.err) == (2, True), case["file"]
        else:
            assert code == 0, output.err
            assert_holds(json.loads(output.out), case["right"], case["file"])
