"""The units needed by hour, against Erlang's sums, a queue worked in a loop, and CBC."""

import heapq
from math import factorial

import numpy as np
import pandas as pd
import pulp
import pytest

from pipeline.errors import InputError
from pipeline.inputs.names import POSTED
from pipeline.replay.fleet import Unit
from pipeline.scenarios.scenario import Scenario
from pipeline.service.labels import DAY_NAMES
from pipeline.service.settings import ServiceSettings
from pipeline.service.units_by_hour import (
    chance_of_waiting,
    cheapest_shifts,
    hourly_tables,
    units_needed,
)
from pipeline.service.workload import WorkloadSpan
from pipeline.settings import parse_settings
from tests.replay.known import ASH, DAY_S, MONDAY, known_evaluator, one_of
from tests.service.records import invented_runs, recorded


def erlang_c(units, load):
    waiting = load**units / factorial(units) * units / (units - load)
    return waiting / (sum(load**n / factorial(n) for n in range(units)) + waiting)


@pytest.mark.parametrize(("units", "load"), [(1, 0.3), (3, 2), (12, 7.5), (60, 52)])
def test_the_chance_of_waiting_is_erlangs(units, load):
    assert chance_of_waiting(units, load) == pytest.approx(erlang_c(units, load))
    # Calls that each need two units at once see half as many pairs.
    assert chance_of_waiting(2 * units, 2 * load, 2) == pytest.approx(erlang_c(units, load))
    assert chance_of_waiting([0, units], [load, units + 0.1]).tolist() == [1, 1]


def test_the_number_needed_is_the_fewest_that_are_reliable():
    loads = np.random.default_rng(0).uniform(0.01, 40, 50)
    for units, load in zip(units_needed(loads, 0.9).tolist(), loads, strict=True):
        assert erlang_c(units, load) <= 0.1
        assert units - 1 <= load or erlang_c(units - 1, load) > 0.1
    assert units_needed(np.zeros(1), 0.9).tolist() == [1]


@pytest.mark.filterwarnings("ignore:PULP_CBC_CMD")
@pytest.mark.parametrize("seed", range(3))
def test_the_shifts_cover_every_hour_at_cbcs_cost(seed):
    random = np.random.default_rng(seed)
    needed, costs, starts = random.integers(1, 9, 168), {8: 9, 12: 12.5, 24: 22}, [6, 9, 14, 21]
    table, on_duty = cheapest_shifts(needed, costs, starts), np.zeros(168)
    for row in table.to_dict("records"):
        for day, name in enumerate(DAY_NAMES):
            on_duty[(24 * day + row["starts"] + np.arange(row["hours"])) % 168] += row[name]
    assert (on_duty >= needed).all()
    model = pulp.LpProblem()
    shifts = {
        (24 * day + start, hours): model.add_variable(f"s{day}_{start}_{hours}", 0, cat="Integer")
        for day in range(7)
        for start in starts
        for hours in costs
    }
    model += pulp.lpSum(costs[hours] * count for (_, hours), count in shifts.items())
    for hour, units in enumerate(needed):
        model += (
            pulp.lpSum(n for (at, hours), n in shifts.items() if (hour - at) % 168 < hours) >= units
        )
    model.solve(pulp.PULP_CBC_CMD(msg=False))
    assert table["cost"].sum() == pytest.approx(model.objective.value())


def test_the_number_needed_keeps_its_promise_in_a_queue_of_those_calls():
    days, random = 140, np.random.default_rng(1)
    runs = invented_runs(days, a_day=96)
    runs = runs.assign(unit=[f"M{n % 90}" for n in range(len(runs))], turnout=0.0, travel=0.0)
    runs["scene"] = random.exponential(3600, len(runs))
    fleet = [
        Unit(name=f"M{n}", type="Engine", site_id=POSTED, crew=2, hours=(8, 20) if n > 5 else None)
        for n in range(90)
    ]
    span = WorkloadSpan(*(pd.DatetimeIndex([MONDAY + pd.Timedelta(days=n)]) for n in (0, days)))
    hours = hourly_tables(recorded(runs, fleet=fleet), span, ServiceSettings(reliability=0.9))[
        "units_by_hour"
    ]
    assert hours["busy"].mean() == pytest.approx(4, rel=0.03)
    assert hours["on_duty"][[7, 8, 19, 20]].tolist() == [6, 90, 90, 6]
    assert hours["none_free"][hours["on_duty"] == 6].mean() == pytest.approx(
        erlang_c(6, 4), abs=0.04
    )

    def share_waiting(units):
        free_at, waited = [0.0] * units, 0
        for time_s, lasts_s in zip(runs["seconds"], runs["scene"], strict=True):
            waited += free_at[0] > time_s
            heapq.heapreplace(free_at, max(free_at[0], time_s) + lasts_s)
        return waited / len(runs)

    needed = int(hours["needed"].median())
    assert share_waiting(needed) < 0.1 < share_waiting(needed - 1)


def test_fewer_posted_units_are_answered_with_erlangs_waits():
    random = np.random.default_rng(0)
    times_s = np.sort(random.uniform(0, 150 * DAY_S, 150 * 48))
    fleet = [
        Unit(name=f"M{n}", key=f"M{n}", type="Engine", site_id=POSTED, crew=2) for n in range(5)
    ]
    scene = one_of(*(-3400 * np.log(1 - (np.arange(200) + 0.5) / 200)))
    evaluator = known_evaluator(
        *((s, ASH) for s in times_s), fleet=fleet, on_scene=scene, settings={"runs": 6}
    )
    result = evaluator.evaluate(Scenario.from_dict({"changes": [{"remove_unit": {"unit": "M0"}}]}))
    (row,) = result.waits.itertuples()
    load = row.utilisation_after * 4
    assert (row.on_duty_today, row.on_duty_after, load) == pytest.approx((5, 4, 2), rel=0.05)
    assert row.none_free_after == pytest.approx(erlang_c(4, load), rel=0.12)
    assert row.none_free_today == pytest.approx(erlang_c(5, load), rel=0.2)
    assert row.mean_wait_s_after == pytest.approx(
        erlang_c(4, load) * 1800 * load / (4 - load), rel=0.2
    )
    assert "are taken as today's" in result.notes[0]
    assert f"none would be free for {row.none_free_after:.1%} of requests" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shift_costs": {8: 1}, "shift_starts": [6, 14]}, "no shift would be on duty at 0:00"),
        ({"reliability": 95}, "reliability"),
        ({"unit_types": "Medic"}, "no type 'Medic'"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        hourly_tables(
            recorded(invented_runs(8)), None, parse_settings(ServiceSettings, settings, "x")
        )
