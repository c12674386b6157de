"""Name the columns of a file that look useful and were not read."""

from collections.abc import Iterable

from pipeline.reading import headers
from pipeline.reading.table import Table

_MEANINGS = (
    *(headers.TIME, headers.ARRIVAL, headers.RESPONSE_DURATION, headers.TRAVEL_DURATION),
    *(headers.EN_ROUTE, headers.SECONDS, headers.TRUCK_COUNT, headers.STATION),
    *(
        headers.STATUS,
        headers.COST,
        headers.POSITION,
        *(axis for pair in headers.AXES for axis in pair),
    ),
)
# A date, a time of day, or a pair of coordinates.
_VALUES = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d|\d\.\d{3,}[ ,;]+-?\d+\.\d{3}"


def unused_columns(table: Table, used: Iterable[object]) -> list[str]:
    """Return the filled columns that look like a time, status, cost, count or position.

    Args:
        table: The file's rows.
        used: The values of the settings that were read, each a column's name or a list of names.
    """
    names = {name for value in used for name in (value if isinstance(value, list) else [value])}
    cells = {c: table.sample(c, 300).dropna() for c in table.columns if c not in names}
    read = [table.sample(name, 300).dropna() for name in names if name in table.columns]
    return [
        column
        for column, filled in cells.items()
        if len(filled)
        and not (column.endswith((".type", ".crs")) or any(map(filled.equals, read)))
        and (
            any(meaning(column) for meaning in _MEANINGS)
            or filled.str.contains(_VALUES).mean() > 0.5
        )
    ]
