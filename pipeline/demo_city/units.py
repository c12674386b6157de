"""Simulate the city's dispatch records, with a row for each unit sent and with medical calls.

This shares no code with the replay, so the replay has to learn the city's behaviour from the
records.
"""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints, row_blocks
from pipeline.demo_city.fires import HIDDEN_STARTUP_MIN, speed_factors

# Each type's letter, crew, and how many stations there are for each of its units.
_UNIT_TYPES = {"ENGINE": ("E", 4, 1), "LADDER": ("L", 4, 3), "AMBULANCE": ("A", 2, 2)}
_MEDICAL_MONTHS, _MEDICAL_PER_FIRE = 24, 4
# The chance that the nearest unit is out of service, and the seconds added to turnout at night.
HIDDEN_DOWNTIME, HIDDEN_NIGHT_S = 0.05, 35


def dispatch_records(
    fires: pd.DataFrame, drive_min: Floats, random: np.random.Generator
) -> pd.DataFrame:
    """Add medical calls to the fires, and simulate the dispatch of units to them all.

    Args:
        fires: The simulated fires.
        drive_min: The result of `drive_minutes`, shape (nodes, stations).
        random: The source of chance.

    Returns:
        A row for each unit sent. It has the columns of `fires`; call, call_type and priority; the
        unit, unit_type, station and crew; and the times dispatch, en_route, arrival and clear.
    """
    calls = pd.concat(
        [fires.assign(call_type="Fire", priority="High"), _medical_calls(fires, random)]
    )
    calls = calls.sort_values("time", kind="stable", ignore_index=True)
    rows = calls.loc[calls.index.repeat(calls["units"])].reset_index(names="call")
    unit_number, medical, count = (
        rows.groupby("call").cumcount(),
        rows["call_type"] != "Fire",
        len(rows),
    )
    rows["unit_type"] = np.select(
        [medical & (unit_number == 0), ~medical & (unit_number % 3 == 2)],
        ["AMBULANCE", "LADDER"],
        "ENGINE",
    )
    called_s = (rows["time"] - calls["time"].iloc[0]).dt.total_seconds().to_numpy()
    processing_s = random.lognormal(np.log(55), 0.45, len(calls))[rows["call"]]
    turnout_s = random.gamma(7, 9.5, count) + HIDDEN_NIGHT_S * (rows["time"].dt.hour < 6).to_numpy()
    travel_factor = random.lognormal(0, 0.25, count) * np.where(rows["priority"] == "Low", 1.3, 1)
    travel_factor *= np.where(random.random(count) < 0.02, random.lognormal(0.5, 0.7, count), 1)
    minutes = np.select([rows["unit_type"] == "AMBULANCE", medical], [40, 12], 28)
    on_scene_s = 60 * minutes * random.lognormal(0, 0.5, len(calls))[rows["call"]]
    called_off = random.random(count) < np.where(unit_number == 0, 0.03, 0.2)

    jobs = np.column_stack(
        [
            called_s + processing_s,
            turnout_s,
            speed_factors(rows),
            travel_factor,
            on_scene_s,
            called_off,
        ]
    )
    nearest_is_down = random.random(count) < HIDDEN_DOWNTIME
    station, dispatch_s, travel_s, clear_s = np.full((4, count), np.nan)
    for unit_type, (_, _, stations_per_unit) in _UNIT_TYPES.items():
        of_type = np.flatnonzero(rows["unit_type"] == unit_type)
        homes = np.arange(0, drive_min.shape[1], stations_per_unit)
        if len(homes) < 3:
            homes = np.arange(min(3, drive_min.shape[1]))
        requests = rows[["call", "node"]].to_numpy()[of_type]
        unit, *times = _dispatch_units(
            requests, drive_min, homes.tolist(), jobs[of_type], nearest_is_down[of_type]
        )
        station[of_type] = np.where(unit < 0, np.nan, homes[unit.astype(int)] + 1)
        dispatch_s[of_type], travel_s[of_type], clear_s[of_type] = times

    def as_timestamps(seconds: Floats) -> pd.Series:
        return calls["time"].iloc[0] + pd.to_timedelta(pd.Series(seconds).round(), unit="s")

    rows = rows.assign(
        station=station,
        dispatch=as_timestamps(dispatch_s),
        en_route=as_timestamps(dispatch_s + turnout_s),
        arrival=as_timestamps(dispatch_s + turnout_s + travel_s),
        clear=as_timestamps(clear_s),
    ).dropna(subset="station")
    letter = rows["unit_type"].map({name: prefix for name, (prefix, _, _) in _UNIT_TYPES.items()})
    crew = rows["unit_type"].map({name: size for name, (_, size, _) in _UNIT_TYPES.items()})
    rows["station"] = rows["station"].astype(int)
    return rows.assign(unit=letter + rows["station"].astype(str), crew=crew)


def _medical_calls(fires: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Simulate medical calls at the places and hours of recent fires, but on random days.

    An urgent call gets an engine as well as an ambulance.
    """
    recent = fires[fires["month"] > fires["month"].max() - _MEDICAL_MONTHS]
    count = _MEDICAL_PER_FIRE * len(recent)
    places, moments = (recent.iloc[random.integers(len(recent), size=count)] for _ in range(2))
    hour = moments["time"].dt.floor("h")
    days = random.integers(hour.dt.days_in_month) + 1 - hour.dt.day.to_numpy()
    time = hour + pd.to_timedelta(days * 86_400 + random.integers(3600, size=count), unit="s")
    urgent = random.random(count) < 0.5
    return places.assign(
        time=time.to_numpy(),
        call_type="Medical",
        priority=np.where(urgent, "High", "Low"),
        units=1 + urgent,
    )


def _dispatch_units(
    requests: Ints, drive_min: Floats, homes: list[int], jobs: Floats, nearest_is_down: Bools
) -> Floats:
    """Send to each request the nearest free unit of one type, or else the first to become free.

    Args:
        requests: The call and the node of each request, in order of time, shape (requests, 2).
        drive_min: The minutes from each station to each node, shape (nodes, stations).
        homes: Each unit's station.
        jobs: Each request's time, turnout, share of the usual speed, factor on travel time, time on
            scene, and whether it is called off, shape (requests, 6). Times are in seconds.
        nearest_is_down: Whether the nearest unit is to be tried last, shape (requests,).

    Returns:
        The unit, dispatch time, travel time and clear time, shape (4, requests). The unit is -1 if
        every unit has already been sent to that call.
    """
    free_at, last_call, sent = [0.0] * len(homes), [-1] * len(homes), []
    nearest_first = np.empty((len(drive_min), len(homes)), dtype=np.min_scalar_type(len(homes)))
    for nodes in row_blocks(*nearest_first.shape):
        nearest_first[nodes] = np.argsort(drive_min[nodes].take(homes, axis=1), axis=1)
    for row, (call, node) in enumerate(requests.tolist()):
        now, turnout_s, speed_factor, travel_factor, on_scene_s, called_off = jobs[row].tolist()
        units = nearest_first[node].tolist()
        if nearest_is_down[row]:  # the nearest is at drill, and goes last
            units = [*units[1:], units[0]]
        unit = next(
            (
                candidate
                for candidate in units
                if free_at[candidate] <= now and last_call[candidate] != call
            ),
            None,
        )
        if unit is None:
            others = (candidate for candidate in units if last_call[candidate] != call)
            unit = min(others, key=free_at.__getitem__, default=None)
        if unit is None:
            sent.append((-1, np.nan, np.nan, np.nan))
            continue
        road_min = drive_min.item(node, homes[unit]) / speed_factor
        drive_s = 60 * (HIDDEN_STARTUP_MIN + road_min + 0.06)
        start, travel_s = max(now, free_at[unit]), travel_factor * drive_s
        free_at[unit] = start + turnout_s + (travel_s / 2 if called_off else travel_s + on_scene_s)
        last_call[unit] = call
        sent.append((unit, start, np.nan if called_off else travel_s, free_at[unit]))
    return np.array(sent, dtype=float).reshape(-1, 4).T
