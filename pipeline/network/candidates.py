"""Choose and name the sites on offer, and say why every other corner is left out."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.gis.geometry import coordinates
from pipeline.network.settings import ROAD_CLASSES, CandidateSettings
from pipeline.network.snapping import snap
from pipeline.network.ways import NO_CLASS, OSM_CLASSES
from pipeline.settings import nearest
from pipeline.size_limits import check_limit

_COMPASS = np.array(["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
_SITE_COLUMNS = ["existing", "name", "node_id", "road_m", "station_cost", "max_trucks", "status"]
# A real station opens onto a street, and streets have a node about every 100 m.
_FAR_FROM_ROAD_M = 150
_MAX_SITES_NAMED = 5


def site_names(
    sites: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, edge_ends: pd.DataFrame
) -> pd.Series:
    """A site's own name, else its nearest two streets, else its way from the nearest station."""
    listed_names = sites["name"].mask(
        sites["name"].str.fullmatch(r"\d+", na=False), "Station " + sites["name"]
    )
    names = listed_names.fillna(_corner_names(sites, nodes, edge_ends))
    site_id, existing = sites["site_id"].astype(str), sites["existing"].to_numpy(bool)
    names = names.mask(names.isna() & existing, "Station at site " + site_id)
    return names.fillna("Site " + site_id + _bearing_labels(sites, names[existing]))


def _corner_names(
    sites: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, edge_ends: pd.DataFrame
) -> pd.Series:
    on_ground = ~edge_ends["structure"] & ~edge_ends["road_class"].isin(["motorway", "ramp"])
    streets = edge_ends.loc[on_ground.to_numpy(), ["node_id", "name"]].dropna().drop_duplicates()
    names = pd.Series(index=sites.index, dtype=str)
    if streets.empty:
        return names
    tree = KDTree(coordinates(nodes)[streets["node_id"]])
    distance, street = tree.query(coordinates(sites), k=12, distance_upper_bound=400)
    close = np.isfinite(distance)
    nearby = pd.DataFrame(
        {"site": np.nonzero(close)[0], "name": streets["name"].to_numpy()[street[close]]}
    )
    nearest_two = nearby.drop_duplicates().groupby("site").head(2)
    return names.fillna(nearest_two.groupby("site")["name"].agg(" & ".join))


def _bearing_labels(sites: gpd.GeoDataFrame, stations: pd.Series) -> pd.Series | str:
    if stations.empty:
        return ""
    xy = coordinates(sites)
    metres, station = KDTree(xy[stations.index]).query(xy)
    east, north = (xy - xy[stations.index][station]).T
    direction = _COMPASS[np.rint(np.arctan2(east, north) / (np.pi / 4)).astype(int) % 8]
    km = pd.Series(metres / 1000).round(1).astype(str)
    return " (" + km + " km " + direction + " of " + stations.to_numpy()[station] + ")"


def choose_sites(
    study: dict[str, gpd.GeoDataFrame],
    nodes: gpd.GeoDataFrame,
    edges: pd.DataFrame,
    settings: CandidateSettings,
    max_snap_m: float,
) -> dict[str, gpd.GeoDataFrame]:
    """The layers `sites`, `excluded` and `buffers`. Today's stations are the first sites."""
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
    sites = sites.reindex(columns=[*_SITE_COLUMNS, "geometry"])
    sites = sites.astype({"name": str, "status": str, "station_cost": float, "max_trucks": float})
    sites.insert(0, "site_id", np.arange(len(sites)))
    sites["name"] = site_names(sites, nodes, edge_ends)
    sites["part"] = nodes["part"].to_numpy()[sites["node_id"]]
    sites.loc[sole_stations(sites) & sites["status"].isna(), "status"] = "required"
    excluded = corners.assign(reason=reason).dropna(subset="reason").sort_values("node_id")
    buffers = zones.assign(geometry=shapely.buffer(zones.geometry.to_numpy(), zones["buffer_m"]))
    return {
        "sites": sites,
        "excluded": excluded[["node_id", "reason", "geometry"]],
        "buffers": buffers,
    }


def sole_stations(sites: pd.DataFrame) -> pd.Series:
    """Today's stations that are alone on a part of the network, where it has several parts."""
    stations = sites["existing"].groupby(sites["part"]).transform("sum")
    return sites["existing"] & (stations == 1) & (sites["part"] > 0)


def thin(xy: Floats, spacing: float) -> Bools:
    """Keep points in order, each unless one already kept is nearer than `spacing`."""
    tree, keep = KDTree(xy), np.zeros(len(xy), dtype=bool)
    undecided = np.ones(len(xy) + 1, dtype=bool)
    point = 0
    while (point := point + int(undecided[point:].argmax())) < len(xy):
        keep[point], undecided[point] = True, False
        undecided[tree.query_ball_point(xy[point], max(spacing - 1e-6, 0))] = False
    return keep


def _ranked_corners(
    nodes: gpd.GeoDataFrame, edge_ends: pd.DataFrame, classes: list[str]
) -> gpd.GeoDataFrame:
    """Nodes on the chosen classes of road, the best junctions first."""
    wanted = [name.lower() for name in classes]
    source_classes = sorted(edge_ends["source_class"].dropna().unique())
    for name in wanted:
        if name not in (*ROAD_CLASSES, *OSM_CLASSES, *source_classes):
            choices = list(dict.fromkeys([*ROAD_CLASSES, *source_classes]))
            raise InputError(
                f"candidates.road_classes: no class '{name}'. {nearest(name, choices)}"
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


def _snap_sites(
    places: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, max_snap_m: float
) -> gpd.GeoDataFrame:
    snapped = places.join(snap(coordinates(places), nodes))
    if len(far := snapped[snapped["road_m"] > max_snap_m]):
        first = far.iloc[0]
        raise InputError(
            f"The site in row {first['row']} ({first['name']}) is {first['road_m']:,.0f} m from "
            "the nearest street. Correct its position, leave it out with `where_not`, give fuller "
            "roads, or raise network.max_snap_m."
        )
    return snapped


def far_from_roads(sites: pd.DataFrame) -> pd.DataFrame:
    """The sites whose own street the layer must lack, farthest first."""
    far = sites[sites["road_m"] > _FAR_FROM_ROAD_M]
    return far.sort_values("road_m", ascending=False, kind="stable")


def sparse_road_note(sites: pd.DataFrame) -> str | None:
    """A warning that names those of `sites` that are far from the roads, if any are."""
    if (far := far_from_roads(sites)).empty:
        return None
    named = [
        f"{site.name} ({site.road_m:,.0f} m)" for site in far.head(_MAX_SITES_NAMED).itertuples()
    ]
    more = f" and {len(far) - _MAX_SITES_NAMED} more" if len(far) > _MAX_SITES_NAMED else ""
    return (
        f"The road layer is too sparse to judge {', '.join(named)}{more}: each is over "
        f"{_FAR_FROM_ROAD_M} m from its nearest street, and is timed as if it stood on it. Give "
        "fuller roads, or check the positions."
    )


def kept_station_notes(sites: pd.DataFrame, roadless_nodes: pd.Series) -> list[str]:
    """A warning for each station that no other could stand in for."""
    kept = sites[sole_stations(sites) & (sites["status"] == "required")]
    return [
        f"{site.name} has no road near it, so it is kept as it is, outside the choice. Check its "
        "position, or give fuller roads."
        if site.node_id in roadless_nodes.to_numpy()
        else f"{site.name} is the only station on roads that join no others, so it is kept. A "
        "`status` of free in the stations file would let it move."
        for site in kept.itertuples()
    ]
