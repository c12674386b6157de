"""Find a place as people type it: a station, district, street, crossroads, address or position."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.inputs.addresses.columns import Locate
from pipeline.inputs.addresses.parsing import StreetIndex, parse_addresses, street_name

_MOST_FOUND, _LONGEST_TEXT = 8, 200
_POSITION = r"\(?\s*(-?\d\d?\.\d+)\s*[,;\s]\s*(-?\d{1,3}\.\d+)\s*\)?"


@dataclass(frozen=True)
class FoundPlace:
    """A place that fits what was typed. Its shapes are in the study's CRS.

    Attributes:
        name: Its name, as the study spells it.
        kind: What it is, such as "street" or "district", with any caution.
        point: A point on it or in it. For a street or a district, that is on a road.
        shape: The whole street or district, or else the point again.
    """

    name: str
    kind: str
    point: shapely.Point
    shape: shapely.Geometry


@dataclass(frozen=True)
class PlaceSearch:
    """Searches one study's places.

    Attributes:
        edges: The road network's edges, with `name` and their shapes.
        area: The study area.
        districts: The districts, with `name`.
        stations: Today's stations, with `name`.
        locate: Finds house numbers and crossroads.
    """

    edges: gpd.GeoDataFrame
    area: shapely.Geometry
    districts: gpd.GeoDataFrame
    stations: gpd.GeoDataFrame
    locate: Locate

    def find(self, text: str) -> list[FoundPlace]:
        """Return the places that some text could mean, the likeliest first."""
        if not (text := " ".join(text.split())[:_LONGEST_TEXT]):
            return []
        if position := re.fullmatch(_POSITION, text):
            point = self._projected(float(position[2]), float(position[1]))
            is_placed = np.isfinite(point.bounds).all()
            return [FoundPlace(text, "latitude and longitude", point, point)] if is_placed else []
        return list(islice(self._matches(text), _MOST_FOUND))

    def _matches(self, text: str) -> Iterator[FoundPlace]:
        label = re.sub(r"(?i)^(fire )?station\b(?=.*\d)", "", text)  # its name may lack the word
        for row in self.stations[_has_words(self.stations["name"], label)].itertuples():
            yield FoundPlace(row.name, "station", row.geometry, row.geometry)
        for row in self.districts[_has_words(self.districts["name"], text)].itertuples():
            yield FoundPlace(row.name, "district", self._on_a_road(row.geometry), row.geometry)
        index, kind = self._index, "street"
        typed = pd.Series([text], dtype=str)
        parsed = next(parse_addresses(typed, index.is_known).itertuples())
        names = [text]
        if not index.is_known(text) and (pd.notna(parsed.number) or len(parsed.streets) > 1):
            is_house = pd.notna(parsed.number)
            if pd.notna((match := self.locate(typed).iloc[0])["lon"]):
                point = self._projected(match["lon"], match["lat"])
                yield FoundPlace(text, "address" if is_house else "crossroads", point, point)
                return
            names = list(parsed.streets)
            kind += f"; the study cannot place that {'number' if is_house else 'crossroads'}"
        numbers = [n for name in names for n in index.find(name, any_type=False).streets]
        numbers = numbers or [n for name in names for n in index.find(name, any_type=True).streets]
        if not numbers and (stem := street_name(text).stem):
            numbers = np.flatnonzero(_has_words(pd.Series(index.names, dtype=str), stem)).tolist()
        for street in dict.fromkeys(numbers):
            yield self._street(street, kind)

    def _street(self, number: int, kind: str) -> FoundPlace:
        """Return a street, with a point amid the part of it that lies in the study area."""
        lines = self._named.geometry[self._street_of == number]
        inside = lines[lines.intersects(self.area)]
        part = shapely.multilinestrings((inside if len(inside) else lines).to_numpy())
        point = shapely.get_point(shapely.shortest_line(part, part.centroid), 0)
        whole = shapely.multilinestrings(lines.to_numpy())
        return FoundPlace(self._index.names[number], kind, point, whole)

    def _on_a_road(self, district: shapely.Geometry) -> shapely.Point:
        middle = district.representative_point()
        nearest = self.edges.geometry.iloc[self.edges.sindex.nearest(middle)[1, 0]]
        return shapely.get_point(shapely.shortest_line(nearest, middle), 0)

    def _projected(self, lon: float, lat: float) -> shapely.Point:
        return gpd.points_from_xy([lon], [lat], crs=4326).to_crs(self.edges.crs)[0]

    @cached_property
    def _named(self) -> gpd.GeoDataFrame:
        return self.edges[self.edges["name"].notna()]

    @cached_property
    def _index(self) -> StreetIndex:
        return StreetIndex(self._named["name"].unique())

    @cached_property
    def _street_of(self) -> pd.Series:
        names = self._named["name"]
        return names.map({name: self._index.number_of(name) for name in names.unique()})


def _has_words(names: pd.Series, text: str) -> pd.Series:
    """Mark the names in which each typed word begins a word. A number must be there whole."""
    fits = pd.Series(bool(words := re.findall(r"[^\W_]+", text.casefold())), names.index)
    for word in words:
        pattern = rf"(?<!\d)0*{word}(?!\d)" if word.isdigit() else rf"\b{word}"
        fits &= names.fillna("").str.casefold().map(re.compile(pattern).search).notna()
    return fits
