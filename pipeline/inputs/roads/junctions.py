"""Work out where the lines of a road layer meet.

Lines meet at a shared vertex, and where one ends on another or just short of it. Lines that only
cross do not, since one may be a bridge, unless the layer was plainly drawn with no vertices at its
junctions. Some layers have a vertex at every crossing, so level and class decide there.
"""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints
from pipeline.inputs.roads.ways import Ways
from pipeline.inputs.settings import RoadSource
from pipeline.messages import Fact, plural

_TOLERANCE_M = 1.0  # a line that ends this near another meets it
_CROSSINGS_A_RAMP = 10  # with fewer ramps than that, a layer has left most of them out


def join_lines(lines: Any, attributes: pd.DataFrame, source: RoadSource, is_routable: bool) -> Ways:
    """Return the lines as ways that share a vertex wherever they meet.

    Args:
        lines: The lines, in metres.
        attributes: The columns of `Ways.attributes`, with a row for each line. They may include
            `from_level` and `to_level`, which are 0 on the ground.
        source: The settings for crossings and gaps.
        is_routable: Whether the layer was drawn for routing, as OpenStreetMap is. Its shared
            vertices are then all junctions, and its gaps are real.
    """
    notes: list[str] = []
    is_structure = attributes["structure"].to_numpy(bool)
    is_street = ~is_structure & ~attributes["road_class"].isin(["motorway", "ramp"]).to_numpy()
    if source.gap_m and not is_routable:
        lines = _with_gaps_closed(lines, is_street, source.gap_m, notes)
    drawn = _Segments(lines)
    ends = shapely.points(drawn.xy[drawn.is_end])
    end, segment = drawn.tree.query(ends, "dwithin", _TOLERANCE_M)
    touching = (drawn.way[drawn.is_end][end] != drawn.of[segment]) & ~is_structure[
        drawn.of[segment]
    ]
    cut, cut_points = segment[touching], ends[end[touching]]

    if source.crossings == "join" or (source.crossings == "auto" and not is_routable):
        first, second = drawn.tree.query(drawn.lines, "crosses")
        one, other = drawn.of[first], drawn.of[second]
        meet = is_street[one] & is_street[other] & (one != other)
        first, second = first[meet], second[meet]
        junctions = len(np.unique(np.round(shapely.get_coordinates(cut_points)), axis=0))
        if source.crossings == "join" or len(first) / 2 > max(junctions / 2, 2):
            points = shapely.centroid(shapely.intersection(drawn.lines[first], drawn.lines[second]))
            cut, cut_points = np.append(cut, first), np.append(cut_points, points)
            notes.append(
                Fact(f"{len(first) // 2:,} crossings with no shared vertex were made junctions")
            )

    # Each cut becomes a vertex of its segment, ordered by its distance along it.
    along = shapely.line_locate_point(drawn.lines[cut], cut_points) + 1e-9
    vertex = np.append(np.arange(len(drawn.xy)), drawn.starts[cut])
    order = np.lexsort((np.append(np.zeros(len(drawn.xy)), along), vertex))
    xy = np.vstack([drawn.xy, shapely.get_coordinates(cut_points)])[order]
    way = drawn.way[vertex][order]
    is_end_or_cut = np.append(drawn.is_end, np.ones(len(cut), dtype=bool))[order]
    keys = _vertex_keys(xy, is_end_or_cut, is_structure[way] & ~is_end_or_cut & (not is_routable))
    if not is_routable:
        keys = _with_overpasses_apart(keys, way, attributes, source, notes)
    attributes = attributes.drop(columns=["from_level", "to_level"], errors="ignore")
    return Ways(attributes, way, keys, xy, notes=notes, is_routable=is_routable)


class _Segments:
    """Some lines, as their vertices and the straight segments between those.

    Attributes:
        xy: The vertices, shape (vertices, 2).
        way: Each vertex's line.
        is_end: Whether each vertex begins or ends its line.
        starts: The first vertex of each segment.
        lines: The segments.
        of: Each segment's line.
        tree: A spatial index of the segments.
    """

    def __init__(self, lines: Any) -> None:
        self.xy, self.way = shapely.get_coordinates(lines, return_index=True)
        self.is_end = (np.diff(self.way, prepend=-1) != 0) | (np.diff(self.way, append=-1) != 0)
        self.starts = np.flatnonzero(self.way[1:] == self.way[:-1])
        self.lines = shapely.linestrings(
            np.stack([self.xy[self.starts], self.xy[self.starts + 1]], axis=1)
        )
        self.of, self.tree = self.way[self.starts], shapely.STRtree(self.lines)


def _with_gaps_closed(lines: Any, is_street: Bools, gap_m: float, notes: list[str]) -> Any:
    """Move each loose end of a street onto the nearest other street, if that is within `gap_m`."""
    drawn = _Segments(lines)
    ends = np.flatnonzero(drawn.is_end)
    points = shapely.points(drawn.xy[ends])
    end, segment = drawn.tree.query(points, "dwithin", max(gap_m, _TOLERANCE_M))
    own, other = drawn.way[ends[end]], drawn.of[segment]
    metres = shapely.distance(points[end], drawn.lines[segment])
    is_loose = ~np.isin(end, end[(own != other) & (metres <= _TOLERANCE_M)])
    # The free end of a very short stub is near the street that it already joins.
    can_join = is_street[own] & is_street[other] & (shapely.length(lines)[own] > 2 * gap_m)
    gaps = pd.DataFrame({"end": end, "segment": segment, "metres": metres})
    gaps = gaps[is_loose & can_join & (own != other) & ~shapely.is_closed(lines)[own]]
    gaps = gaps.sort_values("metres", kind="stable").drop_duplicates("end")
    if gaps.empty:
        return lines
    links = shapely.shortest_line(points[gaps["end"]], drawn.lines[gaps["segment"]])
    xy = drawn.xy.copy()
    xy[ends[gaps["end"]]] = shapely.get_coordinates(shapely.get_point(links, 1))
    # The new vertex extends the line, which so still passes where it ended.
    is_first = np.diff(drawn.way, prepend=-1) != 0
    moved = ends[gaps["end"]]
    vertex = np.append(np.arange(len(xy)), moved)
    order = np.argsort(vertex + np.append(np.zeros(len(xy)), 0.25 - 0.5 * is_first[moved]))
    notes.append(
        Fact(
            f"{plural(len(gaps), 'end')} stopped up to {gaps['metres'].max():.1f} m short of "
            "another street; such gaps are closed, and `gap_m: 0` leaves them open"
        )
    )
    longer = np.vstack([drawn.xy, xy[moved]])[order]
    return shapely.linestrings(longer, indices=drawn.way[vertex][order], out=lines.copy())


def _vertex_keys(xy: Floats, is_end_or_cut: Bools, inside_structure: Bools) -> Ints:
    """Return a key for each vertex, shared by the vertices that are one place on the network.

    Those are vertices that coincide, or that lie within 1 m of a line's end or of a cut. A vertex
    in the middle of a bridge or tunnel joins nothing.
    """
    first, second = KDTree(xy).query_pairs(_TOLERANCE_M, output_type="ndarray").T
    coincide = np.abs(xy[first] - xy[second]).max(axis=1, initial=0) < 0.01
    linked = (
        (coincide | is_end_or_cut[first] | is_end_or_cut[second])
        & ~inside_structure[first]
        & ~inside_structure[second]
    )
    links = sparse.coo_array(
        (np.ones(linked.sum()), (first[linked], second[linked])), (len(xy),) * 2
    )
    return np.asarray(connected_components(links, directed=False)[1])


def _with_overpasses_apart(
    keys: Ints, way: Ints, attributes: pd.DataFrame, source: RoadSource, notes: list[str]
) -> Ints:
    """Give roads different keys where one passes over another: by level, and then by class."""
    first, last = np.diff(way, prepend=-1) != 0, np.diff(way, append=-1) != 0
    # A cut may lie on a line's own end, so an end is known by its key.
    at_start, at_end = (keys == pd.Series(keys[e], way[e])[way].to_numpy() for e in (first, last))
    arms = np.where(at_start ^ at_end, 1, 2)
    levels = attributes.reindex(columns=["from_level", "to_level"]).to_numpy(float)[way]
    has_levels = bool((np.nan_to_num(levels[:, 0] - levels[:, 1]) != 0).any())
    if np.isnan(levels).all():
        level = attributes["structure"].to_numpy(int)[way]
    else:
        inside = np.where(levels[:, 0] == levels[:, 1], levels[:, 0], 0)
        level = np.nan_to_num(np.select([at_start, at_end], list(levels.T), inside)).astype(int)
    keys, by_level = _split_crossings(keys, way, arms, level)
    if by_level:
        notes.append(
            Fact(
                f"roads cross at different levels in {plural(by_level, 'place')}, and do not meet "
                "there"
            )
        )
    if has_levels or source.motorway_crossings == "join":
        return keys
    road_class = attributes["road_class"].to_numpy()
    is_motorway = (road_class == "motorway")[way]
    is_motorway &= ~np.isin(keys, keys[(road_class == "ramp")[way] & (arms == 1)])
    apart, by_class = _split_crossings(keys, way, arms, is_motorway.astype(int))
    if not by_class:
        return keys
    ramps, places = (road_class == "ramp").sum(), plural(by_class, "place")
    is_auto = source.motorway_crossings == "auto"
    if is_auto and by_class > _CROSSINGS_A_RAMP * max(ramps, 1):
        notes.append(
            Fact(
                f"the layer leaves out the ramps, so streets join a motorway in the "
                f"{places} where the two share a point"
            )
        )
        return keys
    note = f"a street is assumed to pass over or under a motorway in {places} that the two share"
    if is_auto and not ramps:
        notes.append(
            f"{note}. The layer has no ramps, so trucks can hardly join the motorway; set "
            "`motorway_crossings` to join if it leaves them out, or else to separate"
        )
    else:
        notes.append(Fact(f"{note}; `motorway_crossings: join` makes them junctions"))
    return apart


def _split_crossings(keys: Ints, way: Ints, arms: Ints, group: Ints) -> tuple[Ints, int]:
    """Split each place that two groups of roads both pass through, and count those places.

    A road that ends at a place has one arm there, and one that passes has two. A group with only
    one arm ends on the others, and so stays joined.
    """
    if not group.any():
        return keys, 0
    vertices = pd.DataFrame({"key": keys, "group": group, "way": way, "arms": arms})
    shared = vertices[np.isin(keys, keys[group != 0])]
    of_group = shared.drop_duplicates(["key", "way"]).groupby(["key", "group"])["arms"].sum()
    passing = of_group[of_group >= 2].reset_index()
    # The group that is nearest to the ground keeps the key.
    passing = passing.sort_values("group", key=abs, kind="stable")
    apart = pd.MultiIndex.from_frame(passing.loc[passing["key"].duplicated(), ["key", "group"]])
    number = apart.get_indexer(pd.MultiIndex.from_frame(vertices[["key", "group"]]))
    return np.where(number >= 0, keys.max() + 1 + number, keys), apart.unique("key").size
