"""Describe how an input file is read, for `firesite inspect` and the app. It needs no study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from pipeline.inputs.addresses.columns import Locate
from pipeline.inputs.addresses.locator import match_table, miss_table, note_matches, read_points
from pipeline.inputs.area import check_extent, metric_crs
from pipeline.inputs.incidents.data_quality import extent_faults, record_faults
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.incidents.intervals import gap_warnings
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.people import read_population, read_risks
from pipeline.inputs.places import read_places
from pipeline.inputs.positions import WGS84, Box, extent_of
from pipeline.inputs.records import Records, ShapeRecords
from pipeline.inputs.roads.sources import read_roads, road_extent
from pipeline.inputs.roads.ways import Ways
from pipeline.inputs.settings import (
    ROAD_CLASSES,
    AddressSource,
    DistrictSource,
    IncidentSource,
    PointSource,
    PoiSource,
    PopulationSource,
    RiskSource,
    RoadSource,
    Source,
    StationSource,
    StudySettings,
)
from pipeline.inputs.shapes import read_districts, read_polygons, shapes_extent
from pipeline.messages import counted, plural
from pipeline.network.graph import build_edges
from pipeline.network.settings import NetworkSettings
from pipeline.settings import parse_settings
from pipeline.stored import Stored
from pipeline.study.params_file import inline_yaml

_PARTS_SHOWN, _NAMES_SHOWN, _MISSES_SHOWN = 5, 5, 10
Summary = list[tuple[str, str]]
KINDS: dict[str, type[Source]] = {
    "incidents": IncidentSource,
    "stations": StationSource,
    "pois": PoiSource,
    "roads": RoadSource,
    "boundary": Source,
    "districts": DistrictSource,
    "population": PopulationSource,
    "risks": RiskSource,
    "addresses": AddressSource,
}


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


@dataclass(frozen=True)
class Inspection:
    """What reading a file showed.

    Attributes:
        kind: The kind of input that it was read as.
        facts: The counts, extent and notes, ready to be written as JSON. Under "params" are the
            settings that would read the file in the same way.
        summary: The main findings in words, each after its label.
        shapes: The points, roads or areas that were kept, in WGS84.
        table: For roads, the lines of a table of their classes.
    """

    kind: str
    facts: dict[str, Any]
    summary: Summary
    shapes: gpd.GeoSeries
    table: Sequence[str] = ()

    @property
    def text(self) -> str:
        """All of it for the terminal, ending with the settings as lines of params.yaml."""
        facts, (west, south, east, north) = self.facts, self.facts["bbox"]
        extent = f"longitude {west:.4f} to {east:.4f}, latitude {south:.4f} to {north:.4f}"
        summary = [*self.summary[:2], ("Extent", extent), *self.summary[2:]]
        lines = [*(f"{label:9}{words}" for label, words in summary), *self.table]
        for note in facts["notes"]:
            lines.append(f"{'Warning' if note in facts.get('faults', ()) else 'Note':9}{note}")
        lines += ["", "The columns chosen, to paste into params.yaml:", "", "inputs:"]
        lines.append(f"  {self.kind}:")
        for number, (key, value) in enumerate(facts["params"].items()):
            lead = "  - " if self.kind == "pois" and number == 0 else "    "
            lines.append(f"{lead}{key}: {inline_yaml(value)}")
        return "\n".join(lines)


def inspect_file(
    kind: str,
    settings: dict[str, Any],
    timezone: str | None = None,
    locate: Locate | None = None,
    near: Box | None = None,
) -> Inspection:
    """Read a file as a study would, and report what was kept, dropped and detected.

    Args:
        kind: One of `KINDS`, which are keys under `inputs`.
        settings: The input's settings as params.yaml would give them, including its `path`.
            Whatever they leave out is detected.
        timezone: The study's time zone, for incidents. The default is that of the positions.
        locate: Finds the positions of the rows that have only an address.
        near: The extent of the study's other layers in degrees, if it is known.

    Returns:
        The findings, as data and in words.

    Raises:
        InputError: A setting is wrong, or the file cannot be read.
    """
    source = parse_settings(KINDS[kind], settings, "The command")
    if isinstance(source, RoadSource):
        found = _inspect_roads(source)
    elif isinstance(source, IncidentSource | StationSource | PoiSource):
        found = _inspect_points(kind, source, timezone, locate, near)
    else:
        found = _inspect_shapes(kind, source, near)
    facts = found.facts
    # Across the antimeridian, west is the larger, as in GeoJSON.
    facts["bbox"] = [round(float(edge - 360 if edge > 180 else edge), 7) for edge in facts["bbox"]]
    facts["params"] = {"path": source.path} | facts["params"] | settings
    return found


def _inspect_points(
    kind: str, source: PointSource, timezone: str | None, locate: Locate | None, near: Box | None
) -> Inspection:
    """Read a file of incidents, stations or points of interest."""
    if isinstance(source, IncidentSource):
        study_settings = parse_settings(
            StudySettings, {"timezone": timezone or "auto"}, "--timezone"
        )
        incident_file = read_incident_file(source, study_settings.timezone, near, locate)
        records, unit_facts = incident_file.records, _unit_facts(incident_file.log)
        unit_facts["timezone"] = incident_file.zone
        records.faults += record_faults(incident_file, study_settings)
        records.faults += gap_warnings(records)
    else:
        records, unit_facts = read_places(source, near, locate), {}
    records.faults += extent_faults(records.kept)
    note_matches(records)
    detected = {
        key: value
        for key, value in records.settings.items()
        if kind != "pois" or key not in ("name", "id")
    }
    facts = _record_facts(records) | unit_facts | {"params": detected}
    points = gpd.GeoSeries.from_xy(records.kept["lon"], records.kept["lat"], crs=WGS84)
    return Inspection(kind, facts, _point_summary(facts, kind), points)


def _inspect_shapes(kind: str, source: Source, near: Box | None) -> Inspection:
    """Read a boundary, districts, residents, risks or address points."""
    detected: dict[str, Any] = {}
    notes: list[str] = []
    if isinstance(source, PopulationSource | RiskSource):
        is_people = isinstance(source, PopulationSource)
        read: Callable[[Any, Box | None], ShapeRecords] = (
            read_population if is_people else read_risks
        )
        records = read(source, near)
        shapes, detected, notes = records.layer.geometry, records.settings, records.notes
        summary = [("Kept", plural(len(shapes), "row")), ("Dropped", counted(records.rejected))]
        if is_people:
            summary.append(("People", f"{records.layer['people'].sum():,.0f}"))
    elif isinstance(source, DistrictSource):
        districts, column = read_districts(source)
        shapes, detected = districts.geometry, {"name": column} if column else {}
        summary = [("Kept", plural(len(shapes), "district"))]
        summary.append(("Names", f"{', '.join(districts['name'][:_NAMES_SHOWN])} and so on"))
    elif isinstance(source, AddressSource):
        shapes = gpd.GeoSeries(read_points(source, CRS(WGS84))["geometry"], crs=WGS84)
        summary = [("Kept", plural(len(shapes), "address point"))]
    else:
        shapes = read_polygons(source)
        check_extent(shapes_extent(shapes))
        km2 = shapes.to_crs(metric_crs("auto", shapes_extent(shapes))).area.sum() / 1e6
        summary = [("Kept", f"{plural(len(shapes), 'polygon')} of {km2:,.0f} km2 in all")]
    facts = {"bbox": shapes_extent(shapes), "notes": notes, "params": detected}
    return Inspection(kind, facts, summary, shapes)


def _record_facts(records: Records) -> dict[str, Any]:
    """Return the counts, extent and notes of a file of points, and its dates if it has any."""
    kept = records.kept
    facts = {
        "rows": records.rows,
        "records": len(kept),
        "dropped": records.dropped(),
        "bbox": extent_of(kept["lon"].to_numpy(), kept["lat"].to_numpy()),
    }
    if "time" in kept:
        units = float(kept["units"].sum())
        facts["units"] = int(units) if units.is_integer() else units
        facts |= {"first": kept["time"].min().isoformat(), "last": kept["time"].max().isoformat()}
    if len(records.matches):
        misses = miss_table(match_table({"": records})).head(_MISSES_SHOWN)
        facts["misses"] = misses[["address", "rows", "reason"]].to_dict("records")
    return facts | {
        "notes": [*records.notes, *map(str, records.faults)],
        "faults": list(map(str, records.faults)),
        "unused": records.unused,
    }


def _unit_facts(log: DispatchLog) -> dict[str, Any]:
    """Count the named units of each type, and find the share of units with each time."""
    sent = log.sent
    named = sent.dropna(subset="unit").drop_duplicates("unit")
    known = sent[["dispatch_s", "en_route_s", "arrival_s", "clear_s"]].notna()
    known["dispatch_s"] &= (sent["dispatch_s"] > 0).any()
    first_arrivals = sent.groupby("row")["arrival_s"].min().dropna()
    return {
        "median_response_s": float(first_arrivals.median()) if len(first_arrivals) else None,
        "named_units": named["unit_type"].fillna("of no type").value_counts().to_dict(),
        "times": {key.removesuffix("_s"): round(share, 3) for key, share in known.mean().items()},
    }


def _point_summary(facts: dict[str, Any], kind: str) -> Summary:
    summary = [
        ("Kept", f"{facts['records']:,} {kind} from {facts['rows']:,} rows"),
        ("Dropped", counted(facts["dropped"])),
        ("CRS", facts["params"]["crs"]),
    ]
    if kind == "incidents":
        source = facts["params"].get("units")
        times = [
            f"{event.replace('_', ' ')} {share:.0%}"
            for event, share in facts["times"].items()
            if share
        ]
        summary += [
            ("Dates", f"{facts['first']} to {facts['last']}, in {facts['timezone']}"),
            ("Trucks", f"{facts['units']:,}" + (f", from {source}" if source else ", one a row")),
            ("Units", counted(facts["named_units"]) if facts["named_units"] else "none named"),
            ("Times", ", ".join(times) or "the alarm alone"),
        ]
        if (median_s := facts["median_response_s"]) is not None:
            words = f"a median of {median_s:,.0f} s from the alarm to the first arrival"
            summary.append(("Response", words))
    summary += [
        ("Missed", f"{miss['rows']:,} at {miss['address']}: {miss['reason']}")
        for miss in facts.get("misses", ())
    ]
    if facts["unused"]:
        summary.append(("Unused", ", ".join(facts["unused"])))
    return summary


def _inspect_roads(source: RoadSource) -> Inspection:
    extent = road_extent(source)
    crs = metric_crs("auto", extent)
    ways = read_roads(source, crs)
    overview, count = summarise_roads(ways), len(set(ways.way))
    facts = {"records": count, "dropped": ways.dropped, "bbox": extent, **overview.model_dump()}
    facts |= {"notes": ways.notes, "params": ways.read_as}
    shapes = gpd.GeoSeries(ways.lines()[1], crs=crs).to_crs(WGS84)
    summary = _road_summary(overview, count, ways.dropped)
    return Inspection("roads", facts, summary, shapes, _class_table(overview))


def _road_summary(overview: RoadOverview, ways: int, dropped: dict[str, int]) -> Summary:
    parts, rest = overview.parts_km[:_PARTS_SHOWN], overview.parts_km[_PARTS_SHOWN:]
    unit = (
        "mph, and shown here in km/h" if overview.speed_unit == "mph" else "km/h unless marked mph"
    )
    lengths = ", ".join(f"{km:,.1f}" for km in parts) + " km"
    if rest:
        lengths += f", and {sum(rest):,.1f} km in the rest"
    kept = f"{overview.road_km:,.1f} km in {ways:,} ways, {overview.one_way_share:.0%} one-way"
    return [
        ("Kept", kept),
        ("Dropped", counted(dropped)),
        ("Parts", f"{len(overview.parts_km):,} connected, of {lengths}"),
        ("Turns", f"{overview.restricted_turns:,} restricted"),
        ("Speeds", f"read as {unit}"),
    ]


def _class_table(overview: RoadOverview) -> list[str]:
    lines = [f"{'Class':13}{'km':>9}{'One-way':>9}{'Has limit':>11}{'km/h':>6}  In the file"]
    for name, road_class in overview.classes.items():
        speed = "" if road_class.speed_kmh is None else f"{road_class.speed_kmh:.0f}"
        lines.append(
            f"{name:13}{road_class.km:9,.1f}{road_class.one_way_share:9.0%}"
            f"{road_class.with_speed_share:11.0%}{speed:>6}  {', '.join(road_class.values)}"
        )
    return lines
