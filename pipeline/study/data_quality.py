"""Find faults in the records: piled-up positions, a wrong time zone and jumps in volume."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.reading.incidents import IncidentFile
from pipeline.reading.positions import middle_of, unwrapped
from pipeline.reading.records import Records
from pipeline.study.intervals import stray_dates
from pipeline.study.settings import StudySettings

_FEWEST_PILED = 10
# A pile holds this share of the calls, and this many times those of the tenth busiest point.
_PILE_SHARE, _PILE_TIMES = 0.02, 6
_AT_A_STATION_M, _STATION_SHARE = 40, 0.01
_FAR_KM, _WIDEST_KM, _NARROWEST_KM = 300, 800, 0.1
_QUIET_HOUR, _USUAL_SPREAD_H = 4.5, 3.0
_FEWEST_CALLS = 150
_SURE_OF_ZONE = 4  # standard errors
_WINDOW, _SHORTEST = 6, 3  # months on each side of a jump
_JUMP = 1.6
_SURE = 5  # standard errors
_NEW_SHARE, _FEWEST_OF_A_TYPE, _STRAYS = 0.1, 20, 0.02


def record_faults(file: IncidentFile, study: StudySettings) -> list[str]:
    """A sentence for each, in the months that the study asks for."""
    records, times = file.records, file.records.kept["time"]
    months = times.dt.to_period("M")
    asked = months.between(study.first_month or months.min(), study.last_month or months.max())
    if (kept := records.kept[asked & ~stray_dates(times)]).empty:
        return []
    calls = file.log.calls[file.log.calls["row"].isin(kept["row"])]
    breaks = volume_jumps(kept["time"], records.unplaced_times())
    breaks += kind_changes(calls, records.settings.get("call_type", ""))
    return [
        *zone_faults(kept, study.timezone, records.zone_marked),
        *(own.words for own in breaks),
        *pile_ups(kept),
        *extent_faults(kept),
    ]


def _points(calls: pd.DataFrame) -> tuple[pd.Series, int]:
    """Calls by exact position, the busiest first; and what a busy point usually has."""
    counts = calls[["lon", "lat"]].round(6).value_counts()
    return counts, int(counts.iloc[min(9, len(counts) // 2)])


def _mending(points: pd.Index) -> str:
    listed = ", ".join(f"[{lon:.6f}, {lat:.6f}]" for lon, lat in points)
    return f"`not_at: [{listed}]` leaves them out"


def _piles(calls: pd.DataFrame) -> pd.Series:
    counts, usual = _points(calls)
    return counts[counts >= max(_FEWEST_PILED, _PILE_SHARE * len(calls), _PILE_TIMES * usual)]


def pile_ups(calls: pd.DataFrame) -> list[str]:
    """A geocoder puts the addresses that it cannot find on one point, which draws a station."""
    if (piles := _piles(calls)).empty:
        return []
    where = "one point" if len(piles) == 1 else f"{len(piles)} points"
    return [
        f"{piles.sum():,} of {len(calls):,} incidents share {where}, which may be a geocoder's "
        f"fallback and would draw a station to it. If so, {_mending(piles.index)}"
    ]


def station_pile_ups(calls: pd.DataFrame, stations: pd.DataFrame) -> list[str]:
    """Calls logged at a station's own address make it look well placed. Both have x and y."""
    if stations.empty:
        return []
    metres, nearest = KDTree(stations[["x", "y"]]).query(calls[["x", "y"]])
    there = calls.assign(station=nearest)[metres <= _AT_A_STATION_M]
    counts = there[["lon", "lat", "station"]].round(6).value_counts()
    counts = counts[counts >= max(_FEWEST_PILED, 2 * _points(calls)[1])]
    if counts.sum() < max(_STATION_SHARE * len(calls), 1):
        return []
    names = stations["name"].fillna("the station in row " + stations["row"].astype(str))
    named = ", ".join(names.iloc[counts.index.unique("station")[:5]])
    return [
        f"{counts.sum():,} of {len(calls):,} incidents share the address of a station ({named}), "
        "as when a call with no place is logged there. If so, "
        + _mending(counts.index.droplevel("station")[:12])
    ]


def extent_faults(rows: pd.DataFrame) -> list[str]:
    """Rows that cannot all be of one city or region."""
    lon, lat = unwrapped(rows["lon"].to_numpy()), rows["lat"].to_numpy()
    middle = middle_of(lon, lat)
    east = ((lon - middle[0] + 180) % 360 - 180) * np.cos(np.radians(middle[1]))
    km = 111.2 * np.hypot(east, lat - middle[1])
    reach, check = np.quantile(km, 0.75), "which no city does. Check `crs`, `x` and `y`"
    if 2 * reach > _WIDEST_KM:
        return [f"the positions span over {2 * reach:,.0f} km, {check}, or choose with `where`"]
    if 0 < km.max() < _NARROWEST_KM / 2 and len(np.unique(km)) >= 10:
        return [f"all positions lie within {2000 * km.max():.0f} m, {check}"]
    if (far := km > max(_FAR_KM, 5 * reach)).mean() >= 0.002:
        worst = rows.iloc[km.argmax()]
        return [
            f"{far.sum():,} rows lie over {_FAR_KM} km from the rest, such as row {worst['row']} "
            f"at longitude {worst['lon']:.4f}, latitude {worst['lat']:.4f}. Mend them, or give "
            "inputs.boundary, which leaves them out"
        ]
    return []


def zone_faults(calls: pd.DataFrame, zone: str, marked: bool) -> list[str]:
    """`marked` is whether the times name their zone. An error of up to three hours passes."""
    times = calls.loc[calls["has_clock"].astype(bool), "time"]
    times = times[times != times.dt.normalize()]  # midnight often stands for "unknown"
    if len(times) < _FEWEST_CALLS:
        return []
    hours = (times.dt.hour + times.dt.minute / 60).to_numpy()
    quiet = _quietest(hours)
    shift = _signed(quiet - _QUIET_HOUR)
    at_quiet, at_night = ((abs(_signed(hours - own)) < 2).sum() for own in (quiet, _QUIET_HOUR))
    if abs(shift) <= _USUAL_SPREAD_H or at_night - at_quiet < _SURE_OF_ZONE * np.sqrt(
        at_night + at_quiet
    ):
        return []
    return [
        f"the times may be in the wrong time zone: the fewest calls come around {int(quiet):02}:00"
        f", not in the small hours ({at_quiet:,} in those four hours, against {at_night:,} around "
        f"04:30). {_cause(shift, _hours_east(calls, zone), zone, marked)}"
    ]


def _quietest(hours: Floats) -> float:
    """The lowest point of the day's curve, smoothed to its first two harmonics."""
    grid, turns = np.arange(0, 24, 0.25), 2j * np.pi * np.array([[1], [2]]) / 24
    curve = np.exp(turns * hours).mean(axis=1) @ np.exp(-turns * grid)
    return float(grid[curve.real.argmin()])


def _hours_east(calls: pd.DataFrame, zone: str) -> float:
    """Of UTC: by the study's zone, or by the sun if none is set."""
    if zone == "UTC":
        return middle_of(calls["lon"].to_numpy(), calls["lat"].to_numpy())[0] / 15
    moment = calls["time"].iloc[0].tz_localize("UTC").tz_convert(zone)
    return float(moment.utcoffset().total_seconds() / 3600)


def _cause(shift: float, east: float, zone: str, marked: bool) -> str:
    like_utc, shifted_twice = (abs(_signed(shift + s * east)) <= _USUAL_SPREAD_H for s in (1, -1))
    if shifted_twice and marked and zone != "UTC":
        return "They look like local times wrongly marked as UTC; set `ignore_zone_marks: true`"
    mendings = ["study.timezone to the city's"] * (zone == "UTC")
    mendings += ["`timezone: UTC` for this file"] * (not marked)
    if like_utc and mendings:
        return f"They look like UTC; set {' and '.join(mendings)}"
    return "Check study.timezone, and this file's `timezone` and `ignore_zone_marks`"


def _signed(hours: Any) -> Any:
    return (hours + 12) % 24 - 12


class Break(NamedTuple):
    """A change in the records: the first month after it, and its evidence in words."""

    month: pd.Period
    words: str


def volume_jumps(placed: pd.Series, unplaced: pd.Series) -> list[Break]:
    """The sharpest lasting step in calls a month, if it is beyond chance and the season."""
    times = pd.concat([placed, unplaced[unplaced.between(placed.min(), placed.max())]])
    counts = times.dt.to_period("M").value_counts().sort_index()
    counts, best, found = counts.iloc[1:-1], np.log(_JUMP), []  # the end months may be partial
    for at in range(_SHORTEST, len(counts) - _SHORTEST + 1):
        before, after = counts.iloc[max(at - _WINDOW, 0) : at], counts.iloc[at : at + _WINDOW]
        step = np.log(after.mean() / before.mean())
        apart = after.min() > before.max() or after.max() < before.min()
        sure = abs(step) > _SURE * np.sqrt(1 / before.sum() + 1 / after.sum())
        # A season comes back: the same months a year before or after are then much alike.
        earlier = counts.reindex(after.index - 12).mean()
        later = counts.reindex(before.index + 12).mean()
        yearly = np.sign(step) * np.log([after.mean() / earlier, later / before.mean()])
        if abs(step) > best and apart and sure and not (yearly < np.log(_JUMP) / 2).any():
            best, month = abs(step), after.index[0]
            words = (
                f"the volume jumps in {month}, from {before.mean():,.0f} calls a month to "
                f"{after.mean():,.0f}. If the records changed and not the city, set "
                f"study.first_month: {month}, or choose the same calls throughout with `where`"
            )
            found = [Break(month, words)]
    return found


def kind_changes(calls: pd.DataFrame, column: str) -> list[Break]:
    """Types of call that the records have only from some month, or only until one.

    A type that was only renamed, or split from another, leaves the total as it was, and passes.
    """
    typed = calls.dropna(subset="call_type")
    if typed.empty:
        return []
    counts = typed.groupby([typed["time"].dt.to_period("M"), "call_type"]).size()
    counts = counts.unstack(fill_value=0).iloc[1:-1]
    found = []
    for way, ordered in (("from", counts), ("until", counts.iloc[::-1])):
        if arrival := _arrival(ordered):
            month, kinds, share = arrival
            listed = ", ".join(f"'{kind}'" for kind in kinds[:4]) + " and more" * (len(kinds) > 4)
            setting = "first_month" if way == "from" else "last_month"
            words = (
                f"the kinds of call change: {column} has {listed} ({share:.0%} of calls) only "
                f"{way} {month}. Leave them out with `where_not`, or set study.{setting}: {month}"
            )
            found.append(Break(month + int(way == "until"), words))
    return found


def _arrival(counts: pd.DataFrame) -> tuple[pd.Period, list[str], float] | None:
    """The row at which most calls of new types join, those types, and their share from then."""
    most, found = 0.0, None
    for at in range(_SHORTEST - 1, len(counts) - _SHORTEST + 2):
        before, after = counts.iloc[max(at - 12, 0) : at], counts.iloc[at : at + 12]
        since = after.sum()
        new = since[(since >= _FEWEST_OF_A_TYPE) & (before.mean() <= _STRAYS * after.mean())]
        rate, share = new.sum() / len(after), new.sum() / since.sum()
        old, total = before.sum(axis=1).mean(), after.sum(axis=1).mean()
        added = total - old > max(0.6 * rate, 3 * np.sqrt(old / len(before) + total / len(after)))
        # With under a year before it, a type may only have been out of season.
        if added and rate > most and share >= _NEW_SHARE * (1 if len(before) == 12 else 2):
            most, found = rate, (after.index[0], list(new.sort_values().index[::-1]), share)
    return found


def coverage_warnings(records: Records) -> list[str]:
    """Signs that the records, rather than the fires, changed over time."""
    warnings = []
    lost = records.rejected[
        records.rejected["reason"].isin(["no position", "outside the study area"])
    ]
    lost_by_year = lost["time"].dt.year.value_counts()
    rows = lost_by_year.add(records.kept["time"].dt.year.value_counts(), fill_value=0).sort_index()
    rows = rows[rows >= 30]
    share = lost_by_year.reindex(rows.index, fill_value=0) / rows
    noise = np.sqrt((variance := share * (1 - share) / rows) + variance.shift())
    for year in share.index[share.diff().abs() > np.maximum(0.05, 3 * noise)]:
        warnings.append(
            f"the share of rejected rows jumps from {share.shift()[year]:.0%} to {share[year]:.0%} "
            f"in {int(year)}, so demand is not comparable across years (see the rejected layer; "
            "study.first_month and last_month choose the years)"
        )
    return warnings
