"""Read and write tables as plain NumPy arrays, without pandas or GDAL.

Some stages would otherwise spend most of their time importing those two libraries.
"""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.files import atomic, reading_stored


def read_columns(path: Path, layer: str, kinds: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    """Read columns from a layer of a GeoPackage that firesite wrote.

    Args:
        path: The GeoPackage.
        layer: The layer's name.
        kinds: The NumPy dtype of each column to read, by name. The columns must have no blanks.

    Returns:
        One array for each column, by name, in the layer's row order.
    """
    # A GeoPackage is an SQLite file.
    with reading_stored(path), closing(sqlite3.connect(path)) as database:
        rows = database.execute(f"SELECT {', '.join(kinds)} FROM {layer} ORDER BY fid")
        table = np.fromiter(rows, dtype=list(kinds.items()))
    return {name: table[name].copy() for name in kinds}


def count_rows(path: Path, layer: str, having_any: list[str]) -> int:
    """Count the rows of a GeoPackage layer that have a value in any of some columns.

    Args:
        path: A GeoPackage that firesite wrote.
        layer: The layer's name.
        having_any: The columns, of which at least one must not be NULL.
    """
    filled = " OR ".join(f"{name} IS NOT NULL" for name in having_any)
    with reading_stored(path), closing(sqlite3.connect(path)) as database:
        return int(database.execute(f"SELECT COUNT(*) FROM {layer} WHERE {filled}").fetchone()[0])


def write_columns(columns: Mapping[str, NDArray[Any]], path: Path) -> None:
    """Write arrays as a Parquet file, atomically.

    Args:
        columns: Equally long numeric arrays, by column name.
        path: The file to write.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    def as_arrow(values: NDArray[Any]) -> pa.Array:  # `pa.array` would import pandas
        buffer = pa.py_buffer(np.ascontiguousarray(values))
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])

    table = pa.Table.from_arrays(list(map(as_arrow, columns.values())), list(columns))
    ids = [name for name in columns if name.endswith("_id")]
    with atomic(path) as draft:
        pq.write_table(table, draft, use_dictionary=ids)  # only ids repeat
