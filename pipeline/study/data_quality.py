"""Check the incident records for faults that could mislead a plan.

The checks look for calls piled up on one point, implausible positions, a wrong time zone, and
changes over time in what was recorded. They return warnings for the user, and change no data.
`record_faults` runs those that need only the incident file.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.reading.incidents import IncidentFile
from pipeline.reading.positions import median_position, unwrap_longitudes
from pipeline.reading.records import Records
from pipeline.study.intervals import in_the_studys_months, stray_dates
from pipeline.study.settings import StudySettings

# Pile-ups: many calls on exactly the same point.
_MIN_PILE_UP_CALLS = 10
# A pile-up holds this share of the calls, and this many times those of the tenth busiest point.
_PILE_UP_SHARE, _PILE_UP_RATIO = 0.02, 6
# Calls this near to a station are at its address, and matter if they are this share of all.
_AT_A_STATION_M, _STATION_SHARE = 40, 0.01

# Extent: the distance of an outlier from the rest, and the widths that a city can have.
_FAR_KM, _WIDEST_KM, _NARROWEST_KM = 300, 800, 0.1

# Time zone: calls are usually fewest at 04:30 local time, give or take three hours.
_QUIET_HOUR, _USUAL_SPREAD_H = 4.5, 3.0
_MIN_CALLS_FOR_ZONE = 150
_ZONE_STANDARD_ERRORS = 4

# Breaks: the most and the fewest months that are compared on each side of one.
_WINDOW_MONTHS, _MIN_WINDOW_MONTHS = 6, 3
_JUMP_RATIO = 1.6
_JUMP_STANDARD_ERRORS = 5
# New types of call matter if they are this share of the calls. A type is new if it has this many
# calls, and its rate before was at most this share of its rate after.
_NEW_TYPES_SHARE, _MIN_CALLS_OF_TYPE, _MAX_EARLIER_SHARE = 0.1, 20, 0.02


class Break(NamedTuple):
    """A lasting change in what the records hold.

    Attributes:
        month: The first month after the change.
        message: A warning that gives the evidence and the fix.
    """

    month: pd.Period
    message: str


def record_faults(file: IncidentFile, study: StudySettings) -> list[str]:
    """Check an incident file for a wrong time zone, breaks, pile-ups and implausible positions.

    Args:
        file: The incident file as it was read.
        study: The study's settings. Only its first to its last month are checked.

    Returns:
        A warning for each fault found.
    """
    records, times = file.records, file.records.kept["time"]
    if (kept := records.kept[in_the_studys_months(times, study) & ~stray_dates(times)]).empty:
        return []
    calls = file.log.calls[file.log.calls["row"].isin(kept["row"])]
    breaks = volume_jumps(kept["time"], records.unplaced_times())
    breaks += call_type_changes(calls, records.settings.get("call_type", ""))
    return [
        *zone_faults(kept, study.timezone, records.zone_marked),
        *(change.message for change in breaks),
        *pile_ups(kept),
        *extent_faults(kept),
    ]


def _calls_by_point(calls: pd.DataFrame) -> tuple[pd.Series, int]:
    """Count the calls on each exact position, busiest first, and those on a typical busy one."""
    counts = calls[["lon", "lat"]].round(6).value_counts()
    return counts, int(counts.iloc[min(9, len(counts) // 2)]) if len(counts) > 1 else 0


def _exclusion_advice(points: pd.Index) -> str:
    listed = ", ".join(f"[{lon:.6f}, {lat:.6f}]" for lon, lat in points)
    return f"`not_at: [{listed}]` leaves them out"


def _piled_up_points(calls: pd.DataFrame) -> pd.Series:
    counts, usual = _calls_by_point(calls)
    return counts[
        counts >= max(_MIN_PILE_UP_CALLS, _PILE_UP_SHARE * len(calls), _PILE_UP_RATIO * usual)
    ]


def pile_ups(calls: pd.DataFrame) -> list[str]:
    """Warn of points that hold far more calls than other busy points do.

    A geocoder puts the addresses that it cannot find on one point, which would attract a station.
    """
    if (piles := _piled_up_points(calls)).empty:
        return []
    where = "one point" if len(piles) == 1 else f"{len(piles)} points"
    return [
        f"{piles.sum():,} of {len(calls):,} incidents share {where}. That may be a fallback for "
        "addresses that could not be geocoded, and it would wrongly attract a station. If so, "
        f"{_exclusion_advice(piles.index)}"
    ]


def station_pile_ups(calls: pd.DataFrame, stations: pd.DataFrame) -> list[str]:
    """Warn of calls logged at a station's own address, which make it look well placed.

    Both tables need `x` and `y` in metres.
    """
    if stations.empty:
        return []
    metres, nearest = KDTree(stations[["x", "y"]]).query(calls[["x", "y"]])
    at_station = calls.assign(station=nearest)[metres <= _AT_A_STATION_M]
    counts = at_station[["lon", "lat", "station"]].round(6).value_counts()
    counts = counts[counts >= max(_MIN_PILE_UP_CALLS, 2 * _calls_by_point(calls)[1])]
    if counts.sum() < max(_STATION_SHARE * len(calls), 1):
        return []
    names = stations["name"].fillna("the station in row " + stations["row"].astype(str))
    listed = ", ".join(names.iloc[counts.index.unique("station")[:5]])
    return [
        f"{counts.sum():,} of {len(calls):,} incidents share the address of a station ({listed}), "
        "as when a call with no place is logged there. If so, "
        + _exclusion_advice(counts.index.droplevel("station")[:12])
    ]


def extent_faults(rows: pd.DataFrame) -> list[str]:
    """Warn of positions that cannot all belong to one city or region.

    Args:
        rows: A table with `row`, `lon` and `lat`.

    Returns:
        One warning if the positions are spread too widely, are bunched too tightly or include
        distant outliers, and otherwise none.
    """
    lon, lat = unwrap_longitudes(rows["lon"].to_numpy()), rows["lat"].to_numpy()
    middle = median_position(lon, lat)
    east = ((lon - middle[0] + 180) % 360 - 180) * np.cos(np.radians(middle[1]))
    km = 111.2 * np.hypot(east, lat - middle[1])
    upper_quartile_km, advice = (
        np.quantile(km, 0.75),
        "which no city does. Check `crs`, `x` and `y`",
    )
    if 2 * upper_quartile_km > _WIDEST_KM:
        return [
            f"the positions span over {2 * upper_quartile_km:,.0f} km, {advice}, "
            "or choose with `where`"
        ]
    if 0 < km.max() < _NARROWEST_KM / 2 and len(np.unique(km)) >= 10:
        return [f"all positions lie within {2000 * km.max():.0f} m, {advice}"]
    if (far := km > max(_FAR_KM, 5 * upper_quartile_km)).mean() >= 0.002:
        farthest = rows.iloc[km.argmax()]
        return [
            f"{far.sum():,} rows lie over {_FAR_KM} km from the rest, such as row "
            f"{farthest['row']} at longitude {farthest['lon']:.4f}, latitude "
            f"{farthest['lat']:.4f}. Mend them, or give inputs.boundary, which leaves them out"
        ]
    return []


def zone_faults(calls: pd.DataFrame, zone: str, marked: bool) -> list[str]:
    """Warn if the fewest calls do not come in the small hours, which suggests a wrong time zone.

    An error of up to three hours goes unnoticed. `zone` is the study's time zone, and `marked` is
    whether the file's times name their own.
    """
    times = calls.loc[calls["has_clock"].astype(bool), "time"]
    times = times[times != times.dt.normalize()]  # midnight often stands for "unknown"
    if len(times) < _MIN_CALLS_FOR_ZONE:
        return []
    hours = (times.dt.hour + times.dt.minute / 60).to_numpy()
    quiet = _quietest_hour(hours)
    shift = _wrap_hours(quiet - _QUIET_HOUR)
    at_quiet, at_night = (
        (abs(_wrap_hours(hours - hour)) < 2).sum() for hour in (quiet, _QUIET_HOUR)
    )
    noise = np.sqrt(at_night + at_quiet)
    if abs(shift) <= _USUAL_SPREAD_H or at_night - at_quiet < _ZONE_STANDARD_ERRORS * noise:
        return []
    return [
        f"the times may be in the wrong time zone: the fewest calls come around {int(quiet):02}:00"
        f", not in the small hours ({at_quiet:,} in those four hours, against {at_night:,} around "
        f"04:30). {_zone_advice(shift, _utc_offset_hours(calls, zone), zone, marked)}"
    ]


def _quietest_hour(hours: Floats) -> float:
    """Return the hour with the fewest calls, on a daily curve smoothed to two harmonics."""
    grid, frequencies = np.arange(0, 24, 0.25), 2j * np.pi * np.array([[1], [2]]) / 24
    curve = np.exp(frequencies * hours).mean(axis=1) @ np.exp(-frequencies * grid)
    return float(grid[curve.real.argmin()])


def _utc_offset_hours(calls: pd.DataFrame, zone: str) -> float:
    """Return the hours ahead of UTC, from the study's zone, or from longitude if that is UTC."""
    if zone == "UTC":
        return median_position(calls["lon"].to_numpy(), calls["lat"].to_numpy())[0] / 15
    moment = calls["time"].iloc[0].tz_localize("UTC").tz_convert(zone)
    return float(moment.utcoffset().total_seconds() / 3600)


def _zone_advice(shift: float, utc_offset: float, zone: str, marked: bool) -> str:
    """Return the likeliest fix for times whose quietest hour is `shift` hours late."""
    like_utc, shifted_twice = (
        abs(_wrap_hours(shift + sign * utc_offset)) <= _USUAL_SPREAD_H for sign in (1, -1)
    )
    if shifted_twice and marked and zone != "UTC":
        return "They look like local times wrongly marked as UTC; set `ignore_zone_marks: true`"
    fixes = []
    if zone == "UTC":
        fixes.append("study.timezone to the city's")
    if not marked:
        fixes.append("`timezone: UTC` for this file")
    if like_utc and fixes:
        return f"They look like UTC; set {' and '.join(fixes)}"
    return "Check study.timezone, and this file's `timezone` and `ignore_zone_marks`"


def _wrap_hours(hours: Any) -> Any:
    """Wrap differences between hours of the day into the range from -12 to 12."""
    return (hours + 12) % 24 - 12


def volume_jumps(placed: pd.Series, unplaced: pd.Series) -> list[Break]:
    """Find the sharpest lasting step in calls a month that neither chance nor season explains.

    Args:
        placed: The times of the calls that have a position.
        unplaced: The times of those that have none, which count towards the volume too.

    Returns:
        A list of that one break, or an empty list.
    """
    times = pd.concat([placed, unplaced[unplaced.between(placed.min(), placed.max())]])
    counts = times.dt.to_period("M").value_counts().sort_index()
    counts = counts.iloc[1:-1]  # the end months may be partial
    largest_step, breaks = np.log(_JUMP_RATIO), []
    for split in range(_MIN_WINDOW_MONTHS, len(counts) - _MIN_WINDOW_MONTHS + 1):
        before, after = (
            counts.iloc[max(split - _WINDOW_MONTHS, 0) : split],
            counts.iloc[split : split + _WINDOW_MONTHS],
        )
        step = np.log(after.mean() / before.mean())
        no_overlap = after.min() > before.max() or after.max() < before.min()
        significant = abs(step) > _JUMP_STANDARD_ERRORS * np.sqrt(
            1 / before.sum() + 1 / after.sum()
        )
        # A season comes back: the same months a year before or after are then much alike.
        earlier = counts.reindex(after.index - 12).mean()
        later = counts.reindex(before.index + 12).mean()
        year_on_year = np.sign(step) * np.log([after.mean() / earlier, later / before.mean()])
        if (
            abs(step) > largest_step
            and no_overlap
            and significant
            and not (year_on_year < np.log(_JUMP_RATIO) / 2).any()
        ):
            largest_step, month = abs(step), after.index[0]
            message = (
                f"the volume jumps in {month}, from {before.mean():,.0f} calls a month to "
                f"{after.mean():,.0f}. If the records changed and not the city, set "
                f"study.first_month: {month}, or choose the same calls throughout with `where`"
            )
            breaks = [Break(month, message)]
    return breaks


def call_type_changes(calls: pd.DataFrame, column: str) -> list[Break]:
    """Find types of call that the records have only from some month, or only until one.

    A type that was only renamed, or split from another, leaves the total as it was, and is not
    reported.

    Args:
        calls: A table with `time` and `call_type`.
        column: The name of the call type's column in the user's file, for the message.

    Returns:
        At most one break at which types appear, and one at which types vanish.
    """
    typed = calls.dropna(subset="call_type")
    if typed.empty:
        return []
    counts = typed.groupby([typed["time"].dt.to_period("M"), "call_type"]).size()
    counts = counts.unstack(fill_value=0).iloc[1:-1]
    breaks = []
    for direction, ordered in (("from", counts), ("until", counts.iloc[::-1])):
        if change := _new_call_types(ordered):
            month, call_types, share = change
            listed = ", ".join(f"'{call_type}'" for call_type in call_types[:4])
            if len(call_types) > 4:
                listed += " and more"
            setting = "first_month" if direction == "from" else "last_month"
            message = (
                f"the kinds of call change: {column} has {listed} ({share:.0%} of calls) only "
                f"{direction} {month}. Leave them out with `where_not`, or set "
                f"study.{setting}: {month}"
            )
            breaks.append(Break(month + int(direction == "until"), message))
    return breaks


def _new_call_types(counts: pd.DataFrame) -> tuple[pd.Period, list[str], float] | None:
    """Find the month in which new types add the most calls to `counts`, shape (months, types).

    Returns:
        That month, the new types from the commonest down, and their share of the calls in up to
        twelve months from then; or None if there is no such month.
    """
    highest_rate, change = 0.0, None
    for split in range(_MIN_WINDOW_MONTHS - 1, len(counts) - _MIN_WINDOW_MONTHS + 2):
        before, after = counts.iloc[max(split - 12, 0) : split], counts.iloc[split : split + 12]
        calls_after = after.sum()
        new = calls_after[
            (calls_after >= _MIN_CALLS_OF_TYPE)
            & (before.mean() <= _MAX_EARLIER_SHARE * after.mean())
        ]
        rate, share = new.sum() / len(after), new.sum() / calls_after.sum()
        total_before, total_after = before.sum(axis=1).mean(), after.sum(axis=1).mean()
        total_rose = total_after - total_before > max(
            0.6 * rate, 3 * np.sqrt(total_before / len(before) + total_after / len(after))
        )
        # With under a year before it, a type may only have been out of season.
        if (
            total_rose
            and rate > highest_rate
            and share >= _NEW_TYPES_SHARE * (1 if len(before) == 12 else 2)
        ):
            highest_rate, change = (
                rate,
                (after.index[0], list(new.sort_values().index[::-1]), share),
            )
    return change


def coverage_warnings(records: Records, study: StudySettings) -> list[str]:
    """Warn of each year in which the share of rows with no position in the study area jumps.

    Such a jump is a sign that the records changed, rather than the fires.
    """
    warnings = []
    lost = records.rejected[
        records.rejected["reason"].isin(["no position", "outside the study area"])
    ]
    lost = lost[in_the_studys_months(lost["time"], study)]
    lost_by_year = lost["time"].dt.year.value_counts()
    rows = lost_by_year.add(records.kept["time"].dt.year.value_counts(), fill_value=0).sort_index()
    rows = rows[rows >= 30]
    share = lost_by_year.reindex(rows.index, fill_value=0) / rows
    noise = np.sqrt((variance := share * (1 - share) / rows) + variance.shift())
    for year in share.index[share.diff().abs() > np.maximum(0.05, 3 * noise)]:
        warnings.append(
            "the share of rows with no position in the study area jumps from "
            f"{share.shift()[year]:.0%} to {share[year]:.0%} in {int(year)}, so demand is not "
            "comparable across years. The layer `rejected` has them, and study.first_month and "
            "last_month choose the years"
        )
    return warnings
