"""Find the time zone in which some places lie."""

import geopandas as gpd
import tzfpy

from pipeline.arrays import Floats
from pipeline.reading.positions import WGS84, median_position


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
