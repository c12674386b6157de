"""The intervals and the workload of today's tables, against SciPy and sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from pipeline.inputs.summary import StudySummary
from pipeline.replay.fleet import Unit
from pipeline.replay.settings import RecordSettings
from pipeline.replay.standards import Emergencies
from pipeline.service.response_times import (
    RecordedRuns,
    accreditation_table,
    left_out_table,
    standards_table,
)
from pipeline.service.selection import Selection
from pipeline.service.today import late_causes
from pipeline.service.workload import WorkloadSpan, workload_by_hour, workload_by_unit
from tests.replay.known import ASH, DAY_S, ENGINES, HOUR_S, MONDAY, known_calls, known_department
from tests.service.records import invented_runs, recorded


def runs_of(times_s, response_s, units="E1", period="auto", labels=None, **department):
    log = known_calls(*((time_s, ASH) for time_s in times_s), recorded_s=response_s)
    calls = log.calls.assign(inside=True, nearest=0, district="Ash").assign(**labels or {})
    log = type(log)(calls, log.sent.assign(unit=units).astype({"unit": str}))
    return RecordedRuns.of(
        log, known_department(**department), RecordSettings(period=period), Emergencies()
    )


def test_a_share_has_wilsons_interval_and_untimed_calls_are_counted():
    runs = runs_of(HOUR_S * np.arange(21), [*range(180, 370, 10), np.nan, 3590])
    row = standards_table(runs).iloc[0]
    assert row[["calls", "on_time", "p90_s", "not_timed"]].tolist() == [20, 0.75, 351, 1]
    wilson = binomtest(15, 20).proportion_ci(method="wilson")
    assert (row["low"], row["high"]) == pytest.approx(wilson, abs=2e-5)
    total = left_out_table(runs).set_index("part").loc["total"]
    assert total[["not_recorded", "too_short", "too_long", "used"]].tolist() == [0, 0, 1, 19]
    table = accreditation_table(runs)
    assert table["by"].tolist() == ["all", "year", "station"]
    assert table.loc[0, ["calls", "not_timed", "on_time", "total_calls"]].tolist() == [
        20,
        1,
        0.75,
        19,
    ]


def test_a_unit_is_measured_against_its_own_hours_on_duty():
    night = Unit(name="N", type="Engine", crew=4, site_id=1, hours=(22, 6), days=("mon", "tue"))
    times_s = [-DAY_S, 2 * HOUR_S, 12 * HOUR_S, 23 * HOUR_S, DAY_S + 2 * HOUR_S]
    runs = runs_of(
        times_s, 900, ["E1", "E1", "E1", "N", "N"], fleet=[ENGINES[0], night, ENGINES[2]]
    )
    span = WorkloadSpan(
        pd.DatetimeIndex([MONDAY]), pd.DatetimeIndex([MONDAY + pd.Timedelta(days=7)])
    )
    units = workload_by_unit(runs, span)  # each run takes half an hour
    assert units.to_numpy().tolist()[:2] == [
        ["N", "Engine", "Birch", 2, 1, 1 / 16],
        ["E1", "Engine", "Ash", 2, 1, round(1 / 168, 5)],
    ]
    assert units["runs"].iloc[2] == 0
    hours = workload_by_hour(runs, span).iloc[[2, 12, 23, 5]]
    assert hours["calls_an_hour"].tolist() == pytest.approx([2 / 7, 1 / 7, 1 / 7, 0], abs=1e-5)
    assert hours["utilisation"].tolist() == pytest.approx([1 / 16, 0.5 / 14, 0.5 / 16, 0], abs=1e-5)


def test_the_workload_is_of_the_last_year_less_its_gaps():
    months = [
        m for m in pd.period_range("2022-01", "2023-12", freq="M").astype(str) if m != "2023-02"
    ]
    summary = StudySummary.model_construct(training_months=months[:-3], held_out_months=months[-3:])
    span = WorkloadSpan.latest_year(summary)
    assert (span.start, span.days) == (pd.Timestamp("2023-01-01"), 365 - 28)


def test_a_late_call_is_put_down_to_a_busy_station_only_if_all_its_units_were_out():
    fleet = [*ENGINES, Unit(name="E5", type="Engine", crew=4, site_id=0)]
    times_s, units = [0, 100, 200, 300, DAY_S, 2 * DAY_S], ["E1", "E2", "E5", "E3", "E1", None]
    table = late_causes(runs_of(times_s, [320, 400, 100, 400, 400, 400], units, fleet=fleet))
    assert set(table["cause"]) == {
        "Sent from another station than the nearest",
        "The nearest station's units were on calls",
        "Long travel from the nearest station",
        "Long travel from no known station",
    }
    assert table["share"].tolist() == [round(1 / 6, 5)] * 4
    assert late_causes(runs_of([0], 400, None))["cause"].tolist() == ["Long travel"]


def test_calls_at_once_and_a_unit_whose_runs_overlap():
    # Each run takes half an hour, but E1's first is cut short by its second after ten minutes.
    runs = runs_of([0, 600, 1200, DAY_S + 3600], 900, ["E1", "E1", "E2", "E3"], fleet=ENGINES[:3])
    span = WorkloadSpan(
        pd.DatetimeIndex([MONDAY]), pd.DatetimeIndex([MONDAY + pd.Timedelta(days=2)])
    )
    midnight = workload_by_hour(runs, span).iloc[0, 1:]
    assert midnight.tolist() == pytest.approx([3 / 2, 1.5 / 2, 0.5 / 2, 70 / 60 / 3 / 2], abs=1e-5)
    assert workload_by_unit(runs, span)["hours_on_calls"].tolist() == [0.7, 0.5, 0.5]


def test_each_kind_priority_and_district_has_its_row_with_the_busiest_first():
    labels = {
        "call_type": ["Alarm", *["Fire"] * 3],
        "priority": ["2", "2", "2", ""],
        "district": ["Hill", "Vale", "Vale", "Vale"],
    }
    runs = runs_of(np.array([0, 1, 400, 401]) * DAY_S, [100, 200, 300, 400], labels=labels)
    table = accreditation_table(runs)
    assert table[["group", "calls", "travel_p90_s"]][1:].to_numpy().tolist() == [
        ["2024", 2, 130],
        ["2025", 2, 330],
        ["Fire", 3, 320],
        ["Alarm", 1, 40],
        ["Alarm, 2024", 1, 40],
        ["Fire, 2024", 1, 140],
        ["Fire, 2025", 2, 330],
        ["2", 3, 220],
        ["(not given)", 1, 340],
        ["Ash", 4, 310],
        ["Vale", 3, 320],
        ["Hill", 1, 40],
    ]
    assert standards_table(runs)["on_time"].tolist() == [0.75, 1, 0.66667]
    outside = runs_of([0, DAY_S], 100, labels={"inside": [True, False]})
    assert standards_table(outside).loc[0, ["calls", "not_timed"]].tolist() == [1, 0]


def test_another_stations_runs_do_not_make_the_nearest_busy():
    runs = runs_of(
        [0, 100, 200], [100, 400, 400], ["E2", "E3", "E4"], labels={"nearest": [1, 1, 0]}
    )
    assert late_causes(runs)["calls"].tolist() == [1, 1]


def test_a_selection_keeps_the_calls_that_fit_every_choice():
    runs = invented_runs(60).assign(call_type=lambda table: np.resize(["Fire", "Gas"], len(table)))
    days = (pd.Timestamp("2024-03-10"), pd.Timestamp("2024-04-20"))
    chosen = Selection.of(recorded(runs), {"kind": "Gas", "district": "West"}, days, "e5")
    kept = runs.query("call_type == 'Gas' and district == 'West' and unit == 'E5'")
    kept = kept[kept["time"].between("2024-03-10", "2024-04-21")]
    assert chosen.share_on_time == (kept["turnout"] + kept["travel"] <= 320).mean()
    assert chosen.percentiles().loc["travel", [0.75, "calls"]].tolist() == pytest.approx(
        [kept["travel"].quantile(0.75), len(kept)]
    )
    assert chosen.trend()["calls"].tolist() == kept.groupby(kept["time"].dt.date).size().tolist()
