"""Roads from OpenStreetMap files and from OSMnx's GraphML, in WGS84."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import osmium
import pandas as pd
import shapely

from pipeline.errors import InputError
from pipeline.network.ways import OSM_TAGS, Ways, count_reasons, osm_attributes
from pipeline.reading.positions import to_wgs84


def read_osm(path: Path) -> Ways:
    """The drivable ways of a .pbf or .osm file, with a count of the others by reason."""
    tags: list[dict[str, str]] = []
    vertices: list[tuple[int, int, float, float]] = []
    broken = 0
    try:
        # OSMnx cannot read .pbf, and it makes roads of footways and buildings in .osm.
        kind = "osm" + "".join(s for s in (".pbf", ".gz", ".bz2") if path.suffix.lower() == s)
        file = osmium.io.File(str(path), kind)
        reader = osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY).with_locations()
        reader.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
        way: Any
        for way in reader.with_filter(osmium.filter.KeyFilter("highway")):
            tags.append(own := {tag.k: tag.v for tag in way.tags})
            for node in way.nodes:
                if (place := node.location).valid():
                    vertices.append((len(tags) - 1, node.ref, place.lon, place.lat))
                else:  # an extract cuts ways at its edge; never bridge the hole
                    tags.append(own)
                    broken += 1
    except (RuntimeError, osmium.InvalidLocationError) as error:
        raise InputError(f"this is not a whole OSM file ({error}). Download it again.") from None
    if not vertices:
        raise InputError("the file has no way with a `highway` tag. Give an extract with roads.")
    attributes, reason = osm_attributes(pd.DataFrame(tags, columns=list(OSM_TAGS)))
    table = pd.DataFrame(vertices, columns=["way", "key", "x", "y"])
    dropped = count_reasons(reason[table["way"].unique()])
    table = table[reason.isna().to_numpy()[table["way"]]]
    notes = [f"ways were cut at {broken:,} nodes that the file lacks"] if broken else []
    way_rows, keys, xy = (table[c].to_numpy() for c in ("way", "key", ["x", "y"]))
    return Ways(attributes, way_rows, keys, xy, dropped, notes)


def read_graphml(path: Path) -> Ways:
    """The drivable edges of a graph that OSMnx saved, a way for each street."""
    import networkx as nx
    import osmnx as ox

    try:
        graph = ox.load_graphml(path, edge_dtypes={"oneway": str, "reversed": str, "osmid": str})
        edges = ox.convert.graph_to_gdfs(nx.MultiDiGraph(graph.to_directed()), nodes=False)
    except (ParseError, nx.NetworkXError, KeyError, ValueError) as error:
        raise InputError(
            f"this is not GraphML as OSMnx saves it ({error}). Save it with osmnx.save_graphml."
        ) from None
    edges = edges.reset_index()
    # Simplified edges hold a list where the merged ways differed.
    tags = edges.reindex(columns=list(OSM_TAGS)).map(lambda v: v[0] if isinstance(v, list) else v)
    attributes, reason = osm_attributes(tags.fillna({"highway": "road"}))
    # The graph is directed already. A street's two edges become one way, so they share nodes.
    ends = edges[["u", "v"]].to_numpy()
    shape = shapely.to_wkb(shapely.normalize(edges.geometry.to_numpy()))
    twin = pd.DataFrame({"shape": shape, "speed": attributes["speed_kmh"].fillna(0)})
    group = twin.groupby(["shape", "speed"]).ngroup()
    attributes["forward"] = True
    attributes["backward"] = edges["u"].groupby(group).transform("nunique") > 1
    used = np.flatnonzero(reason.isna() & ~group.duplicated())
    xy, position = shapely.get_coordinates(edges.geometry.to_numpy()[used], return_index=True)
    way = used[position]
    nodes = pd.factorize(ends.ravel())[0].reshape(-1, 2)
    key = np.arange(len(way)) + nodes.max() + 1
    key[np.diff(way, prepend=-1) != 0] = nodes[used, 0]
    key[np.diff(way, append=-1) != 0] = nodes[used, 1]
    xy = np.column_stack(to_wgs84(xy[:, 0], xy[:, 1], edges.crs.to_string()))
    return Ways(attributes, way, key, xy, count_reasons(reason))
