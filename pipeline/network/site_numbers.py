"""Keep each site's number for good, so that a saved scenario or plan never means another place.

The sites on offer change with the roads, the stations and the spacing. A study's site_numbers.json
lists every site that it has ever had. A place keeps its number, and no number is given twice.
"""

from collections.abc import Collection
from itertools import count
from pathlib import Path
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from pydantic import ValidationError
from pyproj import CRS
from scipy.spatial import KDTree

from pipeline.arrays import Ints
from pipeline.errors import InputError
from pipeline.gis.geometry import coordinates
from pipeline.stored import Stored

SITE_NUMBERS_FORMAT = 1
_SAME_PLACE_M = 1.0


class SiteNumbers(Stored):
    """The content of site_numbers.json.

    Attributes:
        sites: The longitude, latitude and latest name of each site, by its number.
    """

    format_version: int
    sites: dict[int, tuple[float, float, str]]

    @classmethod
    def open(cls, path: Path) -> Self:
        """Read the file, or begin afresh if the study has none yet.

        Raises:
            InputError: The file is damaged, or is of a newer firesite.
        """
        if not path.exists():
            return cls(format_version=SITE_NUMBERS_FORMAT, sites={})
        try:
            numbers = cls.model_validate_json(path.read_bytes())
        except ValidationError:
            raise InputError(
                f"{path} is damaged. Restore it with `git checkout {path.name}`. If you delete it, "
                "the sites are numbered afresh, and a scenario's `site` may mean another place."
            ) from None
        if numbers.format_version > SITE_NUMBERS_FORMAT:
            raise InputError(f"{path} is of a newer firesite. Upgrade to open it.")
        return numbers

    def layer(self, crs: CRS) -> gpd.GeoDataFrame:
        """Return the sites as points in this CRS with `site_id` and `name`, indexed by site id."""
        rows = pd.DataFrame(self.sites.values(), list(self.sites), ["x", "y", "name"])
        points = gpd.points_from_xy(rows["x"], rows["y"], crs=4326)
        columns = {"site_id": rows.index.astype(int), "name": rows["name"].astype(str)}
        return gpd.GeoDataFrame(columns, geometry=points).to_crs(crs)

    def numbers_of(self, places: gpd.GeoDataFrame, reserved: Collection[str] = ()) -> Ints:
        """Return the number of each place: the one that it has had, or else one never used.

        Args:
            places: The places, in a metric CRS.
            reserved: The user's own ids for sites, which a later number must not be taken for.
        """
        if not self.sites:
            return np.arange(len(places))
        known = self.layer(places.crs)
        known = known[np.isfinite(coordinates(known)).all(axis=1)]
        nearby = KDTree(coordinates(known)).query_ball_point(coordinates(places), _SAME_PLACE_M)
        unused = (number for number in count(max(self.sites) + 1) if str(number) not in reserved)
        known_numbers, numbers = known.index.tolist(), dict[int, None]()
        for rows in nearby:  # two sites may share one place
            free = [known_numbers[row] for row in rows if known_numbers[row] not in numbers]
            numbers[min(free) if free else next(unused)] = None
        return np.array(list(numbers), dtype=int)

    def with_sites(self, sites: gpd.GeoDataFrame) -> Self:
        """Return these numbers with those of some sites, which have `site_id` and `name`."""
        points, known = sites.geometry.to_crs(4326), dict(self.sites)
        for number, name, x, y in zip(
            sites["site_id"], sites["name"], points.x, points.y, strict=True
        ):
            first_x, first_y, _ = known.get(number, (round(x, 7), round(y, 7), name))
            known[number] = (first_x, first_y, name)
        return type(self)(format_version=SITE_NUMBERS_FORMAT, sites=dict(sorted(known.items())))
