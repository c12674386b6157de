"""`firesite inspect`: say how a file is read."""

import json
from argparse import Namespace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from pipeline.errors import InputError
from pipeline.messages import counted
from pipeline.network.overview import RoadOverview, summarise_roads
from pipeline.network.sources import read_roads, road_extent
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.reading.incidents import read_incident_file
from pipeline.reading.places import read_places
from pipeline.reading.positions import extent_of
from pipeline.reading.records import Records
from pipeline.reading.settings import IncidentSource, PoiSource, RoadSource, SiteSource
from pipeline.settings import parse_settings
from pipeline.study.area import metric_crs
from pipeline.study.data_quality import extent_faults, record_faults
from pipeline.study.intervals import gap_warnings
from pipeline.study.settings import StudySettings
from pipeline.study_folder.params_writer import inline

_PARTS_SHOWN = 5


def run(options: Namespace) -> None:
    """Print what was kept and dropped, and the settings that would read the file the same way."""
    flags = {"path": options.file, "crs": options.crs, "date_order": options.date_order}
    overrides = {key: value for key, value in flags.items() if value} | dict(
        map(_parse_setting, options.set)
    )
    if options.kind == "roads":
        facts, lines = _road_facts(overrides)
    else:
        facts = _point_facts(options, overrides)
        lines = _point_lines(facts, options.kind)
    # Across the antimeridian, west is the larger, as in GeoJSON.
    facts["bbox"] = [round(float(edge - 360 if edge > 180 else edge), 7) for edge in facts["bbox"]]
    print(json.dumps(facts, indent=2) if options.json else _text(facts, lines, options.kind))


def _point_facts(options: Namespace, overrides: dict[str, Any]) -> dict[str, Any]:
    if options.kind == "incidents":
        study_settings = parse_settings(
            StudySettings, {"timezone": options.timezone or "UTC"}, "--timezone"
        )
        source = parse_settings(IncidentSource, overrides, "The command")
        incident_file = read_incident_file(source, study_settings.timezone, None)
        records, unit_facts = incident_file.records, _unit_facts(incident_file.log)
        records.faults += record_faults(incident_file, study_settings) + gap_warnings(records)
    else:
        source_class: type[SiteSource | PoiSource] = (
            SiteSource if options.kind == "stations" else PoiSource
        )
        records, unit_facts = (
            read_places(parse_settings(source_class, overrides, "The command")),
            {},
        )
        records.faults += extent_faults(records.kept)
    detected = {
        key: value
        for key, value in records.settings.items()
        if options.kind != "pois" or key not in ("name", "id")
    }
    return (
        _record_facts(records)
        | unit_facts
        | {"params": {"path": options.file} | detected | overrides}
    )


def _parse_setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    try:
        if equals:
            return key.strip(), YAML(typ="safe", pure=True).load(value)
    except YAMLError:
        pass
    raise InputError(f"--set {text} is not KEY=VALUE, as in --set 'where={{type: [Fire]}}'.")


def _record_facts(records: Records) -> dict[str, Any]:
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
    return facts | {
        "notes": records.notes + records.faults,
        "faults": records.faults,
        "unused": records.unused,
    }


def _unit_facts(log: DispatchLog) -> dict[str, Any]:
    """What the replay can learn from the file."""
    sent = log.sent
    named = sent.dropna(subset="unit").drop_duplicates("unit")
    known = sent[["dispatch_s", "en_route_s", "arrival_s", "clear_s"]].notna()
    known["dispatch_s"] &= (sent["dispatch_s"] > 0).any()
    return {
        "named_units": named["unit_type"].fillna("of no type").value_counts().to_dict(),
        "times": {key.removesuffix("_s"): round(share, 3) for key, share in known.mean().items()},
    }


def _point_lines(facts: dict[str, Any], kind: str) -> list[str]:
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
            f"Dates    {facts['first']} to {facts['last']}",
            f"Trucks   {facts['units']:,}" + (f", from {source}" if source else ", one a row"),
            f"Units    {counted(facts['named_units']) if facts['named_units'] else 'none named'}",
            f"Times    {', '.join(times) or 'the alarm alone'}",
        ]
    if facts["unused"]:
        lines.append(f"Unused   {', '.join(facts['unused'])}")
    return lines


def _text(facts: dict[str, Any], summary_lines: list[str], kind: str) -> str:
    west, south, east, north = facts["bbox"]
    extent = f"Extent   longitude {west:.4f} to {east:.4f}, latitude {south:.4f} to {north:.4f}"
    lines = [*summary_lines[:2], extent, *summary_lines[2:]]
    for note in facts["notes"]:
        lines.append(f"{'Warning' if note in facts.get('faults', ()) else 'Note':9}{note}")
    lines += ["", "The columns chosen, to paste into params.yaml:", "", "inputs:", f"  {kind}:"]
    for number, (key, value) in enumerate(facts["params"].items()):
        lead = "  - " if kind == "pois" and number == 0 else "    "
        lines.append(f"{lead}{key}: {inline(value)}")
    return "\n".join(lines)


def _road_facts(overrides: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keys of the JSON, and the lines of the text."""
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
    return facts | {"notes": ways.notes, "params": params}, _road_lines(
        overview, facts["records"], ways.dropped
    )


def _road_lines(overview: RoadOverview, ways: int, dropped: dict[str, int]) -> list[str]:
    parts, rest = overview.parts_km[:_PARTS_SHOWN], overview.parts_km[_PARTS_SHOWN:]
    unit = (
        "mph, and shown here in km/h" if overview.speed_unit == "mph" else "km/h unless marked mph"
    )
    lengths = ", ".join(f"{km:,.1f}" for km in parts) + " km"
    if rest:
        lengths += f", and {sum(rest):,.1f} km in the rest"
    lines = [
        f"Kept     {overview.road_km:,.1f} km in {ways:,} ways, {overview.one_way_share:.0%} one-way",
        f"Dropped  {counted(dropped)}",
        f"Parts    {len(overview.parts_km):,} connected, of {lengths}",
        f"Turns    {overview.restricted_turns:,} restricted",
        f"Speeds   read as {unit}",
        f"{'Class':13}{'km':>9}{'One-way':>9}{'Has limit':>11}{'km/h':>6}  In the file",
    ]
    for name, road_class in overview.classes.items():
        speed = "" if road_class.speed_kmh is None else f"{road_class.speed_kmh:.0f}"
        lines.append(
            f"{name:13}{road_class.km:9,.1f}{road_class.one_way_share:9.0%}{road_class.with_speed_share:11.0%}{speed:>6}"
            f"  {', '.join(road_class.values)}"
        )
    return lines
