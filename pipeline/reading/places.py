"""Read files of stations, candidate sites and points of interest."""

import re

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Fact, listed
from pipeline.reading import headers
from pipeline.reading.addresses import Locate
from pipeline.reading.cells import as_code
from pipeline.reading.positions import Box, read_positions
from pipeline.reading.records import Records, pick, start_records
from pipeline.reading.settings import PointSource, SiteSource, StationSource
from pipeline.reading.spelling import meant
from pipeline.reading.station_status import MODEL_STATUSES, out_of_service
from pipeline.reading.table import Table, errors_naming_file, open_table
from pipeline.reading.times import parse_times
from pipeline.reading.unused import unused_columns
from pipeline.settings import suggest_choice

NOT_IN_SERVICE = "not in service today"
_LOOK_ALIKES = {
    "station_cost": headers.COST,
    "max_trucks": headers.HeaderPattern("capacity bays trucks", "maxtruck maxunit maxvehicle"),
}
_STATION_HEADERS = {
    "agency": r"agency( name)?",
    "opened": r"((date|year) )?(opened|opening)( (on|date|year))?|(date open|open date)",
    "closed": r"((date|year) )?(closed|closing|closure|decommissioned|retired)( (on|date|year))?"
    r"|(close|end) date|date (de )?(fin|fermeture)",
}


def read_places(
    source: PointSource,
    near: Box | None = None,
    locate: Locate | None = None,
    with_proposed: bool = False,
) -> Records:
    """Read a file that has a row for each place.

    Args:
        source: The file, and the settings for reading it.
        near: The extent of the study's other layers in degrees, if known. It helps to detect
            swapped coordinates.
        locate: Finds the positions of the rows that have only an address.
        with_proposed: Whether a station that is yet to be built counts, as it does in a layout.

    Returns:
        The places, each with `row`, `lon`, `lat`, `name`, `id`, `station_cost`, `max_trucks` and
        `status`. Stations also have `agency`, `opened` and `closed`. Values that the file does not
        give are missing.

    Raises:
        InputError: The file cannot be read, has no usable row, has an invalid cost, capacity or
            date, or has a status that leaves in doubt whether a station is in service.
    """
    with errors_naming_file(source.path):
        table = open_table(source)
        positions = read_positions(table, source, near, locate)
        labels = [column for column in table.columns if column not in positions.column_names]
        stations = [
            column
            for column in labels
            if headers.STATION(column) and "cost" not in headers.normalize_header(column)
        ]
        names = [column for column in labels if headers.NAME(column)]
        codes = [
            column
            for column in labels
            if headers.normalize_header(column) in ("id", "no", "number", "code", "ref")
        ]
        names.sort(
            key=lambda column: (
                column not in stations,
                headers.NOT_A_NAME(column),
                len(headers.normalize_header(column).split()),
            )
        )
        chosen = {
            "name": pick(table, getattr(source, "name", None), "name", names + stations),
            "id": pick(table, getattr(source, "id", None), "id", stations + codes),
        }
        blank = pd.Series(index=table.frame.index, dtype=str)
        columns = {key: _labels(table, name) if name else blank for key, name in chosen.items()}
        if isinstance(source, StationSource):
            chosen |= _station_columns(table, source)
            columns["agency"] = table.text(chosen["agency"]) if chosen["agency"] else blank
            columns |= _station_dates(table, source, chosen, columns)
        records = start_records(table, source, positions, columns | _model_columns(table, source))
        if isinstance(source, StationSource):
            _reject_those_not_in_service(records, table, source, with_proposed)
        unplaced = records.kept[records.kept["lon"].isna()]
        if isinstance(source, SiteSource) and 0 < len(unplaced) < len(records.kept):
            names = unplaced["name"].fillna("row " + unplaced["row"].astype(str))
            records.faults.append(
                f"there is no position for {listed(names[:8])}, and so it is left out"
            )
        records.reject(records.kept["lon"].isna(), "no position")
        records.require_some("Run `firesite inspect --as stations` and check the columns it chose.")
    records.settings |= {key: name for key, name in chosen.items() if name}
    if isinstance(source, SiteSource):
        of_the_model = [table.find(key) for key in (*_LOOK_ALIKES, "status")]
        records.unused = unused_columns(table, [*records.settings.values(), *of_the_model])
    return records


def _labels(table: Table, column: str) -> pd.Series:
    """Return a column of names or codes. Where several rows have NA, it stands for a blank."""
    names = table.names(column)
    return names.mask(names.duplicated(keep=False) & table.text(column).isna())


def _reject_those_not_in_service(
    records: Records, table: Table, source: StationSource, with_proposed: bool
) -> None:
    """Reject the stations that are only planned, and those that closed on an unknown day.

    One with a day of closing is kept, since it answered the calls before that day.
    """
    rows, today = records.kept, pd.Timestamp.now()
    records.kept = rows = rows.assign(closed=rows["closed"].mask(rows["closed"] > today))
    is_to_come = (rows["opened"] > today) & (not with_proposed)
    is_open = (rows["closed"].isna() & ~is_to_come).reindex(table.frame.index, fill_value=False)
    names = rows["name"].fillna(rows["id"]).fillna("row " + rows["row"].astype(str))
    is_out = out_of_service(table, source, names, is_open, with_proposed)[rows.index] | is_to_come
    if is_out.any():
        note = f"these are not in service today, and are left out: {listed(names[is_out])}"
        records.notes.append(Fact(note))
    records.reject(is_out, NOT_IN_SERVICE)


def _station_columns(table: Table, source: StationSource) -> dict[str, str | None]:
    """Choose the columns that give each station's agency and dates."""
    chosen = {}
    for key, pattern in _STATION_HEADERS.items():
        given = getattr(source, key)
        guesses = [c for c in table.columns if re.fullmatch(pattern, headers.normalize_header(c))]
        if key != "agency":  # a column of yes and no is another matter
            guesses = [c for c in guesses if table.text(c).str.contains(r"\d\d", na=False).any()]
        chosen[key] = pick(table, given if isinstance(given, str) else None, key, guesses)
    return chosen


def _station_dates(
    table: Table, source: StationSource, chosen: dict[str, str | None], labels: dict[str, pd.Series]
) -> dict[str, pd.Series]:
    """Read the days on which stations opened and closed, from the file and from the settings."""
    dates = {}
    for key in ("opened", "closed"):
        column, given = chosen[key], getattr(source, key)
        text = table.text(column) if column else pd.Series(index=table.frame.index, dtype=str)
        dates[key] = _parse_days(text, key)
        for station, day in given.items() if isinstance(given, dict) else ():
            code = as_code(pd.Series([station], dtype=str))[0]
            named = (as_code(labels["id"]) == code) | (as_code(labels["name"]) == code)
            if not named.any():
                known = [*labels["id"].dropna(), *labels["name"].dropna()]
                raise InputError(
                    f"`{key}`: there is no station '{station}'. {suggest_choice(station, known)}"
                )
            given_days = _parse_days(pd.Series(day, text.index[named], dtype=str), key)
            dates[key] = given_days.combine_first(dates[key])
    if (backwards := dates["closed"] <= dates["opened"]).any():
        raise InputError(
            f"the station in row {backwards.idxmax() + 1} closed before it opened. Mend its dates."
        )
    return dates


def _parse_days(text: pd.Series, key: str) -> pd.Series:
    """Return the day in each cell. A year or a month alone stands for its first day."""
    whole = text.str.replace(r"^(\d{4})(?:\.0)?$", r"\1-01", regex=True)
    whole = whole.str.replace(r"^(\d{4}-\d\d)$", r"\1-01", regex=True)
    # A station may be older than the earliest time that a call can have.
    days = pd.to_datetime(whole, format="%Y-%m-%d", errors="coerce").astype("datetime64[s]")
    if (written := whole.notna() & days.isna()).any():
        try:
            days[written] = parse_times(whole[written]).local.dt.normalize()
        except InputError:
            raise InputError(
                f"`{key}` has dates such as '{text[written].iloc[0]}', in which the day cannot be "
                "told from the month. Write them as 2015-07-31."
            ) from None
    if (bad := text.notna() & days.isna()).any():
        raise InputError(
            f"row {bad.idxmax() + 1} has {key} '{text[bad].iloc[0]}'. Write a date as 2015-07-31, "
            "or leave it blank."
        )
    return days


def _model_columns(table: Table, source: PointSource) -> dict[str, pd.Series]:
    """Read the optional columns that the model takes for each site: cost, capacity and status."""
    columns = {key: pd.Series(np.nan, index=table.frame.index) for key in _LOOK_ALIKES}
    columns["status"] = pd.Series(index=table.frame.index, dtype=str)
    if not isinstance(source, SiteSource):
        return columns
    for key, looks_alike in _LOOK_ALIKES.items():
        if (column := table.misspelt(key)) is None:
            if alike := [
                c for c in table.columns if looks_alike(c) and table.text(c).notna().any()
            ]:
                table.notes.append(
                    f"the column {alike[0]} is not used; name it {key} if it is that"
                )
            continue
        text, columns[key] = table.text(column), pd.Series(table.amounts(column))
        if (bad := text.notna() & ~(columns[key] >= 0)).any():
            raise InputError(
                f"row {bad.idxmax() + 1} has {key} '{text[bad].iloc[0]}'. Give a number of 0 "
                "or more, or leave it blank."
            )
    if column := table.misspelt("status"):
        columns["status"] = _statuses(table, column, source)
    return columns


def _statuses(table: Table, column: str, source: SiteSource) -> pd.Series:
    """Return each row's status for the model, and name each value that is not plainly one."""
    text = table.text(column)
    typed = text[table.selected(source)].dropna().unique()
    status = {value: meant(value.lower().strip(" .!"), MODEL_STATUSES) for value in typed}
    for value, word in status.items():
        if word and word != value.lower():
            table.notes.append(f"the status '{value}' is read as {word}")
    others = [value for value, word in status.items() if word is None]
    # A station's other statuses say whether it is in service, which is another matter.
    if others and not isinstance(source, StationSource):
        table.notes.append(
            f"the status {_quoted(others)} is none of {listed(MODEL_STATUSES)}, and has no effect; "
            f"`where_not: {{{column}: [{others[0]}]}}` would leave such sites out"
        )
    return text.map(status).astype(str)


def _quoted(values: list[str]) -> str:
    return listed((f"'{value}'" for value in values[:8]), "or")
