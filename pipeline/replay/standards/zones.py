"""Find the zone of each call, for the standards that differ from one zone to another."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.gis.geometry import METRES_A_MILE, containing
from pipeline.replay.routes import Router

REMOTE = "remote"


@dataclass(frozen=True)
class Zones:
    """The study's zones.

    Attributes:
        areas: Polygons with a `name`: the user's own, or those by the density of people.
        stations: Today's stations.
        router: The source of road distances from them.
        remote_miles: A place this far from every station by road is remote, whatever its polygon.
            It is None if no standard names that zone, or if the polygons have one of that name.
    """

    areas: gpd.GeoDataFrame
    stations: gpd.GeoDataFrame
    router: Router
    remote_miles: float | None

    def at(self, xy: Floats) -> pd.Series:
        """Return the name of the zone at each position, or no text, shape (points,)."""
        names = np.append(self.areas["name"].to_numpy(object), "")[
            containing(self.areas.geometry, xy)
        ]
        if self.remote_miles and len(self.stations):
            names[
                self.router.road_metres(self.stations, xy) >= self.remote_miles * METRES_A_MILE
            ] = REMOTE
        return pd.Series(names, dtype=str)
