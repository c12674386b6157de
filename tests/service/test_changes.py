"""What changed and where, on invented records with planted slowdowns and with none."""

import numpy as np
import pandas as pd
import pytest

from pipeline.report.topics.watching import changes_note
from pipeline.service.changes import Periods, changes_table, crew_on_duty
from pipeline.service.settings import Rota
from tests.replay.known import MONDAY
from tests.service.records import invented_runs, recorded

A_YEAR_TO_MARCH, LATEST = 393, "2025-03-01"
ROTA = Rota(crews="ABC", first_day="2024-03-04")


def found(runs, rota=None, **settings):
    table = changes_table(recorded(runs, **settings), rota)
    return table[table["verdict"].isin(["slower", "quicker"])]


@pytest.mark.parametrize(
    ("where", "part", "by_s", "named"),
    [
        ("unit == 'E3'", "turnout", 120, ("unit", "E3")),
        ("unit == 'E5'", "travel", 120, ("unit", "E5")),
        ("station == 0", "turnout", -30, ("station", "Ash")),
        ("district == 'East'", "travel", 45, ("district", "East")),
        ("time.dt.hour < 6", "turnout", 40, ("hours", "00:00-06:00")),
        ("time.dt.hour >= 18", "processing", 40, ("hours", "18:00-24:00")),
        ("(seconds - 7 * 3600) // 86400 % 3 == 1", "turnout", 30, ("crew", "B")),
        ("seconds > 0", "processing", 20, ("department", "All")),
    ],
)
def test_a_planted_change_is_named_alone_with_its_part_and_size(where, part, by_s, named):
    runs = invented_runs(A_YEAR_TO_MARCH)
    runs.loc[runs.eval(where, engine="python") & (runs["time"] >= LATEST), part] += by_s
    (row,) = found(runs, ROTA).itertuples()
    assert (row.period, row.by, row.group, row.part) == ("March 2025", *named, part)
    assert row.low_s < by_s < row.high_s
    assert row.change_s == pytest.approx(by_s, rel=0.3)
    assert row.verdict == ("slower" if by_s > 0 else "quicker")


def test_two_changes_are_both_named_in_words():
    runs = invented_runs(A_YEAR_TO_MARCH)
    runs.loc[(runs["unit"] == "E2") & (runs["time"] >= LATEST), "turnout"] += 120
    runs.loc[(runs["unit"] == "E4") & (runs["time"] >= LATEST), "turnout"] += 50
    table = changes_table(recorded(runs))
    first, second = table["change_s"][:2]
    assert changes_note(table).cause == (
        f"In March 2025, turnout was {first:.0f} seconds slower than usual for unit E2 and turnout "
        f"was {second:.0f} seconds slower than usual for unit E4. That is more than chance."
    )


def test_about_one_period_in_twenty_has_a_false_alarm():
    alarms = [len(found(invented_runs(150, seed=seed), ROTA)) > 0 for seed in range(30)]
    assert sum(alarms) <= 3


def test_a_month_that_is_slow_every_year_is_no_change_unless_it_is_slower_still():
    runs = invented_runs(A_YEAR_TO_MARCH + 365, a_day=30)
    is_march, is_latest = runs["time"].dt.month == 3, runs["time"] >= "2026-03-01"
    once, yearly = (runs.assign(travel=runs["travel"] + 60 * on) for on in (is_latest, is_march))
    assert found(once)["part"].tolist() == ["travel"]
    assert found(yearly).empty
    whole = changes_table(recorded(yearly)).query("by == 'department' and part == 'travel'")
    assert whole["season_s"].item() == pytest.approx(60, abs=8)
    assert len(found(yearly.assign(travel=yearly["travel"] + 120 * is_latest))) == 1


def test_neither_one_storm_nor_one_wild_time_nor_longer_trips_blame_a_unit():
    runs = invented_runs(A_YEAR_TO_MARCH)
    runs.loc[runs["time"].between("2025-03-10", "2025-03-11"), "travel"] += 400
    runs.loc[runs.index[-1], "turnout"] = 3000
    assert found(runs).empty
    runs = invented_runs(A_YEAR_TO_MARCH)
    near = (runs["unit"] == "E2") & (np.hypot(runs["x"] - 3000, runs["y"] - 1000) < 850)
    assert "unit" not in set(found(runs[~near | (runs["time"] < LATEST)])["by"])


@pytest.mark.parametrize(
    ("first_day", "days", "period", "latest"),
    [
        (0, 11, "auto", None),
        (0, 12, "auto", "the week to 2024-03-15"),
        (0, 43, "auto", "the week to 2024-04-15"),
        (0, 44, "auto", "April 2024"),
        (14, 44, "month", None),
        (0, 66, "auto", "April 2024"),
        (0, 75, "week", "the week to 2024-05-17"),
        (28, 140, "quarter", "quarter 3 of 2024"),
    ],
)
def test_a_period_is_tested_once_half_of_it_is_recorded(first_day, days, period, latest):
    times = pd.Series(MONDAY + pd.to_timedelta(first_day + np.arange(days), "D"))
    periods = Periods.of(times, period)
    assert (periods and periods.name) == latest


def test_a_handful_of_calls_is_not_tested():
    table = changes_table(recorded(invented_runs(14, a_day=1)))
    assert "too few calls" in changes_note(table).cause


def test_the_rota_runs_backwards_too_and_changes_at_its_hour():
    rota = Rota(crews="A-A-B", first_day="2024-03-04", starts_at=8)
    times = pd.Series(pd.to_datetime(["2024-03-04 07:59", "2024-03-04 08:00", "2024-03-06 09:00"]))
    assert crew_on_duty(times, rota).tolist() == ["B", "A", "B"]
