"""Choose the candidate station sites, keep their numbers, and record why others are excluded.

The sites on offer change with the roads, the stations and the spacing. A study's site_numbers.json
lists every site that it has ever had. A place keeps its number, and no number is given twice.

A "corner" is any node on the chosen classes of road, whether or not it is a junction. The table
`edge_ends` has two rows for each edge: its attributes, with the `node_id` of either end.
"""

from collections.abc import Collection
from itertools import count
from pathlib import Path
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pydantic import ValidationError
from pyproj import CRS
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InputError, check_limit
from pipeline.geometry import coordinates
from pipeline.inputs.roads.ways import NO_CLASS, OSM_CLASSES
from pipeline.inputs.settings import ROAD_CLASSES
from pipeline.messages import Note
from pipeline.network.graph import OFF_ROAD_M, snap
from pipeline.network.place_names import Streets, site_names
from pipeline.network.settings import CandidateSettings
from pipeline.settings import suggest_choice
from pipeline.stored import Stored

SITE_NUMBERS_FORMAT = 1
_SAME_PLACE_M = 1.0
_SITE_COLUMNS = ["existing", "name", "node_id", "road_m", "station_cost", "max_trucks", "status"]
_MAX_SITES_NAMED = 5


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


def choose_sites(
    study: dict[str, gpd.GeoDataFrame],
    nodes: gpd.GeoDataFrame,
    edges: pd.DataFrame,
    settings: CandidateSettings,
    max_snap_m: float,
    numbers: SiteNumbers | None = None,
) -> dict[str, gpd.GeoDataFrame]:
    """Choose the sites at which the model may place a station.

    The sites are today's stations, then the sites that the user listed, then the corners that no
    rule excludes, thinned to `settings.spacing_m`.

    Args:
        study: The layers area, stations, listed_sites, pois, exclusions and districts, in the
            network's CRS.
        nodes: The network's nodes.
        edges: The network's edges. Their geometry is not needed.
        settings: The classes of road to build on, the buffer around stations and the spacing.
        max_snap_m: The farthest that a station or listed site may be from a street, in metres.
        numbers: The numbers that the study's sites have had. Without them, they count from 0.

    Returns:
        Three layers by name. `sites` has a row for each `site_id`, `excluded` has every other
        corner with its `reason`, and `buffers` has the polygons of the exclusion zones.

    Raises:
        InputError: A road class is unknown, a site is too far from a street, or there are no sites
            or too many.
    """
    edge_ends = pd.concat([edges.rename(columns={end: "node_id"}) for end in "uv"])
    corners = _ranked_corners(nodes, edge_ends, settings.road_classes)
    zones = _exclusion_zones(study, settings)
    reason = _exclusion_reasons(corners, edge_ends, zones, study["area"].geometry.iloc[0])
    eligible = np.flatnonzero(reason.isna())
    spaced = thin(coordinates(corners.iloc[eligible]), settings.spacing_m)
    reason.iloc[eligible[~spaced]] = "too close to another site"

    listed = [
        _snap_sites(study[layer], nodes, max_snap_m).assign(existing=layer == "stations")
        for layer in ("stations", "listed_sites")
    ]
    offered = corners[reason.isna()].sort_values("node_id").assign(existing=False, road_m=0.0)
    sites = pd.concat([*(places for places in listed if len(places)), offered], ignore_index=True)
    if sites.empty:
        raise InputError(
            f"No site is left on offer ({reason.value_counts().to_dict()}). Add to "
            "candidates.road_classes, shrink the buffers, or list sites in inputs.sites."
        )
    check_limit("sites", len(sites), "Raise candidates.spacing_m.")
    ids = sites.reindex(columns=["id"])["id"].astype(str).mask(sites["existing"])
    sites = sites.reindex(columns=[*_SITE_COLUMNS, "geometry"])
    sites = sites.astype({"name": str, "status": str, "station_cost": float, "max_trucks": float})
    site_ids = numbers.numbers_of(sites, set(ids.dropna())) if numbers else np.arange(len(sites))
    sites.insert(0, "site_id", site_ids)
    # Parcels are often named by their neighbourhood or street, and only their ids tell them apart.
    needs_id = ids.notna() & (sites["name"].isna() | sites["name"].duplicated(keep=False))
    sites["name"] = site_names(sites, Streets.of(nodes, edges), study["districts"])
    sites["name"] = sites["name"].mask(needs_id, sites["name"] + " (" + ids + ")")
    sites["part"] = nodes["part"].to_numpy()[sites["node_id"]]
    sites.loc[sole_stations(sites) & sites["status"].isna(), "status"] = "required"
    excluded = corners.assign(reason=reason).dropna(subset="reason").sort_values("node_id")
    buffers = zones.assign(geometry=shapely.buffer(zones.geometry.to_numpy(), zones["buffer_m"]))
    return {
        "sites": sites,
        "excluded": excluded[["node_id", "reason", "geometry"]],
        "buffers": buffers,
    }


def sparse_road_note(sites: pd.DataFrame) -> Note | None:
    """Return a warning that names the sites far from any street, or None if there are none.

    Args:
        sites: Sites with a `name` and `road_m`, the distance in metres to the nearest street node.
    """
    if (far := _far_from_roads(sites)).empty:
        return None
    named = [
        f"{site.name} ({site.road_m:,.0f} m)" for site in far.head(_MAX_SITES_NAMED).itertuples()
    ]
    more = f" and {len(far) - _MAX_SITES_NAMED} more" if len(far) > _MAX_SITES_NAMED else ""
    return Note(
        f"The road map is too sparse to judge {', '.join(named)}{more}: each is over "
        f"{OFF_ROAD_M} m from its nearest street, and its routes begin there.",
        "Give fuller roads, or check the positions.",
    )


def kept_station_notes(sites: pd.DataFrame, roadless_nodes: pd.Series) -> list[str]:
    """Return a warning for each station that is kept because no other could serve its area.

    Args:
        sites: The `sites` layer from `choose_sites`.
        roadless_nodes: The ids of the nodes that were added for stations with no road near them.
    """
    kept = sites[sole_stations(sites) & (sites["status"] == "required")]
    return [
        f"{site.name} has no road near it, so it is kept as it is, outside the choice. Check its "
        "position, or give fuller roads."
        if site.node_id in roadless_nodes.to_numpy()
        else f"{site.name} is the only station on roads that join no others, so it is kept. A "
        "`status` of free in the stations file would let it move."
        for site in kept.itertuples()
    ]


def _far_from_roads(sites: pd.DataFrame) -> pd.DataFrame:
    """Return the sites so far from a street that the layer must lack theirs, farthest first."""
    far = sites[sites["road_m"] > OFF_ROAD_M]
    return far.sort_values("road_m", ascending=False, kind="stable")


def sole_stations(sites: pd.DataFrame) -> pd.Series:
    """Return whether each site is the only existing station on a part other than the main one."""
    stations = sites["existing"].groupby(sites["part"]).transform("sum")
    return sites["existing"] & (stations == 1) & (sites["part"] > 0)


def _ranked_corners(
    nodes: gpd.GeoDataFrame, edge_ends: pd.DataFrame, classes: list[str]
) -> gpd.GeoDataFrame:
    """Return the nodes on the chosen classes of road, in order of preference.

    Crossroads come first, then three-way junctions, then the rest. Ties go to the higher class.
    """
    wanted = [name.lower() for name in classes]
    source_classes = sorted(edge_ends["source_class"].dropna().unique())
    for name in wanted:
        if name not in (*ROAD_CLASSES, *OSM_CLASSES, *source_classes):
            choices = list(dict.fromkeys([*ROAD_CLASSES, *source_classes]))
            raise InputError(
                f"candidates.road_classes: no class '{name}'. {suggest_choice(name, choices)}"
            )
    unclassed = [NO_CLASS] if wanted else []
    chosen = edge_ends["road_class"].isin(wanted) | edge_ends["source_class"].isin(
        wanted + unclassed
    )
    rank = edge_ends["road_class"].map(
        {name: position for position, name in enumerate(ROAD_CLASSES)}
    )
    best_rank = (
        rank[chosen.to_numpy()]
        .groupby(edge_ends.loc[chosen.to_numpy(), "node_id"].to_numpy())
        .min()
    )
    corners = nodes.iloc[best_rank.index]
    x, y = coordinates(corners).T
    order = np.lexsort((y, x, best_rank.to_numpy(), -corners["roads"].clip(2, 4).to_numpy()))
    return corners.iloc[order].reset_index(drop=True)


def _exclusion_zones(
    study: dict[str, gpd.GeoDataFrame], settings: CandidateSettings
) -> gpd.GeoDataFrame:
    """Return the shapes that exclude new sites, each with its `reason` and `buffer_m`."""
    pois = study["pois"]
    zones = [
        study["stations"].assign(reason="near a station", buffer_m=settings.station_buffer_m),
        pois.assign(reason="near a point of interest: " + pois["input"].astype(str)),
        study["exclusions"].assign(reason="in an exclusion zone", buffer_m=0.0),
    ]
    joined = pd.concat([zone[["reason", "buffer_m", "geometry"]] for zone in zones])
    joined = joined.astype({"buffer_m": float, "reason": str})
    return joined[(joined["buffer_m"] > 0) | (joined.area > 0)].reset_index(drop=True)


def _exclusion_reasons(
    corners: gpd.GeoDataFrame,
    edge_ends: pd.DataFrame,
    zones: gpd.GeoDataFrame,
    area: shapely.Geometry,
) -> pd.Series:
    """Return why each corner cannot be a site, or NaN where it can."""
    reason = pd.Series(index=corners.index, dtype=str)
    zone, corner = corners.sindex.query(zones.geometry, "dwithin", distance=zones["buffer_m"])
    corner, first = np.unique(corner, return_index=True)
    reason.iloc[corner] = zones["reason"].to_numpy()[zone[first]]
    for why, roads in (
        ("on a bridge or in a tunnel", edge_ends["structure"]),
        ("on a motorway or ramp", edge_ends["road_class"].isin(["motorway", "ramp"])),
    ):
        reason[corners["node_id"].isin(edge_ends.loc[roads.to_numpy(bool), "node_id"])] = why
    shapely.prepare(area)
    reason[~shapely.intersects(area, corners.geometry.to_numpy())] = "outside the study area"
    return reason


def thin(xy: Floats, spacing: float) -> Bools:
    """Return which points to keep so that no two are nearer than `spacing`, shape (points,).

    Points are taken in order, so an earlier one is kept in preference to a later one.
    """
    tree, keep = KDTree(xy), np.zeros(len(xy), dtype=bool)
    undecided = np.ones(len(xy) + 1, dtype=bool)
    point = 0
    while (point := point + int(undecided[point:].argmax())) < len(xy):
        keep[point], undecided[point] = True, False
        undecided[tree.query_ball_point(xy[point], max(spacing - 1e-6, 0))] = False
    return keep


def _snap_sites(
    places: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, max_snap_m: float
) -> gpd.GeoDataFrame:
    """Add each place's `node_id` and `road_m`, and refuse a place too far from a street."""
    snapped = places.join(snap(coordinates(places), nodes))
    if len(far := snapped[snapped["road_m"] > max_snap_m]):
        first = far.iloc[0]
        raise InputError(
            f"The site in row {first['row']} ({first['name']}) is {first['road_m']:,.0f} m from "
            "the nearest street. Correct its position, leave it out with `where_not`, give fuller "
            "roads, or raise network.max_snap_m."
        )
    return snapped
