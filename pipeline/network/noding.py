"""Decide where the lines of a layer meet.

Lines meet at a shared vertex, and where one ends on another. Lines that only cross do not, since
one may be a bridge, unless the layer was plainly drawn with no vertices at its junctions.
"""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints
from pipeline.network.ways import Ways

_TOLERANCE_M = 1.0


def join_lines(lines: Any, attributes: pd.DataFrame, crossings: str) -> Ways:
    """Give lines shared vertices where they meet. `crossings` is auto, join or separate."""
    xy, way = shapely.get_coordinates(lines, return_index=True)
    is_end = (np.diff(way, prepend=-1) != 0) | (np.diff(way, append=-1) != 0)
    starts = np.flatnonzero(way[1:] == way[:-1])
    segments = shapely.linestrings(np.stack([xy[starts], xy[starts + 1]], axis=1))
    tree, owner = shapely.STRtree(segments), way[starts]
    raised = attributes["structure"].to_numpy(bool)

    ends = shapely.points(xy[is_end])
    end, segment = tree.query(ends, "dwithin", _TOLERANCE_M)
    touching = (way[is_end][end] != owner[segment]) & ~raised[owner[segment]]
    cut, at = segment[touching], ends[end[touching]]

    notes = []
    if crossings != "separate":
        level = ~raised & ~attributes["road_class"].isin(["motorway", "ramp"]).to_numpy()
        one, other = tree.query(segments, "crosses")
        meet = level[owner[one]] & level[owner[other]] & (owner[one] != owner[other])
        one, other = one[meet], other[meet]
        junctions = len(np.unique(np.round(shapely.get_coordinates(at)), axis=0))
        if crossings == "join" or len(one) / 2 > max(junctions / 2, 2):
            points = shapely.centroid(shapely.intersection(segments[one], segments[other]))
            cut, at = np.append(cut, one), np.append(at, points)
            notes.append(f"{len(one) // 2:,} crossings with no shared vertex were made junctions")

    # Each cut becomes a vertex of its segment, ordered by its distance along it.
    along = np.append(np.zeros(len(xy)), shapely.line_locate_point(segments[cut], at) + 1e-9)
    order = np.lexsort((along, np.append(np.arange(len(xy)), starts[cut])))
    xy = np.vstack([xy, shapely.get_coordinates(at)])[order]
    way = np.append(way, owner[cut])[order]
    magnetic = np.append(is_end, np.ones(len(cut), dtype=bool))[order]
    return Ways(attributes, way, _merge(xy, magnetic, raised[way] & ~magnetic), xy, notes=notes)


def _merge(xy: Floats, magnetic: Bools, aloft: Bools) -> Ints:
    """One key for vertices that coincide, or that lie within tolerance of an end or a cut."""
    one, other = KDTree(xy).query_pairs(_TOLERANCE_M, output_type="ndarray").T
    coincide = np.abs(xy[one] - xy[other]).max(axis=1, initial=0) < 0.01
    linked = (coincide | magnetic[one] | magnetic[other]) & ~aloft[one] & ~aloft[other]
    links = sparse.coo_array((np.ones(linked.sum()), (one[linked], other[linked])), (len(xy),) * 2)
    return np.asarray(connected_components(links, directed=False)[1])
