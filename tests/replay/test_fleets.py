"""Types from names, units with no listed home, neighbours, and posted units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog, read_unit_names
from pipeline.replay.behaviour import slots_of
from pipeline.replay.fleet_file import crew_table
from pipeline.replay.summary import aid_table
from pipeline.report.topics.checks import grave_doubts
from tests.replay.cities import START, evaluated, evaluator_of, fitted, halves, records, replayed
from tests.replay.towns import EMPTY_CORNER, Crew, Station, department_of, town_records

OWN = [
    Station("AB1", "ABE1", (2000, 2000)),
    Station("AB2", "ABE2", (6000, 2000)),
    Station("AB3", "ABE3", (2000, 6000)),
]
NEIGHBOUR = Station("XY1", "XYP151", (8500, 8500), Crew(150), agency="XY")


@pytest.mark.parametrize(
    "reading",
    [
        {"E1": "engine", "T1": "ladder", "B1": "chief", "M12": "ambulance", "Medic 2": "ambulance"},
        {"E1": "engine", "L1": "ladder", "T1": "tanker", "B1": "brush", "BAT1": "chief"},
        {"WFE1": "WF engine", "WFTA2": "WF tanker", "WFBAT1": "WF chief", "RVP153": "RV engine"},
        {"RFD-E1": "RFD engine", "RFDC1": "RFD chief", "RFD L2": "RFD ladder", "RFDZ9": "RFD nan"},
        {"52": "nan", "Marine": "nan", "HLF20": "nan"},
    ],
)
def test_types_and_agencies_are_read_from_names(reading):
    names = read_unit_names(pd.DataFrame({"row": 1, "unit": list(reading)}))
    assert {n: f"{row.prefix} {row.type}".strip() for n, row in names.iterrows()} == reading


def test_a_brush_truck_that_takes_the_medical_calls_counts_as_an_engine():
    log = town_records(OWN, 2000)
    brush = log.sent["unit"].str.replace("ABE", "ABB")
    sent = log.sent.assign(unit=log.sent["unit"].mask(log.sent["row"] % 3 > 0, brush))
    chief = log.sent[::4].assign(unit="ABBAT1", crew=np.nan)
    calls = log.calls.assign(units=1 + log.calls["row"].isin(chief["row"]))
    behaviour = department_of(DispatchLog(calls, pd.concat([sent, chief])), OWN).behaviour
    units = {unit.name: (unit.type, unit.read_as, unit.crew) for unit in behaviour.fleet}
    assert units["ABB2"] == ("engine", "brush", 4)
    assert units["ABBAT1"] == ("chief", "chief", 1)
    assert "ABB1, ABB2 and ABB3 count as engines" in " ".join(map(str, behaviour.assumptions))


@pytest.mark.parametrize("names", [("E1", "E2", "E3", "E4"), ("E17", "E52", "E30", "E88")])
@pytest.mark.parametrize("listed", [4, 3, 1])
def test_a_unit_whose_station_is_not_listed_is_not_housed_elsewhere(names, listed):
    places = [*(station.xy for station in OWN), EMPTY_CORNER]
    stations = [Station(str(n + 1), names[n], xy) for n, xy in enumerate(places)]
    training, later = halves(town_records(stations, 3000))
    department = department_of(training, stations[:listed])
    assert {unit.name for unit in department.behaviour.fleet} == set(names[:listed])
    summary = replayed(department, later)
    missing = summary.validation.missing_homes
    assert set(missing.names) == set(names[listed:])
    assert missing.share == pytest.approx(1 - listed / 4, abs=0.04)
    doubts = [note.cause for note in grave_doubts(summary.validation, summary.replay)]
    assert ("seems to lack the home of" in " ".join(doubts)) == (listed < 4)


def test_a_missing_station_fails_the_check_even_with_no_times():
    log = town_records(OWN, 2000)
    station = log.sent["unit"].str.replace("ABE", "AB")
    blank = dict.fromkeys(["en_route_s", "arrival_s", "travel_s"], np.nan)
    sent = log.sent.assign(station=station, unit=log.sent["station"], **blank)
    department = department_of(DispatchLog(log.calls, sent), OWN[:2])
    validation = replayed(department, DispatchLog(log.calls, sent)).validation
    assert (validation.missing_homes.names, validation.verdict) == (["AB3"], "not checked")


@pytest.fixture(scope="module")
def with_aid():
    return halves(town_records([*OWN, NEIGHBOUR]))


def test_a_neighbour_responds_with_its_own_delay_and_is_counted_as_aid(with_aid):
    training, later = with_aid
    department = department_of(training, [*OWN, NEIGHBOUR])
    behaviour, evaluator = department.behaviour, evaluator_of(department, later)
    assert [unit.name for unit in behaviour.fleet] == ["ABE1", "ABE2", "ABE3"]
    assert [(unit.name, unit.agency) for unit in behaviour.neighbours] == [("XYP151", "XY")]
    turnouts = crew_table(behaviour, department.stations_and(())).groupby("agency")["turnout_s"]
    assert turnouts.mean().tolist() == pytest.approx([60, 150], abs=6)

    # The department's boundary takes in all but a strip at the east.
    boundary, layouts = shapely.box(0, 0, 7000, 8000), {"today": department.today}
    layouts["plan"] = evaluator.apply(evaluated(evaluator, {"open": 9}).scenario).deployment
    aid = aid_table(evaluator.replay, layouts, boundary).set_index("layout")
    runs = later.sent.merge(later.calls)
    given = runs.eval("unit != 'XYP151' and x > 7000").sum() / evaluator.replay.years
    received = runs.eval("unit == 'XYP151' and x <= 7000").sum() / evaluator.replay.years
    assert aid.loc["recorded"].tolist() == ["XY", round(given, 1), round(received, 1)]
    assert aid.loc["today", ["given", "received"]].tolist() == pytest.approx(
        [given, received], rel=0.15
    )
    assert aid.loc["plan", "received"] < 0.3 * received

    for change in (
        {"close": "XY1"},
        {"move": {"station": "XY1", "to": 9}},
        {"remove_unit": "XYP151"},
    ):
        with pytest.raises(InputError, match="is a neighbour's, which no scenario can change"):
            evaluated(evaluator, change)
    quicker = evaluated(evaluator, {"turnout": {"by_s": -30}}).responses
    means = [
        rows.eval("response_s - travel_s - wait_s").groupby(rows["unit"] == "XYP151").mean()
        for rows in (evaluated(evaluator).responses, quicker)
    ]
    assert (means[1] - means[0]).tolist() == pytest.approx([-30, 0], abs=1)


def test_a_neighbour_that_the_stations_file_lacks_is_no_unit_of_ours(with_aid):
    behaviour = department_of(with_aid[0], OWN).behaviour
    assert [unit.name for unit in behaviour.fleet] == ["ABE1", "ABE2", "ABE3"]
    assert [(other.agency, other.is_assumed) for other in behaviour.other_stations] == [
        ("XY", True)
    ]
    assert "begin with XY are taken for neighbours'" in " ".join(map(str, behaviour.assumptions))


def test_a_neighbours_unit_that_was_paged_and_never_came_is_still_a_neighbours():
    stations = [replace(station, usual=Crew(200, 0.3)) for station in OWN]
    log = town_records(stations, 1500)
    log.sent.loc[log.sent["called_off"].idxmax(), "unit"] = "XYE9"
    behaviour = department_of(log, stations).behaviour
    assert (behaviour.crews.records_pages, behaviour.agency_by_prefix) == (True, {"XY": "XY"})


def posted_records(units, exponent, count=9000, seed=0):
    """Half of the ambulances work 08:00-20:00. With n free, a trip takes 900 s / n ** exponent."""
    random, log = np.random.default_rng(seed), records(count, gap_s=500, seed=seed)
    now_s = (log.calls["time"] - START).dt.total_seconds().to_numpy() + 30
    free_at, rows = np.zeros(units), []
    for now in now_s:
        on_duty = (np.arange(units) % 2 == 0) | (8 <= now / 3600 % 24 < 20)
        free = np.flatnonzero(on_duty & (free_at <= now))
        unit = random.choice(free) if len(free) else np.where(on_duty, free_at, np.inf).argmin()
        dispatch_s = 30 + max(free_at[unit] - now, 0)
        travel_s = 900 / max(len(free), 1) ** exponent * random.lognormal(0, 0.3)
        arrival_s = dispatch_s + 15 + travel_s
        free_at[unit] = now - 30 + (clear_s := arrival_s + random.exponential(1200))
        rows.append((f"M{100 + unit}", dispatch_s, dispatch_s + 15, arrival_s, clear_s, travel_s))
    columns = ["unit", "dispatch_s", "en_route_s", "arrival_s", "clear_s", "travel_s"]
    medics = log.sent.assign(unit_type="Medic", **pd.DataFrame(rows, columns=columns))
    return DispatchLog(log.calls.assign(units=2), pd.concat([log.sent, medics], ignore_index=True))


def medic_travel_s(rows):
    return rows.loc[rows["unit_type"] == "Medic", "travel_s"].mean()


def test_a_posted_units_trip_depends_on_the_number_free():
    log = posted_records(16, 0.5)
    department = fitted(log, runs=2)
    behaviour, evaluator = department.behaviour, evaluator_of(department, log)
    assert behaviour.travel_model("Medic").posting.exponent == pytest.approx(0.5, abs=0.07)
    on_duty = sum(slots_of(u.hours, u.days) for u in behaviour.fleet if u.type == "Medic")
    assert on_duty[[6, 28]].tolist() == pytest.approx(
        [8, 16], abs=1
    )  # on Monday at 03:00 and 14:00

    day = {"type": "Medic", "station": "posted"}
    more = [{"add_unit": day}, {"add_unit": day | {"hours": "08:00-20:00"}}] * 4
    fewer = [{"remove_unit": f"M{100 + number}"} for number in range(12, 16)]
    for changes, units in (([], 16), (more, 24), (fewer, 12)):
        result, true = evaluated(evaluator, *changes), posted_records(units, 0.5)
        assert medic_travel_s(result.responses) == pytest.approx(
            medic_travel_s(true.sent), rel=0.06
        )
    assert "shorter with twice as many free" in " ".join(result.notes)
    with pytest.raises(InputError, match="do not show any that is posted"):
        evaluated(evaluator, {"set_unit": {"unit": "E1", "station": "posted"}})


def test_where_the_records_show_no_such_effect_trips_are_taken_as_todays():
    log = posted_records(16, 0, 4000)
    evaluator = evaluator_of(fitted(log, runs=1), log)
    fewer = evaluated(evaluator, *({"remove_unit": f"M{100 + number}"} for number in range(6)))
    waits = fewer.waits.set_index("type").loc["Medic"]
    assert "are taken as today's" in " ".join(fewer.notes)
    assert waits["utilisation_after"] > waits["utilisation_today"]
    assert medic_travel_s(fewer.responses) == pytest.approx(
        medic_travel_s(evaluated(evaluator).responses), rel=0.02
    )
    assert evaluated(evaluator, {"remove_unit": "E1"}).change < 0


def test_with_every_call_on_one_point_the_standard_is_still_the_engines():
    log = records(600)
    captain = log.sent.assign(
        unit=[f"RC{n % 4 + 1}" for n in range(600)], unit_type="Rescue Captain"
    )
    sent = pd.concat([log.sent.assign(unit="X" + log.sent["unit"].str[1] + "0"), captain])
    department = fitted(DispatchLog(log.calls.assign(x=900.0, y=900.0, units=2), sent))
    assert department.standard.unit_types == ["Engine"]
