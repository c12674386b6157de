"""A simulated small town whose truth is known: volunteers, neighbours and stations with dates.

Its records come from a plain event loop that shares nothing with the replay's engine.
"""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.department import Department
from pipeline.replay.fit.fitting import fit_behaviour
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standards import DefaultStandards, OwnStandards
from tests.replay.cities import START, GridRouter

SIDE_M, REPAGE_S = 8000, 200
LIMIT_S = 480


@dataclass(frozen=True)
class Crew:
    turnout_s: float
    no_answer: float = 0.0
    people: int = 4


CAREER, VOLUNTEERS, AT_WORK = Crew(60), Crew(200, 0.05, 4), Crew(300, 0.5, 2)


@dataclass(frozen=True)
class Station:
    id: str
    unit: str
    xy: tuple
    usual: Crew = CAREER
    weekdays: Crew | None = None  # from 08:00 to 17:00
    agency: str = ""
    opened: str | None = None
    closed: str | None = None

    def crew_at(self, time):
        is_weekday = time.day_of_week < 5 and 8 <= time.hour < 17
        return self.weekdays if self.weekdays and is_weekday else self.usual

    def stands_at(self, time):
        return (self.opened or "0") <= str(time) < (self.closed or "9")


FIRST = Station("1", "E1", (2000, 2000))
SECOND = Station("2", "E2", (6000, 2000), VOLUNTEERS, AT_WORK)
THIRD = Station("3", "E3", (2000, 6000), VOLUNTEERS, replace(VOLUNTEERS, no_answer=0.2))
VOLUNTEER_TOWN = [FIRST, SECOND, THIRD]
EMPTY_CORNER = (6000, 6000)


def town_records(stations, count=6000, seed=0, logs_pages=True):
    """Page the nearest free station, and the next if nobody answers. The last always comes.

    With `logs_pages`, a silent station has a row and costs `REPAGE_S`. Without, it is passed over.
    """
    random = np.random.default_rng(seed)
    at, xy = (
        random.exponential(10_000, count).cumsum().round(),
        random.uniform(0, SIDE_M, (count, 2)),
    )
    routes = cdist(xy, [station.xy for station in stations]) / 12
    times, free_at, rows = START + pd.to_timedelta(at, unit="s"), np.zeros(len(stations)), []
    for call, (now, time) in enumerate(zip(at, times, strict=True)):
        order = [n for n in routes[call].argsort() if stations[n].stands_at(time)]
        order = [n for n in order if free_at[n] <= now] or order
        paged_s = 40.0
        for number in order:
            station = stations[number]
            crew, row = (
                station.crew_at(time),
                {"row": call + 1, "unit": station.unit, "dispatch_s": paged_s},
            )
            if number != order[-1] and random.random() < crew.no_answer:
                rows += [row | {"called_off": True}] * logs_pages
                paged_s += REPAGE_S * logs_pages
                continue
            left_s = paged_s + random.gamma(16, crew.turnout_s / 16)
            travel_s = (30 + routes[call, number]) * random.lognormal(0, 0.15)
            free_at[number] = now + (clear_s := left_s + travel_s + 900)
            times_s = {"en_route_s": left_s, "arrival_s": left_s + travel_s, "clear_s": clear_s}
            rows.append(
                row | times_s | {"travel_s": travel_s, "crew": crew.people, "called_off": False}
            )
            break
    blank = pd.Series(index=range(len(rows)), dtype=str)
    sent = pd.DataFrame(rows).assign(unit_type=blank, station=blank)
    calls = pd.DataFrame({"row": np.arange(count) + 1, "time": times, "x": xy[:, 0], "y": xy[:, 1]})
    calls = calls.assign(has_clock=True, call_type="Fire", priority="1", planned=True)
    return DispatchLog(calls.assign(units=sent.groupby("row").size().to_numpy()), sent)


def true_responses(log):
    """Each call's seconds from its first page to its arrival."""
    by_call = log.sent.groupby("row")
    return by_call["arrival_s"].min() - by_call["dispatch_s"].min()


def station_layer(stations):
    """As `StudyFiles.all_stations` has them."""
    stations = sorted(stations, key=lambda station: bool(station.agency or station.closed))
    todays = sum(not (station.agency or station.closed) for station in stations)
    site_ids = [*range(todays), *range(-2, -2 - len(stations) + todays, -1)]
    table = pd.DataFrame(map(vars, stations), site_ids)
    table = table.assign(site_id=site_ids, name="Station " + table["id"], existing=table.index >= 0)
    dates = {key: pd.to_datetime(table[key]) for key in ("opened", "closed")}
    points = gpd.points_from_xy(*np.transpose(table["xy"].tolist()))
    columns = ["site_id", "id", "name", "existing", "agency"]
    return gpd.GeoDataFrame(table[columns].assign(**dates), geometry=points, crs=32631)


def department_of(log, stations, router=None, fleet=None, **settings):
    """The fitted department, with the empty corner on offer as site 9."""
    layer, router = station_layer(stations), router or GridRouter()
    settings = ReplaySettings(**{"runs": 6} | settings)
    behaviour = fit_behaviour(log, layer, router, settings, fleet).behaviour
    corner = gpd.GeoDataFrame(
        {"site_id": 9, "name": "Corner", "existing": False},
        [9],
        geometry=gpd.points_from_xy(*np.transpose([EMPTY_CORNER])),
        crs=layer.crs,
    )
    sites = pd.concat(
        [layer.loc[layer["existing"], ["site_id", "id", "name", "existing", "geometry"]], corner]
    )
    own = OwnStandards(defaults=DefaultStandards(first_s=LIMIT_S))
    return Department(behaviour, router, sites.assign(max_trucks=np.nan), settings, 4, own)
