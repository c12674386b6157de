"""Exports that come as several files: overlapping, unlike, joined, and far apart in time."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs.incidents.intervals import keep_whole_intervals
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import IncidentSource, StudySettings
from tests.inputs.exports import EVENTS, assert_read_as, read, units_sent

OLD = {"no": "Incident No", "alarm": "Alarm Time"}
NEW = {
    "no": "cad_id",
    "alarm": "received",
    "lon": "X",
    "lat": "Y",
    "unit": "Callsign",
    "arrival": "on_scene",
}


def written(path, rows, names=OLD, **options):
    path.parent.mkdir(exist_ok=True)
    rows.rename(columns=names).to_csv(path, index=False, **options)
    return path


@pytest.mark.parametrize("form", ["list", "pattern", "folder"])
def test_unlike_files_that_overlap_count_each_call_once(tmp_path, form):
    truth, folder = units_sent(), tmp_path / "exports"
    # The first export was cut between a call's two units.
    files = [
        written(folder / "a.csv", truth[:41]),
        written(folder / "b.csv", truth[29:], NEW, sep=";", date_format="%d.%m.%Y %H:%M"),
        written(folder / "c.csv", truth[:0]),
    ]
    (folder / "~$a.csv").write_text("a lock")
    (folder / "notes.pdf").write_text("no table")
    file = read(
        {"list": files, "pattern": folder / "*.csv", "folder": folder}[form], time="Alarm Time"
    )
    assert_read_as(file, truth)
    assert (file.records.rows, file.records.dropped()) == (
        len(truth) + 12,
        {"also in another file": 12},
    )
    assert file.log.calls["row"].is_unique


def test_overlaps_are_found_by_time_and_place_where_ids_differ_or_restart(tmp_path):
    truth = units_sent().drop_duplicates("no")
    moved = truth[20:].assign(no=range(40), alarm=lambda rows: rows["alarm"] + pd.Timedelta("40s"))
    files = [
        written(tmp_path / "a.csv", truth[:35]),
        written(tmp_path / "b.csv", moved.assign(lon=moved["lon"] + 0.001)),
    ]
    assert len(read(files).records.kept) == 60
    twice = pd.concat([truth, truth[:1]])[["alarm", "lon", "lat"]].assign(
        alarm=lambda rows: rows["alarm"].dt.date
    )
    assert len(read([written(file, twice) for file in files]).records.kept) == 61


def test_a_short_file_takes_its_date_order_from_its_like(tmp_path):
    truth = units_sent()
    is_short = truth["alarm"].between("2023-03-01", "2023-03-10")
    parts = {"a.csv": truth[is_short], "b.csv": truth[~is_short]}
    files = [
        written(tmp_path / name, rows, date_format="%d/%m/%Y %H:%M") for name, rows in parts.items()
    ]
    assert_read_as(read(files), truth)
    with pytest.raises(InputError, match="date_order"):
        read(files[0])


def test_a_filter_must_name_a_column_of_every_file(tmp_path):
    truth = units_sent().assign(kind=lambda rows: np.where(rows["no"] > 40, "Fire", "Aid"))
    files = [
        written(tmp_path / "a.csv", truth[:28]),
        written(tmp_path / "b.csv", truth[28:], OLD | {"kind": "type"}),
    ]
    assert len(read(files, where={"kind": ["Fire"], "type": ["Fire"]}).records.kept) == 20
    with pytest.raises(InputError, match=r"b\.csv: `where` names no column of this file"):
        read(files, where={"kind": ["Fire"]})


@pytest.mark.parametrize("main", ["calls", "units"])
def test_a_file_of_units_is_joined_to_a_file_of_incidents(tmp_path, main):
    truth = units_sent()
    units = truth[["no", "unit", *EVENTS]].assign(no=truth["no"].map("{:05}".format))
    stray = units[:1].assign(no="99999")
    written(
        tmp_path / "calls" / "all.csv", truth.drop_duplicates("no")[["no", "alarm", "lon", "lat"]]
    )
    written(tmp_path / "units" / "a.csv", units[:41], {"no": "inc"})
    written(tmp_path / "units" / "b.csv", pd.concat([units[28:], stray]), {"no": "inc"})
    names = {"calls": "Incident No", "units": "inc"}
    (other,) = names.keys() - {main}
    file = read(
        tmp_path / main, join={"path": str(tmp_path / other), "on": {names[main]: names[other]}}
    )
    assert_read_as(file, truth)
    assert any(
        "1 of the 81 joined rows belong to no incident" in note for note in file.records.notes
    )


def test_an_incident_with_no_unit_in_the_joined_file_is_kept(tmp_path):
    truth = units_sent()
    calls = truth.drop_duplicates("no")[["no", "alarm", "lon", "lat"]]
    units = truth.loc[truth["no"] != calls["no"].iloc[0], ["no", "unit", *EVENTS]]
    join = {"path": str(written(tmp_path / "units.csv", units))}
    kept = read(written(tmp_path / "calls.csv", calls), join=join).records.kept
    assert kept["response_s"].isna().tolist() == [True] + [False] * (len(calls) - 1)


def test_a_key_that_restarts_each_year_is_refused(tmp_path):
    years = [units_sent(start=start) for start in ("2022-02-13", "2023-02-13")]
    for number, rows in enumerate(years):
        written(
            tmp_path / "calls" / f"{number}.csv",
            rows.drop_duplicates("no")[["no", "alarm", "lon", "lat"]],
        )
        written(tmp_path / "units" / f"{number}.csv", rows[["no", "unit", *EVENTS]])
    with pytest.raises(InputError, match="restart each year"):
        read(tmp_path / "calls", join=str(tmp_path / "units"))


@pytest.mark.parametrize("is_zipped", [False, True])
def test_nfirs_as_it_is_published(tmp_path, is_zipped):
    truth, folder = units_sent().drop_duplicates("no"), tmp_path / "release"
    key = {
        "STATE": "PA",
        "FDID": "02001",
        "INC_DATE": truth["alarm"].dt.strftime("%m%d%Y"),
        "INC_NO": truth["no"],
        "EXP_NO": 0,
    }
    key = pd.DataFrame(key)
    key = pd.concat([key, key[:2].assign(EXP_NO=1), key[:9].assign(FDID="02002")])
    times = truth[["alarm", "arrival", "clear"]].apply(
        lambda times: times.dt.strftime("%m%d%Y%H%M")
    )
    basic = key.join(times.set_axis(["ALARM", "ARRIVAL", "LU_CLEAR"], axis=1)).assign(
        SUP_APP=1, SUP_PER=9, INC_TYPE=111
    )
    address = key.assign(
        NUM_MILE=key["INC_NO"], STREET_PRE="N", STREETNAME="Oak", STREETTYPE="ST", X_STREET="Elm"
    )
    for name, rows in {
        "basicincident": basic,
        "incidentaddress": address[::-1],
        "arson": key,
    }.items():
        written(folder / f"{name}.txt", rows, sep="^")
    if is_zipped:
        with zipfile.ZipFile(tmp_path / "2023.zip", "w") as archive:
            for member in folder.iterdir():
                archive.write(member, member.name)

    def locate(addresses):
        places = truth.set_index(truth["no"].map("{} N Oak ST".format))[["lon", "lat"]]
        return places.loc[addresses].set_axis(addresses.index).assign(street="", match="")

    source = IncidentSource(path=str(tmp_path / "2023.zip" if is_zipped else folder))
    with pytest.raises(InputError, match="has 2 departments"):
        read_incident_file(source, "UTC", None, locate)
    file = read_incident_file(
        source.model_copy(update={"where": {"FDID": ["2001"]}}), "UTC", None, locate
    )
    assert_read_as(file, truth, ["arrival", "clear"])
    assert file.records.dropped() == {"a further exposure of one fire": 2}


@pytest.mark.parametrize(
    ("spans", "interval", "count"),
    [
        ([("2017-01-01", "2017-01-08"), ("2020-04-02", "2020-04-21")], "day", 26),
        ([("2021-01-01", "2021-09-14"), ("2023-03-10", "2024-01-01")], "month", 17),
        ([(f"{year}-01-01", f"{year}-04-01") for year in (2021, 2022, 2023)], "month", 9),
    ],
)
def test_the_time_between_exports_is_no_part_of_the_study(tmp_path, spans, interval, count):
    times = np.concatenate([pd.date_range(*span, freq="2h", inclusive="left") for span in spans])
    rows = pd.DataFrame({"alarm": times + np.timedelta64(7, "m"), "lon": -8.4, "lat": 40.2})
    records = read(written(tmp_path / "a.csv", rows)).records
    intervals = keep_whole_intervals(records, StudySettings(holdout_months=3))
    used = intervals.training + intervals.held_out
    assert (intervals.interval, len(used)) == (interval, count)
    assert intervals.training
    assert len(intervals.held_out) == (3 if interval == "month" else 6)
    days = pd.PeriodIndex(used, freq="M").days_in_month if interval == "month" else [1] * count
    assert list(records.kept["month"].value_counts()[used]) == [12 * n for n in days]
    assert "a gap in the records" in str(records.faults[0])
    if interval == "day":
        assert "the 1,180 days from 2017-01-08 to 2020-04-01 have" in str(records.faults[0])
