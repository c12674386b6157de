"""Match a study's addresses against its address points and roads, after any corrections."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyproj

from pipeline.addresses.matching import Gazetteer
from pipeline.addresses.reference import SPAN_COLUMNS, read_points, read_streets
from pipeline.errors import InputError
from pipeline.network.sources import road_extent
from pipeline.reading.cells import parse_coordinates
from pipeline.reading.positions import median_position, read_positions
from pipeline.reading.settings import AddressSource, RoadSource, Source
from pipeline.reading.table import errors_naming_file, open_table


@dataclass(frozen=True)
class Locator:
    """Finds the positions of addresses. Its files are read only once there is one to find.

    Attributes:
        roads: The road file, whose names and ranges are used.
        points: A file of address points, which come first.
        corrections: A file with each wrong `address`, and its `correction` or its position.
    """

    roads: RoadSource | None
    points: AddressSource | None = None
    corrections: Source | None = None

    def __call__(self, addresses: pd.Series) -> pd.DataFrame:
        """Return each address's `lon` and `lat`, its `street`, and how it was matched.

        The result has the addresses' index. Where there is no position, `match` says why.
        """
        codes, distinct = pd.factorize(addresses)
        typed = pd.Series(distinct, dtype=str)
        fixes = self._corrections.reindex(_plain(typed)).reset_index(drop=True)
        found = self._match(fixes["correction"].fillna(typed).astype(str))
        found.loc[fixes["correction"].notna() & found["lon"].notna(), "match"] = "corrected address"
        is_given = fixes["lon"].notna()
        found.loc[is_given, ["lon", "lat"]] = fixes.loc[is_given, ["lon", "lat"]]
        found.loc[is_given, ["match", "street"]] = "corrected position", ""
        return found.iloc[codes].set_axis(addresses.index)

    def _match(self, addresses: pd.Series) -> pd.DataFrame:
        found = self._gazetteer.match(addresses)
        to_degrees = pyproj.Transformer.from_crs(self._crs, 4326, always_xy=True)
        degrees = np.array(to_degrees.transform(found["x"].tolist(), found["y"].tolist()))
        lon, lat = np.where(np.isfinite(degrees), degrees, np.nan).round(6)
        return found[["street", "match"]].assign(lon=lon, lat=lat)

    @cached_property
    def _crs(self) -> pyproj.CRS:
        return _local_crs(self.roads, self.points)

    @cached_property
    def _gazetteer(self) -> Gazetteer:
        nothing = pd.DataFrame(columns=SPAN_COLUMNS)
        streets = read_streets(self.roads, self._crs) if self.roads else (nothing, nothing)
        points = read_points(self.points, self._crs) if self.points else nothing
        return Gazetteer.of(*streets, points)

    @cached_property
    def _corrections(self) -> pd.DataFrame:
        """The `correction`, `lon` and `lat` for each address as `_plain` writes it."""
        if self.corrections is None:
            return pd.DataFrame({"correction": pd.Series(dtype=str), "lon": np.nan, "lat": np.nan})
        with errors_naming_file(self.corrections.path):
            table = open_table(self.corrections)
            names = {
                key: table.misspelt(key)
                for key in ("address", "correction", "longitude", "latitude")
            }
            if not names["address"] or not (
                names["correction"] or (names["longitude"] and names["latitude"])
            ):
                raise InputError(
                    "it needs the column address, and either correction or longitude and latitude. "
                    f"It has {', '.join(table.columns)}."
                )
            blank = pd.Series(index=table.frame.index, dtype=str)
            cells = pd.DataFrame({key: table.text(c) if c else blank for key, c in names.items()})
            fixes = cells[["correction"]].assign(
                lon=parse_coordinates(cells["longitude"]), lat=parse_coordinates(cells["latitude"])
            )
            is_position = (fixes["lon"].abs() <= 180) & (fixes["lat"].abs() <= 90)
            if (bad := cells[["longitude", "latitude"]].notna().any(axis=1) & ~is_position).any():
                raise InputError(
                    f"row {bad.idxmax() + 1} needs both a longitude and a latitude, in degrees."
                )
            fixes = fixes.assign(key=_plain(cells["address"])).dropna(subset="key")
            fixes = fixes.dropna(subset=["correction", "lon"], how="all").drop_duplicates()
            if (twice := fixes["key"].duplicated()).any():
                raise InputError(
                    f"row {twice.idxmax() + 1} corrects an earlier row's address in another way. "
                    "Remove one."
                )
        return fixes.set_index("key")


def _plain(addresses: pd.Series) -> pd.Series:
    words = addresses.str.normalize("NFKC").str.casefold().str.replace(r"[\s.,]+", " ", regex=True)
    return words.str.strip()


def _local_crs(roads: RoadSource | None, points: AddressSource | None) -> pyproj.CRS:
    """Return a CRS in metres that is centred on the reference."""
    if roads:
        west, south, east, north = road_extent(roads)
        lon, lat = (west + east) / 2, (south + north) / 2
    else:
        assert points is not None
        with errors_naming_file(points.path):
            positions = read_positions(open_table(points), points, None)
        lon, lat = median_position(positions.lon, positions.lat)
    return pyproj.CRS(proj="tmerc", lon_0=(lon + 180) % 360 - 180, lat_0=lat, datum="WGS84")
