"""Simulate the city's outline, river and streets, in metres from its centre."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints

_BLOCK_M = 210
_RIVER_HALF_WIDTH_M = 170
_STREET_NAMES = [
    "Alder", "Aspen", "Beech", "Birch", "Cedar", "Cherry", "Elm", "Fir", "Hazel", "Holly",
    "Juniper", "Larch", "Laurel", "Lime", "Maple", "Oak", "Olive", "Pine", "Poplar", "Rowan",
    "Spruce", "Walnut", "Willow", "Yew", "Mill", "Quarry", "Market", "Canal", "Orchard", "Meadow",
    "Harbour", "Foundry", "Granary", "Heron", "Kestrel", "Linnet", "Plover", "Swift", "Teal",
    "Wren",
]  # fmt: skip


@dataclass(frozen=True)
class Streets:
    """The simulated city's land and roads, in metres from its centre.

    Attributes:
        land: The city's outline, less the river.
        xy: The position of each node, shape (nodes, 2).
        links: One row for each road segment, with u and v (its ends, as rows of `xy`), highway (its
            OpenStreetMap class), name, oneway and bridge.
    """

    land: shapely.Geometry
    xy: Floats
    links: pd.DataFrame


def make_streets(radius: float, random: np.random.Generator) -> Streets:
    """Simulate a connected street network of about `radius` metres, with a river through it."""
    angle = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    edge = radius * (
        1
        + sum(
            0.16 / harmonic * np.sin(harmonic * angle + random.uniform(0, 7))
            for harmonic in (2, 3, 5)
        )
    )
    outline = shapely.Polygon(
        np.column_stack([1.1 * edge * np.cos(angle), edge * np.sin(angle) / 1.1])
    )
    along = np.linspace(-1.6, 1.6, 200)
    river = shapely.LineString(
        radius * np.column_stack([along, 0.25 * along - 0.16 + 0.13 * np.sin(3.4 * along + 0.6)])
    )
    land = outline.difference(river.buffer(_RIVER_HALF_WIDTH_M))
    xy, links = _lattice(radius, random)
    links = _prune_links(xy, links, outline, river, radius, random)
    xy, links = _with_motorway(xy, links, radius, river)
    reverse_links = links[~links["oneway"]].rename(columns={"u": "v", "v": "u"})
    arcs = pd.concat([links, reverse_links])
    graph = sparse.coo_array((np.ones(len(arcs)), (arcs["u"], arcs["v"])), (len(xy),) * 2)
    component = connected_components(graph, connection="strong")[1]
    in_largest = component == np.bincount(component).argmax()
    return Streets(
        land, xy, links[in_largest[links["u"]] & in_largest[links["v"]]].reset_index(drop=True)
    )


def _lattice(radius: float, random: np.random.Generator) -> tuple[Floats, pd.DataFrame]:
    """Return the nodes and links of a grid, bent by smooth waves and jittered toward the edge."""
    half = int(1.45 * radius / _BLOCK_M)
    i, j = np.indices((2 * half + 1,) * 2).reshape(2, -1) - half
    xy = np.column_stack([i, j]) * float(_BLOCK_M)
    outward = np.minimum(np.hypot(*xy.T) / radius, 1)[:, None]
    waves = random.normal(0, 1 / 2300, (6, 2))
    bend = np.sin(xy @ waves.T + random.uniform(0, 7, 6)) @ random.normal(0, 230, (6, 2))
    jitter = random.normal(0, 42, xy.shape) * outward
    node = np.arange(len(xy)).reshape(2 * half + 1, -1)
    parts = []
    for lines, across, suffix in ((node, i, "Avenue"), (node.T, j, "Street")):
        u, v = lines[:, :-1].ravel(), lines[:, 1:].ravel()
        line = across[u]
        grade = [line % 24 == 0, line % 12 == 0, (line % 6 == 0) & (outward[u, 0] < 0.42)]
        highway = np.select(grade, ["primary", "secondary", "tertiary"], "residential")
        sides = ("West", "East") if suffix == "Avenue" else ("South", "North")
        word = np.array(_STREET_NAMES)[(abs(line) * 7 + len(suffix)) % len(_STREET_NAMES)]
        name = pd.Series(np.where(line < 0, *sides)) + " " + word + " " + suffix
        oneway = (highway == "residential") & (outward[u, 0] < 0.16) & (outward[v, 0] < 0.16)
        u, v = np.where(oneway & (line % 2 == 1), [v, u], [u, v])
        parts.append(
            pd.DataFrame({"u": u, "v": v, "highway": highway, "name": name, "oneway": oneway})
        )
    for slope, name in ((1, "Old Turnpike"), (-1, "Coach Road")):
        diagonal = np.flatnonzero(j == slope * i + 6 * (slope < 0))
        road = {
            "u": diagonal[:-1],
            "v": diagonal[1:],
            "highway": "secondary",
            "name": name,
            "oneway": False,
        }
        parts.append(pd.DataFrame(road))
    links = pd.concat(parts, ignore_index=True)
    jitter[links.loc[links["highway"] != "residential", ["u", "v"]].to_numpy()] *= 0.25
    return xy + bend - bend[len(xy) // 2] + jitter, links


def _segments(xy: Floats, links: pd.DataFrame) -> np.ndarray:
    return np.asarray(shapely.linestrings(np.stack([xy[links["u"]], xy[links["v"]]], axis=1)))


def _prune_links(
    xy: Floats,
    links: pd.DataFrame,
    outline: shapely.Geometry,
    river: shapely.Geometry,
    radius: float,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Drop links outside the city, those over the river except bridges, and some at random."""
    lines = _segments(xy, links)
    shapely.prepare([river, outline])
    over_river = shapely.dwithin(river, lines, _RIVER_HALF_WIDTH_M)
    bridged = (links["highway"] == "primary") & links["name"].str.endswith("Avenue")
    outward = np.hypot(*xy[links["u"]].T) / radius
    unbuilt = (links["highway"] == "residential") & ~links["oneway"]
    unbuilt &= random.random(len(links)) < 0.06 + 0.27 * outward
    keep = shapely.dwithin(outline, lines, 150) & ~unbuilt & (~over_river | bridged)
    return links.assign(bridge=over_river)[keep]


def _with_motorway(
    xy: Floats, links: pd.DataFrame, radius: float, river: shapely.Geometry
) -> tuple[Floats, pd.DataFrame]:
    """Add a motorway around the old town that passes over streets and joins only main roads."""
    angle = np.linspace(-1.9, 2.5, max(int(radius / 130), 12))
    arc = 0.62 * radius * np.column_stack([1.1 * np.cos(angle), np.sin(angle)])
    motorway_nodes: Ints = len(xy) + np.arange(len(arc))
    main_road_nodes = links.loc[
        links["highway"].isin(["primary", "secondary"]) & ~links["bridge"], "u"
    ]
    distance, nearest = KDTree(xy[main_road_nodes]).query(arc)
    exits = np.array(
        [stretch[distance[stretch].argmin()] for stretch in np.array_split(np.arange(len(arc)), 7)]
    )
    xy = np.vstack([xy, arc])
    road = pd.DataFrame(
        {
            "u": motorway_nodes[:-1],
            "v": motorway_nodes[1:],
            "highway": "motorway",
            "name": "Ring Road",
        }
    )
    road["bridge"] = shapely.dwithin(_segments(xy, road), river, _RIVER_HALF_WIDTH_M)
    ramps = {
        "u": motorway_nodes[exits],
        "v": main_road_nodes.to_numpy()[nearest[exits]],
        "highway": "motorway_link",
    }
    added = pd.concat([road, pd.DataFrame(ramps).assign(bridge=False)]).assign(oneway=False)
    return xy, pd.concat([links, added], ignore_index=True)
