"""Read files of stations, sites and points of interest, and tell which stations are in service."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.addresses.columns import Locate
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.cells import as_code, meant
from pipeline.inputs.headers import HeaderPattern, normalize_header
from pipeline.inputs.positions import Box, read_positions
from pipeline.inputs.records import Records, pick, start_records, unused_columns
from pipeline.inputs.settings import PointSource, SiteSource, StationSource
from pipeline.inputs.tables import Table, errors_naming_file, open_table
from pipeline.inputs.times import parse_times
from pipeline.messages import Fact, Note, listed
from pipeline.settings import suggest_choice

MODEL_STATUSES = ["required", "forbidden", "free"]
_STATUS_HEADER = HeaderPattern(
    "stat sts stage phase etat estado situacao zustand", "status statut lifecycle 状态 상태"
)
_REMARK_HEADER = HeaderPattern(
    "type class state use", "name label note comment remark descr categor condition"
)
# These patterns are matched against words as `_words` gives them.
_IN_SERVICE = (
    r"active|activ[oa]|actif|aktiv|open(ed)?|ouverte?|operati(onal|ng)|in (service|use|operation)"
    r"|en service|in betrieb|exist(s|ing)?|current"
    r"|在用|运营|正常|운영"
)
_STAFFING = (
    r"a|act|ok|staffed|manned|career|volunteer|vol|paid|combination|combo|(full|part|whole) ?time"
    r"|retained|(paid )?on call|day crewed|permanent|owned|leased|main|headquarters|hq"
    r"|built|completed?|constructed|occupied|online|y|yes|true"
)
_TO_COME = (
    r"proposed|planned|planning|future|potential|unbuilt|(under|in) (construction|design)"
    r"|projete?e?|geplant|规划|在建|拟建|예정"
)
_NOT_IN_SERVICE = (
    r"closed|inactive|inactiv[oa]|inactif|inaktiv|out of (service|use)|oos|retired|decommissioned"
    r"|deactivated|demolished|razed|abandoned|disused|defunct|vacant|vacated|former"
    r"|sold|removed|deleted|cancell?ed|fermee?|geschlossen|stillgelegt|cerrad[oa]|停用|撤销|폐쇄"
    rf"|{_TO_COME}"
)
# In a name or a note, only these words count.
_PLAIN_REMARK = (
    r"closed|inactive|out of service|decommissioned|demolished|proposed|planned|future"
    r"|under construction"
)
_NEGATION = r"(not?|non)( yet| longer)? ?"
_FILLER = (
    r"\b(\d+|is|fire|station|site|facility|permanently|currently|since|for|as of|flag|yn|ind"
    r"|status)\b|\b(in|on)(?= \d)"
)
_YES, _NO = (
    ("y", "yes", "t", "true", "1", "x", "oui", "ja", "si"),
    ("n", "no", "f", "false", "0", "non", "nein"),
)
_MOST_NAMED = 4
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


def out_of_service(
    table: Table,
    source: StationSource,
    names: pd.Series,
    is_open: pd.Series,
    with_proposed: bool = False,
) -> pd.Series:
    """Return whether a status, a flag or a remark says that each row answers no calls today.

    Args:
        table: The file's rows.
        source: Its settings. A status that `where` lists is one that the user wants.
        names: What to call each row in a question.
        is_open: Marks the rows that neither the filter nor a date has ruled out.
        with_proposed: Whether a station that is yet to be built counts as answering.

    Raises:
        AmbiguousInputError: A status might mean either, and `in_service` does not say which.
    """
    stated = {key.casefold(): value for key, value in (source.in_service or {}).items()}
    chosen_by_user = {table.find(name) for name in source.where or {}}
    is_out, doubts = pd.Series(False, table.frame.index), []
    for column in (column for column in table.columns if column not in chosen_by_user):
        cells = table.text(column)[is_open]
        for value, meaning in _meanings(column, cells):
            if with_proposed and re.search(rf"(^| )({_TO_COME})( |$)", _words(value)):
                continue
            serves = stated.get(value.casefold(), meaning)
            has_value = (cells == value).reindex(is_out.index, fill_value=False)
            if serves is None:
                doubts.append((column, value, has_value))
            elif not serves:
                is_out |= has_value
    for column, value, has_value in doubts:
        if (has_value & ~is_out).any():
            standing = int((is_open & ~is_out).sum())
            raise _question(column, value, names[has_value & ~is_out], standing, source)
    return is_out


def _meanings(column: str, cells: pd.Series) -> Iterator[tuple[str, bool | None]]:
    """Yield each value that bears on service, and whether its stations serve; None for doubt."""
    values, flag = cells.dropna().unique(), _says_in_service(column)
    is_status = _STATUS_HEADER(column)
    if flag is not None and all(value.lower() in (*_YES, *_NO) for value in values):
        yield from ((value, (value.lower() in _YES) == flag) for value in values)
    elif is_status or (flag is not None and not cells.str.contains(r"\d", na=False).any()):
        meanings = {value: _says_in_service(value) for value in values}
        # Where no status says "open", the one that most stations have must mean that.
        counts = cells.value_counts()
        usual = [] if any(meanings.values()) else list(counts.index[counts > len(cells) / 2])
        for value, serves in meanings.items():
            is_usual = value in usual and value.lower() not in _NO
            is_working = is_usual or _is_of_a_working_station(value)
            yield value, True if serves is None and is_working else serves
    elif _REMARK_HEADER(column):
        for value in values:
            if any(
                re.fullmatch(_PLAIN_REMARK, _words(p)) for p in re.split(r"[()\[\]]| - ", value)
            ):
                yield value, False
            elif re.search(rf"\b({_PLAIN_REMARK}|former)\b", _words(value)):
                yield value, None


def _words(text: str) -> str:
    return " ".join(re.sub(_FILLER, " ", normalize_header(text)).split())


def _says_in_service(text: str) -> bool | None:
    """Return what a status or a flag's name says as a whole, or None if it is not known."""
    words = _words(text)
    for pattern, serves in ((_IN_SERVICE, True), (_NOT_IN_SERVICE, False)):
        if re.fullmatch(rf"({pattern})( ({pattern}))*", words):
            return serves
        if re.fullmatch(rf"{_NEGATION}({pattern})", words):
            return not serves
    return None


def _is_of_a_working_station(status: str) -> bool:
    """Return whether a status is one of the model's, or says only how a station is staffed."""
    word = rf"({_STAFFING}|{_IN_SERVICE})"
    is_models = meant(status.lower().strip(" .!"), MODEL_STATUSES) is not None
    return is_models or bool(re.fullmatch(rf"{word}( {word})*", _words(status)))


def _question(
    column: str, value: str, names: pd.Series, standing: int, source: StationSource
) -> AmbiguousInputError:
    readings = [
        Reading(
            meaning,
            {"in_service": (source.in_service or {}) | {value: serves}},
            [f"{name} {verb}" for name in names[:_MOST_NAMED]],
            {"stations today": str(standing if serves else standing - len(names))},
        )
        for serves, meaning, verb in (
            (True, "they answer calls today", "is in service"),
            (False, "they answer no calls today", "is left out"),
        )
    ]
    asks = f"Do the stations whose {column} is '{value}' answer calls today?"
    return AmbiguousInputError(ReadingQuestion(asks, readings))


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
                Note(f"there is no position for {listed(names[:8])}, and so it is left out.")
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
