"""Keep every answer of a routing service in an SQLite file, so that none is paid for twice.

The file is not a DVC output, since DVC would delete it or roll it back.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError

STORE_FORMAT = 1
_SCHEMA = """CREATE TABLE IF NOT EXISTS answers (
    provider TEXT NOT NULL, edition INTEGER NOT NULL, period TEXT NOT NULL,
    destination INTEGER NOT NULL, origin INTEGER NOT NULL, seconds REAL, snap_m REAL NOT NULL,
    PRIMARY KEY (provider, edition, period, destination, origin)) WITHOUT ROWID"""


def place_keys(lon: Floats, lat: Floats) -> Ints:
    """Encode each WGS84 position as one integer, to a millionth of a degree.

    The key is (lon + 180) * 10^9 + (lat + 90), with both brackets in millionths of a degree.
    """
    east, north = (np.rint(degrees * 1e6).astype(np.int64) for degrees in (lon + 180, lat + 90))
    return np.asarray(east * 10**9 + north)


def key_degrees(keys: Ints) -> Floats:
    """Decode `place_keys` into rows of (lon, lat), shape (places, 2)."""
    return np.column_stack([keys // 10**9 / 1e6 - 180, keys % 10**9 / 1e6 - 90])


def _connect(path: Path) -> sqlite3.Connection:
    """Open or create a store. Raise InputError if it is damaged or of a newer format."""
    path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path, timeout=60)
    try:
        (version,) = database.execute("PRAGMA user_version").fetchone()
    except sqlite3.DatabaseError as error:
        database.close()
        raise InputError(
            f"{path} cannot be read ({error}). Restore it, or move it away to start anew."
        ) from None
    if version > STORE_FORMAT:
        database.close()
        raise InputError(f"{path} was written by a newer firesite. Upgrade to use it.")
    if version < STORE_FORMAT:
        database.execute(_SCHEMA)
        database.execute(f"PRAGMA user_version = {STORE_FORMAT}")
    return database


def merge_stores(sources: list[Path], target: Path) -> None:
    """Copy into one store the answers that it lacks from others.

    Args:
        sources: The stores to copy from. Those that do not exist are skipped.
        target: The store to add to, which is created if need be.

    Raises:
        InputError: A store is damaged, or was written by a newer firesite.
    """
    with closing(_connect(target)) as database:
        for source in filter(Path.is_file, sources):
            _connect(source).close()  # refuses a damaged or newer one
            database.execute("ATTACH ? AS source", (str(source),))
            with database:
                database.execute("INSERT OR IGNORE INTO answers SELECT * FROM source.answers")
            database.execute("DETACH source")


class Store:
    """The stored answers of one provider, for one period and one travel.edition."""

    def __init__(self, path: Path, provider: str, edition: int, period: str) -> None:
        self._scope = (provider, edition, period)
        self._database = _connect(path)

    def answers(self) -> pd.DataFrame:
        """Return a table of origin, destination, seconds (NaN for no route) and snap_m."""
        query = (
            "SELECT origin, destination, seconds, snap_m FROM answers "
            "WHERE provider = ? AND edition = ? AND period = ?"
        )
        dtypes = {"origin": "int64", "destination": "int64", "seconds": float, "snap_m": float}
        return pd.read_sql_query(query, self._database, params=self._scope, dtype=dtypes)

    def keep(self, origins: Ints, destinations: Ints, seconds: Floats, snap_m: Floats) -> None:
        """Commit a block of answers. `seconds` and `snap_m` have shape (origins, destinations)."""
        columns = np.broadcast_arrays(destinations[None, :], origins[:, None], seconds, snap_m)
        rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
        with self._database:  # SQLite stores NaN as NULL
            self._database.executemany(
                "INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?, ?, ?, ?)",
                ((*self._scope, *row) for row in rows),
            )

    def close(self) -> None:
        """Release the file. Every answer was committed as it came."""
        self._database.close()
