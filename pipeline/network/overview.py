"""Summarise what a road file holds, for `firesite inspect --as roads`."""

import numpy as np
import pandas as pd

from pipeline.network.graph import build_edges
from pipeline.network.settings import ROAD_CLASSES, NetworkSettings
from pipeline.network.ways import Ways
from pipeline.stored import Stored


class ClassOverview(Stored):
    """A summary of the roads of one class.

    Attributes:
        km: Their total length.
        values: Up to six of the file's own names for the class, the one with most road first.
        one_way_share: The share of the length that is one-way.
        speed_kmh: The median speed limit, weighted by length, or None if no road has a limit.
        with_speed_share: The share of the length that has a speed limit.
    """

    km: float
    values: list[str]  # as the file has them, the longest first
    one_way_share: float
    speed_kmh: float | None  # the median limit, by length
    with_speed_share: float


class RoadOverview(Stored):
    """A summary of a whole road file, whatever the study's area.

    Attributes:
        road_km: The length of drivable road. A two-way road counts once.
        classes: A summary of each class of road that the file has.
        one_way_share: The share of the length that is one-way.
        speed_unit: The unit of the file's plain speeds, "kmh" or "mph".
        parts_km: The length of each strongly connected part, the longest first.
        restricted_turns: The number of approaches to junctions that have a turn restriction.
    """

    road_km: float
    classes: dict[str, ClassOverview]
    one_way_share: float
    speed_unit: str
    parts_km: list[float]  # those that cannot reach each other, the longest first
    restricted_turns: int


def summarise_roads(ways: Ways) -> RoadOverview:
    """Summarise the classes, one-way roads, speed limits and connected parts of a road file.

    Args:
        ways: The file's roads, in a CRS of metres.
    """
    edges, directed, restricted = build_edges(ways, np.ones(len(ways.way), bool), NetworkSettings())
    edges = edges.assign(km=edges["length_m"] / 1000, one_way=edges["forward"] ^ edges["backward"])
    classes = {}
    for name in ROAD_CLASSES:
        class_edges = edges[edges["road_class"] == name]
        if (km := class_edges["km"]).sum():
            posted = class_edges[~class_edges["speed_imputed"]]
            classes[name] = ClassOverview(
                km=round(km.sum(), 2),
                values=list(km.groupby(class_edges["source_class"]).sum().nlargest(6).index),
                one_way_share=round(km @ class_edges["one_way"] / km.sum(), 3),
                speed_kmh=_median_speed(posted),
                with_speed_share=round(posted["km"].sum() / km.sum(), 3),
            )
    roads = directed[~directed.index.duplicated() & (directed["part"] >= 0)]
    parts = (roads.groupby("part")["length_m"].sum() / 1000).sort_values(ascending=False)
    return RoadOverview(
        road_km=round(edges["km"].sum(), 2),
        classes=classes,
        one_way_share=round(edges["km"] @ edges["one_way"] / max(edges["km"].sum(), 1e-9), 3),
        speed_unit=ways.read_as.get("speed_unit", "kmh"),
        parts_km=parts.round(2).tolist(),
        restricted_turns=len(restricted) // 2,
    )


def _median_speed(edges: pd.DataFrame) -> float | None:
    """Return the median speed in km/h, weighted by length, or None if there is no road."""
    if not edges["km"].sum():
        return None
    speeds, km = edges["speed_kmh"].to_numpy(), edges["km"].to_numpy()
    return round(float(np.quantile(speeds, 0.5, weights=km, method="inverted_cdf")), 1)
