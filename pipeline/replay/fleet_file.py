"""Read and write the fleet file, a table of unit, type, station, crew, hours and days.

A unit may have further rows, which state its crew, turnout or chance of no answer at other times.
"""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.cells import meant, parse_numbers
from pipeline.inputs.names import (
    POSTED,
    UNTYPED,
    assumed_crew,
    is_ambulance,
    is_engine,
    match_code,
    match_stations,
)
from pipeline.inputs.settings import Source
from pipeline.inputs.tables import Table, errors_naming_file, open_table
from pipeline.inputs.text_files import OVERFLOW
from pipeline.messages import Fact, listed, warn
from pipeline.replay.behaviour import (
    Behaviour,
    CrewPeriod,
    off_duty_outside,
    slots_of,
)
from pipeline.replay.fleet import CREW, NO_ANSWER, STAND_IN_TYPES, TURNOUT, WEEKDAYS, Crewing, Unit
from pipeline.settings import suggest_choice

Parsed = TypeVar("Parsed")

_HEADER_PATTERNS = {
    "unit": headers.HeaderPattern(f"{headers.UNIT_NAME.words} name id"),
    "type": headers.HeaderPattern("type kind", headers.UNIT_TYPE.parts),
    "station": headers.HeaderPattern("home base", headers.STATION.parts),
    "crew": headers.HeaderPattern(f"{headers.CREW.words} people", headers.CREW.parts),
    "hours": headers.HeaderPattern("hours shift"),
    "days": headers.HeaderPattern("days weekdays"),
    "status": headers.HeaderPattern("status active reserve spare", "inservice frontline"),
}
_OUR_OWN_COLUMNS = {"fitted_downtime", "basis", "agency", "read_as"}  # as `fleet_table` writes them
_IN_SERVICE = (
    *("active", "frontline", "firstline", "firstout", "inservice", "primary", "staffed"),
    *("available", "operational", "career", "volunteer", "oncall", "crossstaffed"),
)
_OUT_OF_SERVICE = (
    *("reserve", "readyreserve", "spare", "backup", "outofservice", "notinservice", "oos"),
    *("inactive", "retired", "sold", "surplus", "unstaffed", "unavailable", "onorder"),
)
_CREW_COLUMNS = {
    "turnout_s": r"turn ?out( (s|sec|seconds))?",
    "no_answer": r"no (answer|response)( (share|chance|rate))?",
}
ASSUMED_STATION = "(position assumed)"  # ends the name of a neighbour's station that no file lists
_ALL_DAY = ("24", "24h", "24/7", "all", "allday", "always")
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_GROUPS = {"weekdays": "mon-fri", "weekends": "sat-sun"} | dict.fromkeys(
    ("all", "daily", "every day"), "mon-sun"
)
_CLOCK_PATTERN = r"(\d{1,2})(?:[:.h]?([0-5]\d))?(?::00)?(am|pm|h)?"


def read_fleet(
    source: Source, labels: pd.Series, crew: int, agencies: pd.Series | None = None
) -> list[Unit]:
    """Read a fleet file. Only its station column is required.

    Args:
        source: The file.
        labels: The site id for each label of a station, from `station_labels`.
        crew: The people on an engine, for rows that give no crew.
        agencies: The agency of each neighbour's station, by site id.

    Returns:
        A unit for each name, or each row with none. An ambulance with no station is posted.

    Raises:
        InputError: The file lists no unit, or a row cannot be understood. The message names the
            row.
    """
    with errors_naming_file(source.path):
        table = open_table(source)
        if (overlong := table.overlong()).any():
            raise InputError(
                f"row {overlong.idxmax() + 1} has more cells than the header. Mend it."
            )
        rows = _standard_columns(table)[table.selected(source)]
        rows = rows[~rows["station"].fillna("").str.endswith(ASSUMED_STATION)]
        rows["code"] = match_code(rows["unit"]).fillna("row " + rows.index.to_series().astype(str))
        rows = _in_service(rows, table)
        if rows.empty:
            raise InputError("it lists no unit in service. Give a row for each.")
        warn(source.path, table.notes)
        for column in ("station", "type"):  # a further row need not repeat them
            rows[column] = rows[column].fillna(rows.groupby("code")[column].transform("first"))
        roving = rows["station"].isna() & rows["type"].fillna("").map(is_ambulance)
        posted = (rows["station"].str.lower() == "posted") | roving
        rows["site_id"] = match_stations(rows["station"], labels).mask(posted, POSTED)
        rows["people"] = parse_numbers(rows["crew"])
        _check_rows(rows, labels)
        rows["type"] = rows["type"].fillna(UNTYPED)
        rows["type"] = rows.groupby(match_code(rows["type"]))["type"].transform("first")
        rows["agency"] = (
            "" if agencies is None else agencies.reindex(rows["site_id"], fill_value="").to_numpy()
        )
        return [_unit_of(of_unit, crew) for _, of_unit in rows.groupby("code", sort=False)]


def fleet_cells(source: Source) -> pd.DataFrame:
    """Return a fleet file's cells as they are written, under the names of our own columns."""
    with errors_naming_file(source.path):
        table = open_table(source)
        return _standard_columns(table)[table.selected(source)]


def _unit_of(rows: pd.DataFrame, crew: int) -> Unit:
    """Return the unit of some rows. It is on duty at the times of any of them."""
    stated = [
        Crewing(
            hours=_parse_cell(parse_hours, row.hours, row.Index + 1),
            days=_parse_cell(parse_days, row.days, row.Index + 1),
            turnout_s=_parse_cell(_parse_turnout, row.turnout_s, row.Index + 1),
            no_answer=_parse_cell(_parse_chance, row.no_answer, row.Index + 1),
            crew=None if pd.isna(row.people) else row.people,
        )
        for row in rows.itertuples()
    ]
    first, row = stated[0], next(rows.itertuples())
    slots = np.array([slots_of(times.hours, times.days) for times in stated])
    on_duty = np.asarray(slots.any(axis=0))
    if (on_duty == slots[0]).all():  # the first row has all of the unit's hours
        hours, days = first.hours, first.days
        stated[0] = Crewing(turnout_s=first.turnout_s, no_answer=first.no_answer)
    else:
        hours, days, stated = None, None, [*stated, *off_duty_outside(on_duty)]
    return Unit(
        name=f"Row {row.Index + 1}" if pd.isna(row.unit) else row.unit,
        type=row.type,
        site_id=int(row.site_id),
        crew=assumed_crew(row.type, crew) if first.crew is None else first.crew,
        hours=hours,
        days=days,
        basis="the fleet file",
        agency=row.agency,
        read_as=row.read_as if row.read_as in STAND_IN_TYPES and is_engine(row.type) else "",
        crewing=tuple(
            times for times in stated if any(dict(times).values()) or times.no_answer == 0
        ),
    )


def fleet_table(fleet: list[Unit], stations: pd.DataFrame) -> pd.DataFrame:
    """Return the fleet as a table that `read_fleet` can read back.

    Args:
        fleet: The units.
        stations: Their stations, with site_id, id and name.

    Returns:
        A row for each unit, and a further row for each time at which its crew is stated. The index
        is the unit's position in `fleet`. The columns fitted_downtime, basis and agency are only
        for information.
    """
    labels = stations["id"].where(~match_code(stations["id"]).duplicated(keep=False))
    names = dict(zip(stations["site_id"], labels.fillna(stations["name"]), strict=True))
    rows, positions = [], []
    for position, unit in enumerate(fleet):
        stated, always = list(unit.crewing), Crewing()
        if stated and (stated[0].hours, stated[0].days) == (None, None):
            always = stated.pop(0)
        crew = unit.crew if always.crew is None else always.crew
        duty = always.model_copy(update={"hours": unit.hours, "days": unit.days, "crew": crew})
        for times in (duty, *stated):
            positions.append(position)
            rows.append(
                [
                    unit.name,
                    unit.type,
                    names.get(unit.site_id, "posted"),
                    "" if times.crew is None else f"{times.crew:g}",
                    hours_text(times.hours),
                    round(unit.downtime, 3),
                    unit.basis,
                    " ".join(times.days or ()),
                    times.turnout_s,
                    times.no_answer,
                    unit.agency,
                    unit.read_as,
                ]
            )
    columns = ["unit", "type", "station", "crew", "hours", "fitted_downtime", "basis", "days"]
    table = pd.DataFrame(rows, positions, [*columns, *_CREW_COLUMNS, "agency", "read_as"])
    return table.astype(dict.fromkeys(_CREW_COLUMNS, float))


def parse_hours(text: str) -> tuple[float, float] | None:
    """Return the hours of the day at which a shift begins and ends, or None for all day.

    Raises:
        ValueError: The text is not like 07:00-19:00.
    """
    plain = re.sub(r"\s", "", text).lower()
    if plain.removesuffix(".0") in _ALL_DAY:
        return None
    if match := re.fullmatch(f"{_CLOCK_PATTERN}(?:-|\u2013|\u2014|to){_CLOCK_PATTERN}", plain):
        start, end = (_hour_of_day(*match.groups()[first : first + 3]) for first in (0, 3))
        if _may_lack_pm(*match.groups()):
            example = hours_text((start % 12, end % 12 + 12))
            raise ValueError(
                f"hours '{text}', which could be before or after noon. Use the 24-hour clock, as "
                f"in {example}"
            )
        if max(start, end) <= 24:
            return None if start % 24 == end % 24 else (start, end)
    raise ValueError(f"hours '{text}'. Write 07:00-19:00, or leave it blank")


def _may_lack_pm(*parts: str | None) -> bool:
    """Return whether a shift such as 8-5 or 1-5pm has an hour that lacks its am or pm."""
    (start, _, start_half), (end, _, end_half) = parts[:3], parts[3:]
    assert start and end
    if any(hour.startswith("0") or int(hour) > 12 for hour in (start, end)) or "h" in parts:
        return False
    if start_half and end_half:
        return False
    # 8-5pm is plain enough, but 1-5pm and 8am-5 are not as they would be read.
    if end_half == "pm":
        return int(start) % 12 < int(end) % 12
    return not (start_half == "pm" or end_half == "am") and int(end) <= int(start)


def parse_days(text: str) -> tuple[str, ...] | None:
    """Return the days in text such as "mon-fri" or "Saturday, Sunday", or None for every day.

    Raises:
        ValueError: The text names something other than days of the week.
    """
    plain, days = re.sub(r"\s*(?:-|\u2013|\bto\b)\s*", "-", text.strip().lower()), set()
    for part in re.split(r"[\s,;/]+", _DAY_GROUPS.get(plain, plain)):
        ends = [
            next((n for n, day in enumerate(_DAY_NAMES) if day.startswith(end) and end[1:]), None)
            for end in part.split("-")
        ]
        if (first := ends[0]) is None or (last := ends[-1]) is None or len(ends) > 2:
            raise ValueError(f"days '{text}'. Write mon-fri or sat, sun, or leave it blank")
        days |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
    return tuple(WEEKDAYS[day] for day in sorted(days)) if len(days) < 7 else None


def hours_text(hours: tuple[float, float] | None) -> str:
    """Return a shift as 07:00-19:00. It is blank for all day."""
    return "-".join("{:02}:{:02}".format(*divmod(round(60 * hour), 60)) for hour in hours or ())


def _standard_columns(table: Table) -> pd.DataFrame:
    """Return the table's text under our own column names, blank where the file has no column."""
    chosen: dict[str, str] = {}
    for key in (
        "status",
        "type",
        "station",
        "crew",
        "hours",
        "days",
        "unit",
    ):  # "unit type" is no unit
        matches = [
            c for c in table.columns if _HEADER_PATTERNS[key](c) and c not in chosen.values()
        ]
        if matches:
            chosen[key] = min(matches, key=lambda column: headers.normalize_header(column) != key)
    for key in _HEADER_PATTERNS.keys() - chosen.keys():
        if column := table.misspelt(key):
            chosen[key] = column
    if "station" not in chosen:
        raise InputError(
            f"found no station among the columns {', '.join(table.columns)}. A fleet file has the "
            "columns unit, type, station, crew and hours."
        )
    blank = pd.Series(index=table.frame.index, dtype=str)
    cells = {key: table.text(chosen[key]) if key in chosen else blank for key in _HEADER_PATTERNS}
    for key, pattern in _CREW_COLUMNS.items():
        matches = [c for c in table.columns if re.fullmatch(pattern, headers.normalize_header(c))]
        if column := matches[0] if matches else table.misspelt(key):
            chosen[key] = column
        cells[key] = table.text(column) if column else blank
    cells["read_as"] = table.text("read_as") if "read_as" in table.columns else blank
    if unused := [
        c for c in table.columns if c not in {*chosen.values(), *_OUR_OWN_COLUMNS, OVERFLOW}
    ]:
        table.notes.append(f"these columns are not used: {', '.join(unused)}")
    # Under a heading such as Reserve, a yes means that the unit is not in service.
    is_negative = bool(re.search("reserve|spare|out", chosen.get("status", "").lower()))
    yes, no = ("reserve", "active") if is_negative else ("active", "inactive")
    answers = dict.fromkeys(("yes", "y", "true", "1", "x"), yes) | dict.fromkeys(
        ("no", "n", "false", "0"), no
    )
    cells["status"] = cells["status"].str.lower().map(answers).fillna(cells["status"]).astype(str)
    # Our own spreadsheets put a quote before text that Excel would run.
    return pd.DataFrame(cells).replace(r"^'(?=[=+\-@])", "", regex=True)


def _in_service(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Leave out the units whose status is reserve or the like, and name them."""
    names, is_out = rows["unit"].fillna(rows["code"]), pd.Series(False, rows.index)
    for row, typed in rows["status"].dropna().drop_duplicates().items():
        word = meant(re.sub(r"[\W_]", "", typed.lower()), [*_IN_SERVICE, *_OUT_OF_SERVICE])
        if word is None:
            raise InputError(
                f"row {row + 1} has the status '{typed}'. Write active for a unit that answers "
                "calls, and reserve for one that does not."
            )
        is_out |= (rows["status"] == typed) & (word in _OUT_OF_SERVICE)
    if (is_out := rows["code"].isin(rows.loc[is_out, "code"])).any():
        table.notes.append(
            Fact(
                "these units are not in service, and are left out: "
                f"{listed(names[is_out].unique())}"
            )
        )
    said = (names + " " + rows["type"].fillna("")).str.contains(r"(?i)\b(?:reserve|spare)\b")
    if (doubtful := ~is_out & said & rows["status"].isna()).any() and "basis" not in table.columns:
        table.notes.append(
            "these units answer calls, though they look like reserves: "
            f"{listed(names[doubtful].unique())}. "
            "Add a column `status` that says active or reserve"
        )
    return rows[~is_out].copy()


def _check_rows(rows: pd.DataFrame, labels: pd.Series) -> None:
    """Raise an InputError for a missing or unknown station, a bad crew or a repeated unit."""
    if (blank := rows["site_id"].isna() & rows["station"].isna()).any():
        raise InputError(
            f"row {blank.idxmax() + 1} has no station. Give one, write `posted` for a unit that "
            "waits on the street, or remove the row."
        )
    if (unknown := rows["site_id"].isna()).any():
        name = rows.loc[unknown.idxmax(), "station"]
        raise InputError(
            f"row {unknown.idxmax() + 1} has station '{name}', which this study lacks. Write "
            f"`posted` for a unit with no station. {suggest_choice(name, list(labels.index))}"
        )
    if (bad := rows["crew"].notna() & ~rows["people"].between(0, 99)).any():
        raise InputError(
            f"row {bad.idxmax() + 1} has crew '{rows.loc[bad.idxmax(), 'crew']}'. Give the number "
            "of people, or leave it blank."
        )
    first = rows.groupby("code")[["site_id", "type"]].transform("first")
    differs = (rows["site_id"] != first["site_id"]) | (
        rows["type"].notna() & (match_code(rows["type"]) != match_code(first["type"]))
    )
    twice = rows["code"].duplicated() & (differs | rows[["hours", "days"]].isna().all(axis=1))
    if twice.any():
        raise InputError(
            f"row {twice.idxmax() + 1} repeats unit '{rows.loc[twice.idxmax(), 'unit']}'. Give "
            "each unit a name of its own. A further row may only state its crew at other hours or "
            "days."
        )


def _parse_cell(parse: Callable[[str], Parsed | None], cell: str, row: int) -> Parsed | None:
    """Return the parsed cell, or None if it is blank. An error names the row."""
    try:
        return None if pd.isna(cell) else parse(cell)
    except ValueError as error:
        raise InputError(f"row {row} has {error}.") from None


def _parse_turnout(text: str) -> float:
    """Return the seconds of a turnout, from a number or from minutes and seconds such as 4:30."""
    if clock := re.fullmatch(r"(\d{1,2}):([0-5]\d)", text.strip()):
        return 60 * int(clock[1]) + int(clock[2])
    number = pd.Series([re.sub(r"(?i)\s*s(ec(ond)?s?)?$", "", text)], dtype=str)
    if not 10 <= (seconds := parse_numbers(number, large=True)[0]) <= 3600:  # less is minutes
        raise ValueError(f"turnout_s '{text}'. Give seconds, from 10 to 3600, or leave it blank")
    return float(seconds)


def _parse_chance(text: str) -> float:
    """Return a chance from 0 to 1, from text such as 0.3 or 30%."""
    number = parse_numbers(pd.Series([text.replace("%", "")], dtype=str))[0]
    if not 0 <= (chance := number / 100 if "%" in text else number) <= 1:
        raise ValueError(f"no_answer '{text}'. Write 0.3 or 30%, or leave it blank")
    return float(chance)


def _hour_of_day(hour: str, minute: str | None, half: str | None) -> float:
    """Return a clock time as hours after midnight, such as 19.5 for 7:30pm."""
    whole = int(hour)
    if half in ("am", "pm"):
        whole = whole % 12 + (12 if half == "pm" else 0)
    return whole + int(minute or 0) / 60


def crew_table(behaviour: Behaviour, stations: pd.DataFrame) -> pd.DataFrame:
    """Return each station's crew in each part of the week, as the replay takes it.

    The figures are of the station's first unit of the main type, with what the fleet file states.

    Args:
        behaviour: The fitted behaviour.
        stations: All stations, indexed by site id, with `name`.
    """
    rows, crews, main_type = [], behaviour.crews, behaviour.main_type
    units = sorted(behaviour.all_units, key=lambda unit: (unit.type == main_type, -unit.bias_s))
    for site_id, unit in sorted(
        {u.site_id: u for u in units if u.site_id != POSTED}.items(),
        key=lambda item: (item[0] < 0, abs(item[0])),
    ):
        week = behaviour.week_in_seconds(unit)
        for period in CrewPeriod:
            hours, days = crews.times_of(period)
            figures = week[slots_of(hours, days)].mean(axis=0)
            rows.append(
                [
                    stations.loc[site_id, "name"],
                    unit.agency,
                    hours_text(hours),
                    f"{days[0]}-{days[-1]}" if days else "",
                    crews.of(unit).runs[period],
                    round(figures[TURNOUT]),
                    round(figures[CREW], 1),
                    round(figures[NO_ANSWER], 3),
                ]
            )
    columns = ["station", "agency", "hours", "days", "runs", "turnout_s", "crew", "no_answer"]
    return pd.DataFrame(rows, columns=columns)
