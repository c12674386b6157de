"""What a road file holds, as `firesite inspect` shows it."""

import numpy as np
import pandas as pd

from pipeline.network.graph import build_edges
from pipeline.network.settings import ROAD_CLASSES, NetworkSettings
from pipeline.network.ways import Ways
from pipeline.stored import Stored


class ClassOverview(Stored):
    """The roads of one class."""

    km: float
    values: list[str]  # as the file has them, the longest first
    one_way_share: float
    speed_kmh: float | None  # the median limit, by length
    with_speed_share: float


class RoadOverview(Stored):
    """All of the file, whatever the study's area."""

    road_km: float
    classes: dict[str, ClassOverview]
    one_way_share: float
    speed_unit: str
    parts_km: list[float]  # those that cannot reach each other, the longest first
    restricted_turns: int


def _median_speed(edges: pd.DataFrame) -> float | None:
    if not edges["km"].sum():
        return None
    speeds, km = edges["speed_kmh"].to_numpy(), edges["km"].to_numpy()
    return round(float(np.quantile(speeds, 0.5, weights=km, method="inverted_cdf")), 1)


def overview(ways: Ways) -> RoadOverview:
    """For ways in metres."""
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
