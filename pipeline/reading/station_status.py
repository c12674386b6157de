"""Tell which rows of a stations file answer calls today, from their statuses and flags."""

import re
from collections.abc import Iterator

import pandas as pd

from pipeline.reading.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.reading.headers import HeaderPattern, normalize_header
from pipeline.reading.settings import StationSource
from pipeline.reading.spelling import meant
from pipeline.reading.table import Table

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
