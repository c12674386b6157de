"""Check the incident records for faults that could mislead a plan.

The checks look for a wrong time zone, implausible positions, and changes over time in what was
recorded. They change no data: they stop the run, or return warnings for the user.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.incidents.intervals import in_the_studys_months, stray_dates
from pipeline.inputs.incidents.reading import IncidentFile
from pipeline.inputs.positions import FAR_KM, km_between, median_position
from pipeline.inputs.records import Records
from pipeline.inputs.settings import IncidentSource, StudySettings
from pipeline.inputs.times import zone_at
from pipeline.messages import Note, listed

_WIDEST_KM, _NARROWEST_KM = 800, 0.1  # the widths that a city or region can have

# Time zone: calls are usually fewest at 04:30 local time, give or take three hours.
_QUIET_HOUR, _USUAL_SPREAD_H = 4.5, 3.0
_MIN_CALLS_FOR_ZONE, _MIN_DAYS_FOR_ZONE = 150, 4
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
        note: The evidence and the fix.
    """

    month: pd.Period
    note: Note


def record_faults(file: IncidentFile, study: StudySettings) -> list[Note]:
    """Check an incident file for a wrong time zone, and for breaks.

    Args:
        file: The incident file as it was read.
        study: The study's settings. Only its first to its last month are checked.

    Returns:
        A warning for each fault found.

    Raises:
        AmbiguousInputError: The calls' daily rhythm says that the times are on another clock.
    """
    records, times = file.records, file.records.kept["time"]
    if (kept := records.kept[in_the_studys_months(times, study) & ~stray_dates(times)]).empty:
        return []
    calls = file.log.calls[file.log.calls["row"].isin(kept["row"])]
    breaks = volume_jumps(kept["time"], records.unplaced_times())
    breaks += call_type_changes(calls, records.settings.get("call_type", ""))
    return [*_zone_faults(kept, file), *(change.note for change in breaks)]


def _km_from_the_middle(rows: pd.DataFrame) -> Floats:
    lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
    return km_between(lon, lat, *median_position(lon, lat))


def impossible_extent(rows: pd.DataFrame) -> str:
    """Say why rows with `lon` and `lat` cannot be of one city or region, or return no text."""
    km = _km_from_the_middle(rows)
    if (width_km := 2 * np.quantile(km, 0.75)) > _WIDEST_KM:
        return f"the positions span over {width_km:,.0f} km, which no city does"
    if 0 < km.max() < _NARROWEST_KM / 2 and len(np.unique(km)) >= 10:
        return f"all positions lie within {2000 * km.max():.0f} m, which no city does"
    return ""


def check_extent_of_calls(calls: pd.DataFrame, source: IncidentSource) -> None:
    """Raise InputError if the calls, with `lon` and `lat`, cannot outline a study's area."""
    if problem := impossible_extent(calls):
        raise InputError(
            f"{listed(source.paths)}: {problem}. Check `crs`, `x` and `y`. If the positions are "
            "right, give the area to plan for in inputs.boundary, or choose calls with `where`."
        )


def extent_faults(rows: pd.DataFrame) -> list[Note]:
    """Warn of positions that cannot all belong to one city or region, in a file that is inspected.

    Args:
        rows: A table with `row`, `lon` and `lat`.

    Returns:
        One warning if the positions are spread too widely, are bunched too tightly or include
        distant outliers, and otherwise none.
    """
    if problem := impossible_extent(rows):
        return [Note(f"{problem}.", "Check `crs`, `x` and `y`, or give the study a boundary.")]
    km = _km_from_the_middle(rows)
    if (far := km > max(FAR_KM, 5 * float(np.quantile(km, 0.75)))).mean() >= 0.002:
        farthest = rows.iloc[km.argmax()]
        return [
            Note(
                f"{far.sum():,} rows lie over {FAR_KM} km from the rest.",
                "A study leaves them out, unless you mend them.",
                private=f"Row {farthest['row']} is at longitude {farthest['lon']:.4f}, latitude "
                f"{farthest['lat']:.4f}.",
            )
        ]
    return []


def _zone_faults(calls: pd.DataFrame, file: IncidentFile) -> list[Note]:
    """Check that the fewest calls come at night, and ask if another clock would put them there.

    An error of up to three hours goes unnoticed.
    """
    source, times = file.source, calls.loc[calls["has_clock"].astype(bool), "time"]
    if (times.dt.minute > 0).any():
        times = times[times != times.dt.normalize()]  # midnight often stands for "unknown"
    if source.hours_are_right or times.empty:
        return []
    is_odd, is_marked = _is_odd_rhythm(times), file.records.zone_marked
    if file.zone == "UTC" and (is_odd or is_marked):
        local = zone_at(calls["lon"].to_numpy(), calls["lat"].to_numpy())
        if not _on_clock(times, "UTC", local).equals(times):
            also = "" if is_marked else ", and `timezone: UTC` for this file if its times are UTC"
            return [
                Note(
                    f"the times are taken as UTC, but the calls are in {local}, so the rush hours "
                    "are wrong.",
                    f"Set study.timezone to auto{also}; or set `hours_are_right: true`.",
                )
            ]
    if not is_odd:
        return []
    if is_marked and not source.ignore_zone_marks:
        meaning = "they are local times that are wrongly marked as UTC"
        settings: dict[str, Any] = {"ignore_zone_marks": True}
        settings |= {"timezone": file.zone} if source.timezone else {}
        other = _on_clock(times, file.zone, "UTC")
    elif source.timezone in (None, file.zone):
        meaning, settings = "they are in UTC", {"timezone": "UTC"}
        other = _on_clock(times, "UTC", file.zone)
    else:
        meaning, settings = "they are local times", {"timezone": file.zone}
        other = _on_clock(times, file.zone, str(source.timezone))
    doubt = f"the fewest calls come around {_quiet_time(times)}, and not in the small hours"
    if _is_odd_rhythm(other):
        return [
            Note(
                f"{doubt}.",
                "Check study.timezone and this file's `timezone`, or set `hours_are_right: true`.",
            )
        ]
    readings = [
        Reading(
            words,
            keys,
            [f"row {calls.at[row, 'row']} is at {time}" for row, time in local.head(3).items()],
            {
                "fewest calls": _quiet_time(local),
                "busiest hour": f"{local.dt.hour.mode()[0]:02}:00",
            },
        )
        for words, keys, local in (
            (meaning, settings, other),
            ("they are right as they are", {"hours_are_right": True}, times),
        )
    ]
    asks = f"in {file.zone}, {doubt}. On which clock are the times?"
    raise AmbiguousInputError(ReadingQuestion(asks, readings, listed(source.paths)))


def _on_clock(times: pd.Series, zone: str, other_zone: str) -> pd.Series:
    """Return what times on one zone's wall clock are on another's."""
    zoned = times.dt.tz_localize(zone, np.ones(len(times), bool), "shift_forward")
    return zoned.dt.tz_convert(other_zone).dt.tz_localize(None)


def _hours(times: pd.Series) -> Floats:
    return np.asarray(times.dt.hour + times.dt.minute / 60)


def _quiet_time(times: pd.Series) -> str:
    return f"{int(_quietest_hour(_hours(times))):02}:00"


def _is_odd_rhythm(times: pd.Series) -> bool:
    """Return whether the fewest calls come far from the small hours, beyond chance."""
    if len(times) < _MIN_CALLS_FOR_ZONE or (times.max() - times.min()).days < _MIN_DAYS_FOR_ZONE:
        return False
    hours = _hours(times)
    quiet = _quietest_hour(hours)
    at_quiet, at_night = (
        (abs(_wrap_hours(hours - hour)) < 2).sum() for hour in (quiet, _QUIET_HOUR)
    )
    is_far = abs(_wrap_hours(quiet - _QUIET_HOUR)) > _USUAL_SPREAD_H
    noise = np.sqrt(at_night + at_quiet)
    return bool(is_far and at_night - at_quiet > _ZONE_STANDARD_ERRORS * noise)


def _quietest_hour(hours: Floats) -> float:
    """Return the hour with the fewest calls, on a daily curve smoothed to two harmonics."""
    grid, frequencies = np.arange(0, 24, 0.25), 2j * np.pi * np.array([[1], [2]]) / 24
    curve = np.exp(frequencies * hours).mean(axis=1) @ np.exp(-frequencies * grid)
    return float(grid[curve.real.argmin()])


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
            note = Note(
                f"the volume jumps in {month}, from {before.mean():,.0f} calls a month to "
                f"{after.mean():,.0f}.",
                f"If the records changed and not the city, set study.first_month: {month}, or "
                "choose the same calls throughout with `where`.",
            )
            breaks = [Break(month, note)]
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
            named = ", ".join(f"'{call_type}'" for call_type in call_types[:4])
            if len(call_types) > 4:
                named += " and more"
            setting = "first_month" if direction == "from" else "last_month"
            note = Note(
                f"the kinds of call change: {column} has {named} ({share:.0%} of calls) only "
                f"{direction} {month}.",
                f"Leave them out with `where_not`, or set study.{setting}: {month}.",
            )
            breaks.append(Break(month + int(direction == "until"), note))
    return breaks


def _new_call_types(counts: pd.DataFrame) -> tuple[pd.Period, list[str], float] | None:
    """Find the month in which new types add the most calls to `counts`, shape (months, types).

    Returns:
        That month, the new types from the commonest down, and their share of the calls in up to
        twelve months from then; or None if there is no such month.
    """
    highest_rate, change, calls = 0.0, None, counts.to_numpy()
    for split in range(_MIN_WINDOW_MONTHS - 1, len(counts) - _MIN_WINDOW_MONTHS + 2):
        before, after = calls[max(split - 12, 0) : split], calls[split : split + 12]
        calls_after = after.sum(axis=0)
        is_new = calls_after >= _MIN_CALLS_OF_TYPE
        is_new &= before.mean(axis=0) <= _MAX_EARLIER_SHARE * after.mean(axis=0)
        if not is_new.any():
            continue
        new = pd.Series(calls_after, counts.columns)[is_new]
        rate, share = new.sum() / len(after), new.sum() / calls_after.sum()
        total_before, total_after = before.sum(axis=1).mean(), after.sum(axis=1).mean()
        total_rose = total_after - total_before > max(
            0.6 * rate, 3 * np.sqrt(total_before / len(before) + total_after / len(after))
        )
        # With under a year before it, a type may only have been out of season.
        least_share = _NEW_TYPES_SHARE * (1 if len(before) == 12 else 2)
        if total_rose and rate > highest_rate and share >= least_share:
            highest_rate = rate
            change = counts.index[split], list(new.sort_values().index[::-1]), share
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
    variance = share * (1 - share) / rows
    noise = np.sqrt(variance + variance.shift())
    for year in share.index[share.diff().abs() > np.maximum(0.05, 3 * noise)]:
        warnings.append(
            "the share of rows with no position in the study area jumps from "
            f"{share.shift()[year]:.0%} to {share[year]:.0%} in {int(year)}, so demand is not "
            "comparable across years. The layer `rejected` has them, and study.first_month and "
            "last_month choose the years"
        )
    return warnings
