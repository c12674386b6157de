"""Describe how an input file is read, for `firesite inspect`. It needs no study."""

from dataclasses import dataclass
from typing import Any

from pipeline.addresses.account import match_table, miss_table, note_matches
from pipeline.messages import counted
from pipeline.network.overview import RoadOverview, summarise_roads
from pipeline.network.sources import read_roads, road_extent
from pipeline.reading.addresses import Locate
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.reading.incidents import read_incident_file
from pipeline.reading.places import read_places
from pipeline.reading.positions import extent_of
from pipeline.reading.records import Records
from pipeline.reading.settings import IncidentSource, PoiSource, RoadSource, StationSource
from pipeline.settings import parse_settings
from pipeline.study.area import metric_crs
from pipeline.study.data_quality import extent_faults, record_faults
from pipeline.study.intervals import gap_warnings
from pipeline.study.settings import StudySettings
from pipeline.study_folder.params_writer import inline_yaml

_PARTS_SHOWN, _MISSES_SHOWN = 5, 10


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
        "notes": records.notes + records.faults,
        "faults": records.faults,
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
