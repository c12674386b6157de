"""The form in which every road reader returns its roads, and the parsers that they share."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats, Ints
from pipeline.inputs.cells import extract, normalize_ascii, parse_numbers

KMH_PER_MPH = 1.609344
NO_CLASS = "(no class)"  # the source_class of a layer that has no column of classes
NO_ROAD = "(no road)"  # the source_class of the stub that stands in for a station's missing road
# The road class of each drivable value of OSM's `highway` tag.
OSM_CLASSES = {
    **{name: name for name in ("motorway", "trunk", "primary", "secondary", "tertiary")},
    **{
        f"{name}_link": "ramp" for name in ("motorway", "trunk", "primary", "secondary", "tertiary")
    },
    **dict.fromkeys(("residential", "unclassified", "road"), "residential"),
    **dict.fromkeys(("service", "living_street", "busway"), "service"),
}
# What layers write where a limit is unknown.
SPEED_CODES = (0, 99, 255, 888, 998, 999, 9999)


class Turn(NamedTuple):
    """A turn restriction from one OSM way to another.

    Attributes:
        from_id: The OSM id of the way that the turn starts from.
        via: The key of the junction's vertex.
        to_id: The OSM id of the way that it leads to.
        only: True if this is the only turn allowed, and False if it is banned.
    """

    from_id: int
    via: int
    to_id: int
    only: bool


@dataclass
class Ways:
    """Roads as polylines ("ways", in OpenStreetMap's term), before they become a network.

    Attributes:
        attributes: A row for each way, with `source_class` (the file's own word), `road_class`,
            `forward` and `backward` (whether it may be driven in that direction), `speed_kmh` (NaN
            if unknown), `name` and `structure` (a bridge or tunnel). Any `may_be_rural` marks a
            class that the layer uses for town streets and country roads alike.
        way: Each vertex's row in `attributes`, shape (vertices,). A way's vertices are consecutive
            and in order.
        key: Each vertex's id, shape (vertices,). Vertices with the same key are one place on the
            network.
        xy: Each vertex's coordinates, shape (vertices, 2).
        dropped: The number of ways left out for each reason.
        notes: What was assumed in reading, for the user.
        turns: The turn restrictions. If there are any, `attributes` also has `osm_id`.
        read_as: The settings that would ask for the same reading.
        is_routable: Whether the file was drawn for routing, so that its gaps are real.
    """

    attributes: pd.DataFrame
    way: Ints
    key: Ints
    xy: Floats
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    turns: list[Turn] = field(default_factory=list)
    read_as: dict[str, Any] = field(default_factory=dict)
    is_routable: bool = True

    def lines(self) -> tuple[Ints, np.ndarray]:
        """Return the rows of the ways that have two vertices or more, and the line of each."""
        is_line = np.bincount(self.way)[self.way] > 1
        rows, line = np.unique(self.way[is_line], return_inverse=True)
        return rows, shapely.linestrings(self.xy[is_line], indices=line)


def parse_speeds(text: pd.Series, mph: bool = False) -> Floats:
    """Parse speed limits such as '50', '30 mph' or '50;60' (the first counts) into km/h.

    A plain number is in mph if `mph` is true. The result is NaN where a limit is missing, is a code
    for unknown, or lies outside 5 to 150 km/h.
    """
    number = r"(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
    parts = extract(
        normalize_ascii(text).str.lower(), rf"^\W*?{number}\s*(?P<unit>mph|km|kph|knots|)"
    )
    per_unit = {
        "mph": KMH_PER_MPH,
        "km": 1,
        "kph": 1,
        "knots": 1.852,
        "": KMH_PER_MPH if mph else 1,
    }
    speeds = parse_numbers(parts["number"]) * parts["unit"].map(per_unit).to_numpy(float)
    sane = (speeds >= 5) & (speeds <= 150) & ~text.str.startswith("-", na=False).to_numpy()
    sane &= ~np.isin(parse_numbers(parts["number"]), SPEED_CODES)
    return np.where(sane, speeds, np.nan)


def is_marked(text: pd.Series) -> pd.Series:
    """Return whether each value of a tag such as `bridge` is present and does not say no."""
    return text.notna() & ~text.str.lower().isin(["no", "n", "f", "false", "0"])


def count_reasons(reason: pd.Series) -> dict[str, int]:
    """Count the ways dropped for each reason, the commonest first."""
    return {why: int(count) for why, count in reason.value_counts().items()}
