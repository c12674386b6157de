"""Parse dates and times, as dispatch systems export them, into the study's local time."""

from dataclasses import dataclass
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import tzfpy

from pipeline.arrays import Bools, Floats
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.cells import extract, normalize_ascii, parse_numbers, to_floats
from pipeline.inputs.positions import WGS84, median_position

_MONTH_NAMES = (
    "jan(?:uary|uar|v|vier)?|ene(?:ro)?|jän(?:ner)?",
    "feb(?:ruary|ruar|rero)?|f[ée]v(?:r|rier)?",
    "mar(?:ch|s|zo)?|märz?|mrz",
    "apr(?:il)?|avr(?:il)?|abr(?:il)?",
    "may|mai|mayo",
    "jun(?:e|i|io)?|juin",
    "jul(?:y|i|io)?|juil(?:l|let)?",
    "aug(?:ust)?|ao[uû]t|ago(?:sto)?",
    "sep(?:t|tember|tembre|tiembre)?",
    "o[ck]t(?:ober|obre|ubre)?",
    "nov(?:ember|embre|iembre)?",
    "d[eé][cz](?:ember|embre)?|dic(?:iembre)?",
)
_HALF_DAY = r"[ap]\.? ?m\.?|上午|下午|凌晨|晚上|오전|오후"
_CLOCK = (
    rf"(?P<lead>{_HALF_DAY})?\s*(?P<hour>\d{{1,2}})"
    r"(?:\s*[:h.时点時시]\s*(?P<minute>\d{1,2})?[分분]?(?:[:.]?\s*(?P<second>\d{1,2})[秒초]?)?"
    r"(?:[.,:]\d+)?|(?P<packed>\d\d(?:\d\d)?))?"
    rf"\s*(?P<half>{_HALF_DAY})?\s*(?:uhr|hrs?|h)?\s*"
    r"(?P<zone>z|utc|gmt|[ecmp][sd]t|ces?t|bst|[kj]st)?\s*"
    r"(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?(?:\[.*\])?"
)
_FIELD = r"@?\d{1,4}"
_BETWEEN = r"(?:st|nd|rd|th|er)?(?:[-/.,年月년월\s]|\bde\b)+"
_DATE_TIME = (
    rf"^(?:[a-zé]+\.?,?\s+)?(?P<a>{_FIELD})(?P<mark>{_BETWEEN})(?P<b>{_FIELD}){_BETWEEN}"
    rf"(?P<c>\d{{1,4}})[日일.]?(?:(?:[t\s,:_-]|at|à|um|日)+{_CLOCK})?$"
)
# CST is left out: it means both Chicago and Beijing, and is then read as the file's own zone.
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "kst": 9, "jst": 9},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_FIRST_FIELD = {"dmy": "day", "mdy": "month", "ymd": "year"}
_EXCEL_EPOCH_DAYS = 25569
DAY_S = 86_400


def zone_at(lon: Floats, lat: Floats) -> str:
    """Return the time zone in the middle of some points, in degrees. Some may be NaN."""
    middle_lon, middle_lat = median_position(lon, lat)
    return str(tzfpy.get_tz((middle_lon + 180) % 360 - 180, middle_lat) or "UTC")


def zone_of(stated: str, places: gpd.GeoDataFrame) -> str:
    """Return the setting study.timezone or, if that is "auto", the zone of a layer of the study."""
    if stated != "auto":
        return stated
    points = places.centroid.to_crs(WGS84)
    return zone_at(points.x.to_numpy(), points.y.to_numpy())


class DateOrderError(AmbiguousInputError):
    """No date shows whether its day or its month comes first."""


@dataclass(frozen=True)
class Times:
    """A column of times on the study's wall clock.

    Attributes:
        local: The times, with no zone attached. NaT where a row has no readable time.
        has_clock: Whether each row gave a time of day as well as a date, shape (rows,).
        order: "dmy" or "mdy" if the order of day and month had to be settled, and otherwise None.
        marked: Whether any value stated its time zone.
    """

    local: pd.Series
    has_clock: Bools
    order: str | None
    marked: bool


def parse_times(
    text: pd.Series,
    order: str = "auto",
    source_zone: str | None = None,
    zone: str = "UTC",
    ignore_marks: bool = False,
) -> Times:
    """Parse a column of dates or times: written ones, Excel serial numbers or epoch times.

    Args:
        text: The cells.
        order: "dmy", "mdy" or "ymd", or "auto" to infer it from the values.
        source_zone: The zone of times that state none. If None, they are in `zone` already.
        zone: The time zone to give the results in.
        ignore_marks: Whether to ignore any zone or offset that a value states.

    Raises:
        AmbiguousInputError: The order of day, month and year is mixed, or cannot be inferred.
    """
    if (plain := _iso_seconds(text)) is not None:
        unmarked, known = np.full(len(text), np.nan), np.isfinite(plain)
        local = _wall_clock(plain, unmarked, known, source_zone, zone).set_axis(text.index)
        return Times(local, known, None, marked=False)
    text = normalize_ascii(text).str.lower()
    if text.str.startswith("/date(").any():
        text = text.str.replace(r"^/date\((-?\d+).*", r"\1", regex=True)
    text = text.str.replace(
        r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0$|$|[t ])", r"\1-\2-\3 ", regex=True
    )
    text = _with_year_last_unpacked(text)
    seconds, offset, has_clock = _from_numbers(text)
    written = np.isnan(seconds) & text.notna().to_numpy()
    detected_order = None
    if written.any():
        parts = extract(_number_months(text[written].str.strip()), _DATE_TIME)
        days, detected_order = _days_since_epoch(parts, text[written], order)
        clock = _clock_seconds(parts)
        has_clock[written] = (parts["hour"] != "").to_numpy()
        seconds[written] = days * DAY_S + np.where(has_clock[written], clock, 0)
        offset[written] = _offset_seconds(parts)
    seconds = np.where((seconds > -2.3e9) & (seconds < 7e9), np.round(seconds), np.nan)
    if not (seconds % DAY_S > 0).any() and (
        np.isnan(offset).all() or pd.Series(seconds).nunique() > 1
    ):
        has_clock[:] = False  # all at midnight: dates that were stored as times
    if ignore_marks:
        offset[:] = np.nan
    local = _wall_clock(seconds, offset, has_clock, source_zone, zone).set_axis(text.index)
    return Times(local, has_clock, detected_order, bool((np.isfinite(offset) & has_clock).any()))


def parse_clock(text: pd.Series) -> Floats:
    """Parse times such as 08:15, 8:15 PM, 815, 081500 or Excel's 0.34375 into seconds of day."""
    text = (
        normalize_ascii(text)
        .str.lower()
        .str.replace(r"^(1899|1900|1970)-\d\d-\d\d[t ]", "", regex=True)
    )
    numbers = parse_numbers(text)
    if np.isfinite(numbers).sum() <= text.notna().sum() / 2 or (numbers[numbers > 1] % 1).any():
        return _clock_seconds(extract(text, f"^{_CLOCK}$"))
    largest = np.nanmax(numbers)
    if largest < 1:
        return np.round(numbers * DAY_S)
    packed = numbers * (10_000 if largest <= 24 else 100 if largest <= 2400 else 1)
    hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
    valid = (hours <= 24) & (minutes < 60) & (seconds < 60) & (packed >= 0)
    return np.where(valid, hours * 3600 + minutes * 60 + seconds, np.nan)


def with_clock(dates: Times, clock: Floats, source_zone: str | None, zone: str) -> Times:
    """Combine dates from one column with times of day, in seconds, from another."""
    midnight = (dates.local.dt.normalize() - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    known, unmarked = np.isfinite(clock), np.full(len(clock), np.nan)
    local = _wall_clock(midnight + np.nan_to_num(clock), unmarked, known, source_zone, zone)
    return Times(local.set_axis(dates.local.index), known, dates.order, marked=False)


def elapsed_s(start: pd.Series, end: pd.Series, zone: str) -> Floats:
    """Return the seconds that pass between times on a zone's wall clock, shape (times,).

    Where the clocks go back, a time in the repeated hour is the one that gives the shortest wait.
    """
    gap: Floats = (end - start).dt.total_seconds().to_numpy(copy=True)

    def offset_s(times: pd.Series, is_summer: bool) -> Floats:
        zoned = times.dt.tz_localize(zone, np.full(len(times), is_summer), "NaT")
        return np.asarray((times - zoned.dt.tz_convert(None)).dt.total_seconds())

    day = start.dt.normalize()
    days = pd.Series(day.dropna().unique())
    around = [offset_s(days + pd.Timedelta(hours=hours), True) for hours in (-12, 60)]
    if (near := day.isin(days[around[0] != around[1]]).to_numpy()).any():
        shifts = [
            offset_s(end[near], after) - offset_s(start[near], before)
            for before, after in product((True, False), repeat=2)
        ]
        waits = gap[near] - np.array(shifts)
        shortest = np.where(waits >= 0, waits, np.inf).min(axis=0)
        gap[near] = np.where(np.isfinite(shortest), shortest, gap[near])
    return gap


def _with_year_last_unpacked(text: pd.Series) -> pd.Series:
    """Write a column such as NFIRS's 013120231236 as 01/31/2023 12:36."""
    if not (sample := text.dropna().head(500)).str.fullmatch(r"\d{7,8}|\d{11,14}").all():
        return text
    pattern = r"^(\d?\d)([0-3]\d)((?:19|20)\d\d)(\d{4}|\d{6}|)$"
    # A time such as 201912011930 fits too, but begins with its year.
    is_year_first = sample.str.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d\d{4,6}").all()
    if sample.empty or is_year_first or sample.str.fullmatch(pattern).mean() < 0.9:
        return text
    return text.str.replace(pattern, r"\1/\2/\3 \4", regex=True)


def _iso_seconds(text: pd.Series) -> Floats | None:
    """Return epoch seconds if every cell is like 2024-01-31 15:30:00, and otherwise None.

    This is a fast path for the commonest form.
    """
    if not (text.str.len().fillna(19) == 19).all():
        return None
    try:
        stamps = pa.array(text, pa.large_string()).cast(pa.timestamp("s"))
    except pa.ArrowInvalid:
        return None
    seconds: Floats = stamps.cast(pa.int64()).to_numpy(zero_copy_only=False).astype(float)
    usual = not ((seconds < -2.2e9) | (seconds >= 7e9)).any() and (seconds % DAY_S > 0).any()
    return seconds if usual else None


def _from_numbers(text: pd.Series) -> tuple[Floats, Floats, Bools]:
    """Parse Excel serials, epoch times (which are UTC) and 202004071530 with or without seconds.

    Returns the seconds since 1970, the UTC offset in seconds (NaN if unknown), and which cells were
    read.
    """
    numbers = to_floats(text.str.replace(",", "."))
    excel = (numbers > 20_000) & (numbers < 80_000)
    seconds = np.where(excel, (numbers - _EXCEL_EPOCH_DAYS) * DAY_S, np.nan)
    offset = np.full(len(text), np.nan)
    for scale in (1, 1e3, 1e6, 1e9):
        epoch = (numbers > 3e8 * scale) & (numbers < 4e9 * scale)
        seconds[epoch], offset[epoch] = numbers[epoch] / scale, 0
    packed = np.where((numbers > 1.9e11) & (numbers < 2.1e11), numbers * 100, numbers)
    if (rows := (packed > 1.9e13) & (packed < 2.1e13)).any():
        digits = packed[rows].astype(np.int64).astype(str)
        stamps = pd.to_datetime(digits, format="%Y%m%d%H%M%S", errors="coerce")
        seconds[rows] = (stamps - pd.Timestamp(0)).total_seconds()
    return seconds, offset, np.isfinite(seconds)


def _number_months(text: pd.Series) -> pd.Series:
    """Replace month names with marked numbers, so that '7 Apr 2020' becomes '7 @4 2020'."""
    if not text.str.contains("[a-zéûä]{3}").any():
        return text
    for number, names in enumerate(_MONTH_NAMES, 1):
        text = text.str.replace(
            rf"(^|[^a-z])(?:{names})([^a-zéûä])", rf"\1 @{number} \2", regex=True
        )
    # The form of Unix `date`: Tue Apr 7 15:30:00 2020.
    return text.str.replace(r"(@\d+ +\d+) ([\d:]+.*) (\d{4})$", r"\1 \3 \2", regex=True).str.strip()


def _digits(part: pd.Series) -> Floats:
    """Convert one field of a date, which has digits or is empty, to numbers."""
    cells = pa.array(part, pa.large_string())
    numbers = pc.cast(pc.if_else(pc.ascii_is_decimal(cells), cells, None), pa.float64())
    return np.array(numbers.to_numpy(zero_copy_only=False))


def _days_since_epoch(
    parts: pd.DataFrame, text: pd.Series, order: str
) -> tuple[Floats, str | None]:
    """Return each date as days since 1970 (NaN if invalid), and any day-month order settled."""
    a, b, c = (_digits(parts[name].str.removeprefix("@")) for name in "abc")
    named_first, named_second = (
        parts[name].str.startswith("@", na=False).to_numpy() for name in "ab"
    )
    year_first = (a > 31) | parts["mark"].str.contains("[年년]", na=False).to_numpy()
    year_first |= (order == "ymd") & (c <= 31) & ~named_first
    ambiguous = np.isfinite(a) & ~(year_first | named_first | named_second)
    detected_order = None
    if ambiguous.any():
        dotted = parts["mark"][ambiguous].str.startswith(".").all()
        fields = np.stack([a, b, c])[:, ambiguous]
        detected_order = (
            order
            if order in ("dmy", "mdy")
            else _detect_date_order(fields, text[ambiguous], dotted)
        )
    month_first = named_first | (ambiguous & (detected_order == "mdy"))
    year, day = np.where(year_first, a, c), np.where(year_first, c, np.where(month_first, b, a))
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    month = np.where(month_first, a, b)
    valid = (year >= 1900) & (year < 2200) & (month < 100) & (day < 100)
    codes, distinct = pd.factorize(np.where(valid, year * 10_000 + month * 100 + day, 0))
    dates = pd.to_datetime(distinct.astype(int).astype(str), format="%Y%m%d", errors="coerce")
    return (dates - pd.Timestamp(0)).days.to_numpy(float)[codes], detected_order


def _detect_date_order(fields: Floats, text: pd.Series, dotted: bool) -> str:
    """Return "dmy" or "mdy" from the dates' three fields as written, shape (3, dates)."""
    a, b, c = fields
    day_first, month_first = (a > 12) & (b <= 12), (b > 12) & (a <= 12)
    if (c <= 31).all() and not month_first.any() and len(set(a)) < len(set(c)):
        asks = f"'{text.iloc[0]}' could begin or end with its year. Which comes first?"
        orders = ["ymd", "dmy"] if day_first.any() else ["ymd", "dmy", "mdy"]
        raise AmbiguousInputError(_order_question(asks, text, orders))
    if min(day_first.sum(), month_first.sum()) > 0.01 * max(day_first.sum(), month_first.sum()):
        asks = (
            f"the dates mix day first ('{text[day_first].iloc[0]}') and month first "
            f"('{text[month_first].iloc[0]}'), so it is best to export them again in one form. "
            "If you cannot, which comes first?"
        )
        raise AmbiguousInputError(_order_question(asks, text, ["dmy", "mdy"]))
    if month_first.sum() > day_first.sum():
        return "mdy"
    # No country writes the month first with dots.
    if day_first.any() or dotted or (a == b).all():
        return "dmy"
    telling = pd.concat([text[a != b], text[a == b]])
    asks = (
        f"'{telling.iloc[0]}' could be either of two dates. Does the day or the month come first?"
    )
    raise DateOrderError(_order_question(asks, telling, ["dmy", "mdy"]))


def _order_question(asks: str, text: pd.Series, orders: list[str]) -> ReadingQuestion:
    """Return a question that shows what some dates are in each of these orders."""
    readings, text = [], text.reset_index(drop=True)
    for order in orders:
        days = parse_times(text, order, ignore_marks=True).local.dt.normalize()
        shown = days.dropna().drop_duplicates().head(3)
        leads_to = span_of(days)
        if unread := days.isna().sum():
            leads_to["rows left out"] = f"{unread:,}"
        samples = [f"{text[row]} is {day.day} {day:%B %Y}" for row, day in shown.items()]
        meaning = f"the {_FIRST_FIELD[order]} comes first"
        readings.append(Reading(meaning, {"date_order": order}, samples, leads_to))
    return ReadingQuestion(asks, readings)


def span_of(times: pd.Series) -> dict[str, str]:
    """Return the first and last date of some times, as the figures of a reading."""
    if times.isna().all():
        return {"dates": "none"}
    return {"first date": f"{times.min():%Y-%m-%d}", "last date": f"{times.max():%Y-%m-%d}"}


def _clock_seconds(parts: pd.DataFrame) -> Floats:
    """Return the seconds after midnight from the groups of `_CLOCK`, or NaN if they are invalid."""
    packed = parts["packed"].fillna("")
    hour = _digits(parts["hour"])
    minute = np.nan_to_num(_digits(parts["minute"] + packed.str[:2]))
    second = np.nan_to_num(_digits(parts["second"] + packed.str[2:]))
    half = (parts["lead"] + parts["half"]).fillna("")
    afternoon = half.str.contains("p|下午|晚上|오후").to_numpy()
    hour = np.where((half != "") & (hour <= 12), hour % 12 + 12 * afternoon, hour)
    total = hour * 3600 + minute * 60 + second
    return np.where((total <= DAY_S) & (minute < 60) & (second <= 60), total, np.nan)


def _offset_seconds(parts: pd.DataFrame) -> Floats:
    """Return the UTC offset in seconds that each time states, or NaN if it states none."""
    size = _digits(parts["zone_hours"]) + np.nan_to_num(_digits(parts["zone_minutes"])) / 60
    named = parts["zone"].map(_ZONE_HOURS).to_numpy(float)
    return 3600 * np.where(np.isnan(size), named, np.where(parts["sign"] == "-", -size, size))


def _wall_clock(
    seconds: Floats, offset: Floats, has_clock: Bools, source_zone: str | None, zone: str
) -> pd.Series:
    """Convert seconds since 1970, as the file's clock shows them, to local times in `zone`."""

    def stamps(values: Floats) -> pd.Series:
        whole = np.where(np.isnan(values), np.iinfo(np.int64).min, values).astype(np.int64)
        return pd.Series(whole.view("datetime64[s]"))

    local, marked = stamps(seconds), np.isfinite(offset) & has_clock
    if source_zone not in (None, zone):
        # A time in the hour that is skipped moves forward; one in the repeated hour is the first.
        zoned = local.dt.tz_localize(source_zone, np.ones(len(local), bool), "shift_forward")
        local = local.mask(has_clock, zoned.dt.tz_convert(zone).dt.tz_localize(None))
    if marked.any():
        utc = stamps(seconds - offset).dt.tz_localize("UTC")
        local = local.mask(marked, utc.dt.tz_convert(zone).dt.tz_localize(None))
    return local
