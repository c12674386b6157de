"""Today's tables, against plain loops over an invented dispatch file."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import IncidentSource
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.department import Department
from pipeline.replay.fleet import Unit
from pipeline.replay.own_standards import StandardsReader, find_emergencies
from pipeline.replay.settings import RecordSettings, ReplaySettings, StandardSettings
from pipeline.replay.standards import OwnStandards
from pipeline.report.spreadsheets import about_the_records, record_sheets, write_workbook
from pipeline.service.response_times import RecordedRuns
from pipeline.service.settings import ServiceSettings
from pipeline.service.today import today_tables
from pipeline.service.workload import WorkloadSpan
from tests.network.toys import layer

START = pd.Timestamp("2020-12-22")
KINDS = ["=1+1", "{=SUM(A1)}", "https://example.invalid", "007"]
FLEET = [
    Unit(name="E1", type="Engine", site_id=0, crew=8),
    Unit(name="E2", type="Engine", site_id=1, crew=8),
    Unit(name="M1", type="Medic", site_id=0, crew=2),
]
STAMPS = ["dispatch", "en_route", "arrival", "clear"]


def dispatch_file(count=400, days=19, seed=0):
    """A row for each unit sent, with its times in seconds from START."""
    random, rows = np.random.default_rng(seed), []
    for call, second in enumerate(np.sort(random.integers(days * 86_400, size=count))):
        about = {
            "id": call,
            "time": second,
            "call_type": random.choice(KINDS),
            "x": random.choice([0, 900]),
        }
        for unit in random.choice(FLEET, random.integers(1, 4), replace=False):
            stamps = second + random.integers([10, 20, 60, 300], [120, 160, 400, 4000]).cumsum()
            rows.append(
                about
                | {"unit": unit.name, "unit_type": unit.type}
                | dict(zip(STAMPS, stamps, strict=True))
            )
    return pd.DataFrame(rows)


def account(rows, folder, days=20, standards=None, service=None, **records):
    stamps = {c: START + pd.to_timedelta(rows[c], "s") for c in ("time", *STAMPS) if c in rows}
    file = rows.assign(**stamps, lon=9, lat=45).drop(columns=["x", "planned"], errors="ignore")
    file.to_csv(folder / "calls.csv", index=False)
    named = {c: c for c in ("id", "time", *STAMPS) if c in rows}
    log = read_incident_file(
        IncidentSource(path=str(folder / "calls.csv"), **named), "UTC", None
    ).log
    of_calls = rows.assign(planned=rows.get("planned", True)).iloc[log.calls["row"] - 1]
    x, planned = of_calls["x"].to_numpy(), of_calls["planned"].to_numpy()
    log = log.subset(
        log.calls.assign(
            x=x,
            y=0,
            planned=planned,
            inside=True,
            held_out=False,
            nearest=x // 900,
            district=np.where(x, "Hill", "Vale"),
        )
    )
    behaviour = Behaviour.model_construct(
        fleet=FLEET,
        fleet_source="file",
        has_dispatch="dispatch" in rows,
        usual_turnout_s=80,
        usual_crew=4,
    )
    stations = layer(
        shapely.points([(0, 0), (900, 0)]), site_id=[0, 1], name=["West", "East"], id=["1", "2"]
    ).assign(existing=True)
    settings = RecordSettings(**records)
    emergencies = find_emergencies(log, settings)
    reader = StandardsReader(behaviour, log.calls, [], ReplaySettings(), 0.9)
    criteria = (
        reader.criteria([StandardSettings.model_validate(entry) for entry in standards])
        if standards
        else []
    )
    own = OwnStandards(tuple(criteria), emergencies)
    department = Department(behaviour, None, stations, ReplaySettings(), 4, own)
    span = WorkloadSpan(
        pd.DatetimeIndex([START]), pd.DatetimeIndex([START + pd.Timedelta(days=days)])
    )
    runs = RecordedRuns.of(log, department, settings, emergencies)
    return today_tables(runs, span, ServiceSettings.model_validate(service))


def first_engines(rows):
    return (
        rows[rows["unit_type"] == "Engine"]
        .sort_values("arrival", kind="stable")
        .drop_duplicates("id")
    )


def test_the_percentiles_of_each_group(tmp_path):
    rows = dispatch_file()
    table = account(rows, tmp_path).tables["accreditation"].set_index(["by", "group", "arrival"])
    first, engines = first_engines(rows), rows[rows["unit_type"] == "Engine"].sort_values("arrival")
    groups = {
        ("all", "All calls", "First engine"): first,
        ("kind", "007", "First engine"): first[first["call_type"] == "007"],
        ("year", "2021", "First engine"): first[first["time"] >= 10 * 86_400],
        ("station", "East", "First engine"): first[first["x"] == 900],
        ("all", "All calls", "First unit of any type"): rows.sort_values(
            "arrival", kind="stable"
        ).drop_duplicates("id"),
    }
    for key, group in groups.items():
        parts = np.diff(group[["time", "dispatch", "en_route", "arrival"]], axis=1)
        expected = [*np.quantile(parts, 0.9, axis=0), np.quantile(parts.sum(axis=1), 0.9)]
        found = table.loc[key]
        assert found.filter(like="_p90_s").tolist() == pytest.approx(expected, abs=0.06), key
        assert found["calls"] == len(group)
        assert found["on_time"] == pytest.approx((parts[:, 1:].sum(axis=1) <= 320).mean(), abs=1e-5)
    second = engines[engines.duplicated("id")]  # which makes 16 people
    force = table.loc["all", "All calls", "Full force"]
    assert force["total_p90_s"] == pytest.approx(
        (second["arrival"] - second["time"]).quantile(0.9), abs=0.06
    )


def test_why_calls_were_late(tmp_path):
    rows, expected = dispatch_file(), []
    for call in first_engines(rows).itertuples():
        turnout, travel = call.en_route - call.dispatch, call.arrival - call.en_route
        nearest, sent = (
            "E1" if call.x == 0 else "E2",
            rows.loc[rows["id"] == call.id, "dispatch"].min(),
        )
        busy = (
            (rows["unit"] == nearest) & (rows["dispatch"] < sent) & (rows["clear"] > sent)
        ).any()
        if turnout + travel > 320:
            trip = "Long" if call.unit == nearest else "The" if busy else "Sent"
            expected.append("Slow" if turnout - 80 >= travel - 240 else trip)
    table = account(rows, tmp_path).tables["late_causes"]
    found = dict(zip(table["cause"].str.split().str[0], table["calls"], strict=True))
    assert found == pd.Series(expected).value_counts().to_dict()
    assert len(found) == 4


def test_workload_by_counting_every_second(tmp_path):
    rows = dispatch_file()
    calls, engines = np.zeros((2, 20 * 86_400))
    for _, call_rows in rows.groupby("id"):
        calls[call_rows["dispatch"].min() : call_rows["clear"].max()] += 1
    for _, runs in rows[rows["unit_type"] == "Engine"].groupby("unit"):
        # A unit is on one call at a time, though its records may overlap.
        runs = runs.sort_values("dispatch")
        ends = np.fmin(runs["clear"], runs["dispatch"].shift(-1)).astype(int)
        for start, end in zip(runs["dispatch"], ends, strict=True):
            engines[start:end] += 1 / 2
    tables = account(rows, tmp_path).tables
    expected = {
        "mean_calls_at_once": calls,
        "two_or_more_calls": calls >= 2,
        "utilisation": engines,
    }
    for column, seconds in expected.items():
        hourly = seconds.reshape(20, 24, 3600).mean(axis=(0, 2))
        np.testing.assert_allclose(tables["by_hour"][column], hourly, atol=1e-5)
    assert tables["units"].query("type == 'Engine'")["utilisation"].mean() == pytest.approx(
        engines.mean(), abs=1e-5
    )


def test_no_hour_is_more_than_full(tmp_path):
    """Two engines are always out, also at the midnight at which the records end."""
    starts = np.arange(0, 2 * 86_400, 1800)
    rows = pd.DataFrame({"id": range(len(starts)), "time": starts, "call_type": "Fire", "x": 0})
    rows = rows.assign(unit=np.resize(["E1", "E2"], len(rows)), unit_type="Engine")
    rows[STAMPS] = starts[:, None] + [1, 60, 200, 9000]
    tables = account(rows, tmp_path, days=2).tables
    for column in ("two_or_more_calls", "utilisation"):
        assert tables["by_hour"][column][1:].tolist() == [1] * 23
        assert tables["by_hour"][column][0] < 0.9
    assert tables["by_hour"]["mean_calls_at_once"][1] < 4.3  # 5 on one day, and 3.5 on the first
    assert tables["units"]["hours_on_calls"].max() == 48


@pytest.mark.parametrize(
    ("dropped", "words"),
    [(["en_route"], "turnout, `en_route`"), (["arrival"], "`arrival`"), (["clear"], "`clear`")],
)
def test_what_the_file_lacks_is_named_and_never_assumed(tmp_path, dropped, words):
    found = account(dispatch_file(60).drop(columns=dropped), tmp_path)
    assert words in " ".join(found.summary.lacking.values())
    if dropped == ["en_route"]:
        assert found.tables["accreditation"]["travel_p90_s"].isna().all()


def test_the_workbook_keeps_text_as_text(tmp_path):
    found = account(dispatch_file(), tmp_path)
    about = about_the_records(found)
    write_workbook("=2+2", about, record_sheets(found), tmp_path / "today.xlsx")
    book = openpyxl.load_workbook(tmp_path / "today.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {*KINDS, "=2+2"} <= {cell.value for cell in cells if cell.data_type == "s"}
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    sheet = pd.read_excel(tmp_path / "today.xlsx", "Response", engine="openpyxl")
    assert (
        sheet["Total, 90% within (s)"].tolist()
        == found.tables["accreditation"]["total_p90_s"][:3].tolist()
    )
