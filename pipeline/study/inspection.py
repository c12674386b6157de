"""Describe how an input file is read, for `firesite inspect`. It needs no study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inputs.addresses.columns import Locate
from pipeline.inputs.addresses.locator import match_table, miss_table, note_matches
from pipeline.inputs.area import metric_crs
from pipeline.inputs.incidents.data_quality import extent_faults, record_faults
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.incidents.intervals import gap_warnings
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.places import read_places
from pipeline.inputs.positions import extent_of
from pipeline.inputs.records import Records
from pipeline.inputs.roads.sources import read_roads, road_extent
from pipeline.inputs.roads.ways import Ways
from pipeline.inputs.settings import (
    ROAD_CLASSES,
    IncidentSource,
    PoiSource,
    RoadSource,
    StationSource,
    StudySettings,
)
from pipeline.messages import counted
from pipeline.network.graph import build_edges
from pipeline.network.settings import NetworkSettings
from pipeline.settings import parse_settings
from pipeline.stored import Stored
from pipeline.study.params_file import inline_yaml

_PARTS_SHOWN, _MISSES_SHOWN = 5, 10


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
        facts: The counts, extent and notes, ready to be written as JSON. Under "params" are the
            settings that would read the file in the same way.
        text: The same for a person to read, ending with those settings as lines of params.yaml.
    """

    facts: dict[str, Any]
    text: str


def inspect_file(
    path: str,
    kind: str,
    overrides: dict[str, Any],
    timezone: str | None = None,
    locate: Locate | None = None,
) -> Inspection:
    """Read a file as a study would, and report what was kept, dropped and detected.

    Args:
        path: The file's path or web address.
        kind: "incidents", "stations", "pois" or "roads".
        overrides: The input's settings as params.yaml would give them, including its `path`.
            Whatever they leave out is detected.
        timezone: The study's time zone, for incidents. The default is that of the positions.
        locate: Finds the positions of the rows that have only an address.

    Returns:
        The findings, as data and as text.

    Raises:
        InputError: A setting is wrong, or the file cannot be read.
    """
    if kind == "roads":
        facts, lines = _road_facts(overrides)
    else:
        facts = _point_facts(path, kind, overrides, timezone, locate)
        lines = _point_lines(facts, kind)
    # Across the antimeridian, west is the larger, as in GeoJSON.
    facts["bbox"] = [round(float(edge - 360 if edge > 180 else edge), 7) for edge in facts["bbox"]]
    return Inspection(facts, _text(facts, lines, kind))


def _point_facts(
    path: str, kind: str, overrides: dict[str, Any], timezone: str | None, locate: Locate | None
) -> dict[str, Any]:
    """Read a file of incidents, stations or points of interest, and return its facts."""
    if kind == "incidents":
        study_settings = parse_settings(
            StudySettings, {"timezone": timezone or "auto"}, "--timezone"
        )
        source = parse_settings(IncidentSource, overrides, "The command")
        incident_file = read_incident_file(source, study_settings.timezone, None, locate)
        records, unit_facts = incident_file.records, _unit_facts(incident_file.log)
        unit_facts["timezone"] = incident_file.zone
        records.faults += record_faults(incident_file, study_settings)
        records.faults += gap_warnings(records)
    else:
        source_class: type[StationSource | PoiSource] = (
            StationSource if kind == "stations" else PoiSource
        )
        records = read_places(parse_settings(source_class, overrides, "The command"), None, locate)
        unit_facts = {}
    records.faults += extent_faults(records.kept)
    note_matches(records)
    detected = {
        key: value
        for key, value in records.settings.items()
        if kind != "pois" or key not in ("name", "id")
    }
    return _record_facts(records) | unit_facts | {"params": {"path": path} | detected | overrides}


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


def _point_lines(facts: dict[str, Any], kind: str) -> list[str]:
    """Return the summary lines for a file of points."""
    lines = [
        f"Kept     {facts['records']:,} {kind} from {facts['rows']:,} rows",
        f"Dropped  {counted(facts['dropped'])}",
        f"CRS      {facts['params']['crs']}",
    ]
    if kind == "incidents":
        source = facts["params"].get("units")
        times = [
            f"{event.replace('_', ' ')} {share:.0%}"
            for event, share in facts["times"].items()
            if share
        ]
        lines += [
            f"Dates    {facts['first']} to {facts['last']}, in {facts['timezone']}",
            f"Trucks   {facts['units']:,}" + (f", from {source}" if source else ", one a row"),
            f"Units    {counted(facts['named_units']) if facts['named_units'] else 'none named'}",
            f"Times    {', '.join(times) or 'the alarm alone'}",
        ]
        if (median_s := facts["median_response_s"]) is not None:
            lines.append(
                f"Response a median of {median_s:,.0f} s from the alarm to the first arrival"
            )
    lines += [
        f"Missed   {m['rows']:,} at {m['address']}: {m['reason']}" for m in facts.get("misses", ())
    ]
    if facts["unused"]:
        lines.append(f"Unused   {', '.join(facts['unused'])}")
    return lines


def _road_facts(overrides: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Read a file of roads, and return its facts and its summary lines."""
    source = parse_settings(RoadSource, overrides, "The command")
    extent = road_extent(source)
    ways = read_roads(source, metric_crs("auto", extent))
    overview = summarise_roads(ways)
    facts = {
        "records": len(set(ways.way)),
        "dropped": ways.dropped,
        "bbox": extent,
        **overview.model_dump(),
    }
    params = {"path": source.path} | ways.read_as | overrides
    lines = _road_lines(overview, facts["records"], ways.dropped)
    return facts | {"notes": ways.notes, "params": params}, lines


def _road_lines(overview: RoadOverview, ways: int, dropped: dict[str, int]) -> list[str]:
    """Return the summary lines for a file of roads, ending with a table of the road classes."""
    parts, rest = overview.parts_km[:_PARTS_SHOWN], overview.parts_km[_PARTS_SHOWN:]
    unit = (
        "mph, and shown here in km/h" if overview.speed_unit == "mph" else "km/h unless marked mph"
    )
    lengths = ", ".join(f"{km:,.1f}" for km in parts) + " km"
    if rest:
        lengths += f", and {sum(rest):,.1f} km in the rest"
    lines = [
        f"Kept     {overview.road_km:,.1f} km in {ways:,} ways, "
        f"{overview.one_way_share:.0%} one-way",
        f"Dropped  {counted(dropped)}",
        f"Parts    {len(overview.parts_km):,} connected, of {lengths}",
        f"Turns    {overview.restricted_turns:,} restricted",
        f"Speeds   read as {unit}",
        f"{'Class':13}{'km':>9}{'One-way':>9}{'Has limit':>11}{'km/h':>6}  In the file",
    ]
    for name, road_class in overview.classes.items():
        speed = "" if road_class.speed_kmh is None else f"{road_class.speed_kmh:.0f}"
        lines.append(
            f"{name:13}{road_class.km:9,.1f}{road_class.one_way_share:9.0%}"
            f"{road_class.with_speed_share:11.0%}{speed:>6}  {', '.join(road_class.values)}"
        )
    return lines


def _text(facts: dict[str, Any], summary_lines: list[str], kind: str) -> str:
    """Return the whole text: the summary lines, the extent, the notes and the settings."""
    west, south, east, north = facts["bbox"]
    extent = f"Extent   longitude {west:.4f} to {east:.4f}, latitude {south:.4f} to {north:.4f}"
    lines = [*summary_lines[:2], extent, *summary_lines[2:]]
    for note in facts["notes"]:
        lines.append(f"{'Warning' if note in facts.get('faults', ()) else 'Note':9}{note}")
    lines += ["", "The columns chosen, to paste into params.yaml:", "", "inputs:", f"  {kind}:"]
    for number, (key, value) in enumerate(facts["params"].items()):
        lead = "  - " if kind == "pois" and number == 0 else "    "
        lines.append(f"{lead}{key}: {inline_yaml(value)}")
    return "\n".join(lines)
