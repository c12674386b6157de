"""Read the model's input tables from plain CSV or Parquet files, for `firesite solve`."""

from pathlib import Path

import pandas as pd

from pipeline.encoding import to_utf8
from pipeline.errors import InputError
from pipeline.inputs.cells import as_text, decimal_mark, parse_amounts
from pipeline.inputs.text_files import OVERFLOW, read_delimited
from pipeline.model.plan import integer_ids_if_lossless
from pipeline.uncertainty import STATISTICS

_NUMERIC_COLUMNS = (*STATISTICS, "demand", "minutes", "late", "station_cost", "max_trucks", "year")


def read_plain_table(folder: Path, name: str) -> pd.DataFrame:
    """Read one of the model's tables from NAME.csv or NAME.parquet.

    Args:
        folder: The folder of the tables.
        name: The table's name, such as "sites", "demand" or "travel".

    Returns:
        The table. A CSV file's headers are put in lower case, with underscores for spaces.

    Raises:
        InputError: The folder has neither file or both, or the file cannot be read.
    """
    paths = [path for kind in ("csv", "parquet") if (path := folder / f"{name}.{kind}").is_file()]
    if len(paths) != 1:
        raise InputError(f"{folder} needs exactly one of {name}.csv and {name}.parquet.")
    try:
        table = pd.read_parquet(paths[0]) if paths[0].suffix == ".parquet" else _read_csv(paths[0])
    except ValueError as error:
        raise InputError(f"{paths[0]} cannot be read: {error}") from None
    return table


def _read_csv(path: Path) -> pd.DataFrame:
    """Read a CSV file, detecting its encoding, delimiter and decimal mark.

    A cell of a numeric column that is not a number is kept as text, so that the model's checks can
    report it.
    """
    cells = read_delimited(to_utf8(path.read_bytes(), None)[0])
    cells = cells[(cells.apply(lambda column: column.str.strip()) != "").any(axis=1)]
    if OVERFLOW in cells and (too_long := (cells[OVERFLOW] != "").to_numpy()).any():
        raise InputError(
            f"row {too_long.argmax() + 1} has more cells than the header; quote commas."
        )
    table, mark = {}, decimal_mark(cells.head(5000).stack().astype(str).str.strip())
    for header in cells.columns.drop(OVERFLOW, errors="ignore"):
        column = "_".join(header.lower().split())
        if column.endswith("_id"):  # NA is a fair name for a site
            ids = cells[header].str.strip()
            table[column] = integer_ids_if_lossless(ids.mask(ids == ""))
            continue
        table[column] = text = as_text(cells[header])
        if column in _NUMERIC_COLUMNS:
            numbers = pd.Series(parse_amounts(text, mark), text.index)
            unparsed = numbers.isna() & text.notna()
            table[column] = (
                numbers.astype(object).mask(unparsed, text) if unparsed.any() else numbers
            )
    return pd.DataFrame(table)
