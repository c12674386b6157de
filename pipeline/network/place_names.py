"""Name places so that they can be driven to: by their crossroads, or by district and position."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.geometry import containing, coordinates

_AT_THE_CROSSROADS_M, _ON_THE_STREET_M, _NEAR_A_STREET_M, _MOST_ALONG_M = 60, 100, 400, 1000
_COMPASS = np.array(
    ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"]
)
_COMPASS_WORD = r"(?i)\b(?:north|south|east|west|[nsew])\b\.?"


@dataclass(frozen=True)
class Streets:
    """The named streets at ground level.

    Attributes:
        points: A row for each street at each of its nodes, with `node_id`, `name`, `x` and `y`.
    """

    points: pd.DataFrame

    @classmethod
    def of(cls, nodes: gpd.GeoDataFrame, edges: pd.DataFrame) -> Self:
        """Take them from a network's nodes and edges. Bridges and motorways are left out."""
        on_ground = edges[~edges["structure"] & ~edges["road_class"].isin(["motorway", "ramp"])]
        ends = [on_ground[[end, "name"]].rename(columns={end: "node_id"}) for end in "uv"]
        points = pd.concat(ends).dropna().drop_duplicates(ignore_index=True)
        x, y = coordinates(nodes)[points["node_id"]].T
        return cls(points.assign(x=x, y=y))

    @cached_property
    def crossroads(self) -> pd.DataFrame:
        """A row for each street `name` and `other` street that meet, with `x` and `y`."""
        # North Oak Street does not cross South Oak Street, but runs on as it.
        stem = self.points["name"].str.replace(_COMPASS_WORD, "", regex=True).str.strip()
        points = self.points.assign(stem=stem)
        others = points[["node_id", "name", "stem"]].rename(columns={"name": "other"})
        pairs = points.merge(others, on="node_id", suffixes=("", "_other"))
        pairs = pairs[pairs["stem"] != pairs["stem_other"]]
        return pairs[["name", "other", "x", "y"]].reset_index(drop=True)

    def nearest_two(self, xy: Floats) -> pd.Series:
        """Return names such as "Oak Street & Mill Lane", or NaN with no street within 400 m."""
        names = pd.Series(index=range(len(xy)), dtype=str)
        if self.points.empty:
            return names
        metres, row = self._tree.query(xy, k=12, distance_upper_bound=_NEAR_A_STREET_M)
        close = np.isfinite(metres)
        nearby = pd.DataFrame(
            {"place": np.nonzero(close)[0], "name": self.points["name"].to_numpy()[row[close]]}
        )
        two = nearby.drop_duplicates().groupby("place").head(2)
        return names.fillna(two.groupby("place")["name"].agg(" & ".join))

    def street_at(self, xy: Floats) -> pd.Series:
        """Return the name of the street that each point is on, or NaN if it is on none."""
        if self.points.empty:
            return pd.Series(index=range(len(xy)), dtype=str)
        metres, row = self._tree.query(xy)
        names = pd.Series(self.points["name"].to_numpy()[row], dtype=str)
        return names.where(metres <= _ON_THE_STREET_M)

    def directions(self, xy: Floats) -> pd.Series:
        """Place each point by the nearest crossroads on its own street, or NaN if it has none.

        The words are "Oak Street & Mill Lane" at the crossroads, and otherwise such as "Oak
        Street, 250 m north of Mill Lane".
        """
        street, crossroads = self.street_at(xy), self.crossroads
        if crossroads.empty:
            return street.where(np.zeros(len(xy), dtype=bool))
        # A third coordinate sets each street far from the others, so one search serves them all.
        codes, names = pd.factorize(crossroads["name"])
        apart_m, corners = 10 * _MOST_ALONG_M, crossroads[["x", "y"]].to_numpy()
        tree = KDTree(np.column_stack([corners, apart_m * codes]))
        metres, row = tree.query(np.column_stack([xy, apart_m * names.get_indexer(street)]))
        east, north = (xy - corners[row]).T
        bearing = _COMPASS[np.rint(np.arctan2(east, north) / (np.pi / 4)).astype(int) % 8]
        other = crossroads["other"].to_numpy()[row]
        distance = pd.Series(np.rint(metres / 10).astype(int) * 10).astype(str)
        along = street + ", " + distance + " m " + bearing + " of " + other
        words = along.mask(metres <= _AT_THE_CROSSROADS_M, street + " & " + other)
        return words.where(metres <= _MOST_ALONG_M)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points[["x", "y"]].to_numpy())


def site_names(sites: gpd.GeoDataFrame, streets: Streets, districts: gpd.GeoDataFrame) -> pd.Series:
    """Return a name for each site, which is the one in the user's file if there is one.

    A new site is otherwise placed by a crossroads. Failing that, it has its street or number, its
    district or nearest station, and its latitude and longitude.

    Args:
        sites: The sites, with `site_id`, `existing` and `name`, indexed from 0.
        streets: The named streets.
        districts: The districts, with `name`. There may be none.
    """
    xy, number, existing = coordinates(sites), sites["site_id"].astype(str), sites["existing"]
    is_number = sites["name"].str.fullmatch(r"\d+", na=False)
    names = sites["name"].mask(is_number, "Station " + sites["name"])
    # Stored fleet files refer to unnamed stations by these names, so the rule must stay as it is.
    stations = names.fillna(streets.nearest_two(xy)).fillna("Station at site " + number)[existing]

    area = " in " + district_names(sites, districts)
    if len(stations):
        nearest = KDTree(xy[existing]).query(xy)[1]
        area = area.fillna(" near " + pd.Series(stations.to_numpy()[nearest], dtype=str))
    street = streets.street_at(xy).fillna("Site " + number)
    by_position = street + area.fillna("") + " (" + positions(sites) + ")"
    return names.fillna(stations).fillna(streets.directions(xy)).fillna(by_position)


def whereabouts(
    places: gpd.GeoDataFrame, streets: Streets, districts: gpd.GeoDataFrame
) -> pd.Series:
    """Say where places are, as in "at Oak Street & Mill Lane, in Bayview (37.7301, -122.3902)".

    Whatever a place's `name` says already is left out, so the text may be empty.
    """
    names = places["name"].to_numpy(str)

    def unsaid(parts: pd.Series) -> pd.Series:
        parts = parts.set_axis(places.index).fillna("")
        return parts.where(np.strings.find(names, parts.to_numpy(str)) < 0)

    corner = "at " + unsaid(streets.directions(coordinates(places)))
    district = "in " + unsaid(district_names(places, districts))
    area = (corner + ", " + district).fillna(corner).fillna(district)
    position = unsaid(positions(places))
    return (area + " (" + position + ")").fillna("at " + position).fillna("")


def district_names(places: gpd.GeoDataFrame, districts: gpd.GeoDataFrame) -> pd.Series:
    """Return the name of each point's district, or NaN if it is in none."""
    if districts.empty:
        return pd.Series(index=places.index, dtype=str)
    names = np.array([*districts["name"], None], dtype=object)
    district = containing(districts.geometry, coordinates(places))
    return pd.Series(names[district], places.index, dtype=str)


def positions(places: gpd.GeoDataFrame) -> pd.Series:
    """Return each point as "37.7301, -122.3902", which is how a phone's map takes it."""
    wgs84 = places.geometry.to_crs(4326)
    return (wgs84.y.map("{:.4f}".format) + ", " + wgs84.x.map("{:.4f}".format)).astype(str)
