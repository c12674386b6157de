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
    given = {key: value for key, value in flags.items() if value} | dict(map(_setting, options.set))
    if options.kind == "roads":
        from stages.commands.inspect import road_facts

        facts, lines = road_facts(given)
    else:
        facts = _point_facts(options, given)
        lines = _point_lines(facts, options.kind)
    # Across the antimeridian, west is the larger, as in GeoJSON.
    facts["bbox"] = [round(float(own - 360 * (own > 180)), 7) for own in facts["bbox"]]
    print(json.dumps(facts, indent=2) if options.json else _text(facts, lines, options.kind))


def _point_facts(options: Namespace, given: dict[str, Any]) -> dict[str, Any]:
    if options.kind == "incidents":
        zone = parse_settings(StudySettings, {"timezone": options.timezone or "UTC"}, "--timezone")
        source = parse_settings(IncidentSource, given, "The command")
        read = read_incident_file(source, zone.timezone, None)
        records, of_units = read.records, _unit_facts(read.log)
        records.faults += record_faults(read, zone) + gap_warnings(records)
    else:
        kind: type[SiteSource | PoiSource] = SiteSource if options.kind == "stations" else PoiSource
        records, of_units = read_places(parse_settings(kind, given, "The command")), {}
        records.faults += extent_faults(records.kept)
    found = {
        k: v
        for k, v in records.settings.items()
        if options.kind != "pois" or k not in ("name", "id")
    }
    return _facts(records) | of_units | {"params": {"path": options.file} | found | given}


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    try:
        if equals:
            return key.strip(), YAML(typ="safe", pure=True).load(value)
    except YAMLError:
        pass
    raise InputError(f"--set {text} is not KEY=VALUE, as in --set 'where={{type: [Fire]}}'.")


def _facts(records: Records) -> dict[str, Any]:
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
        times = [f"{k.replace('_', ' ')} {v:.0%}" for k, v in facts["times"].items() if v]
        lines += [
            f"Dates    {facts['first']} to {facts['last']}",
            f"Trucks   {facts['units']:,}" + (f", from {source}" if source else ", one a row"),
            f"Units    {counted(facts['named_units']) if facts['named_units'] else 'none named'}",
            f"Times    {', '.join(times) or 'the alarm alone'}",
        ]
    return lines + [f"Unused   {', '.join(facts['unused'])}"] * bool(facts["unused"])


def _text(facts: dict[str, Any], own_lines: list[str], kind: str) -> str:
    west, south, east, north = facts["bbox"]
    extent = f"Extent   longitude {west:.4f} to {east:.4f}, latitude {south:.4f} to {north:.4f}"
    lines = [*own_lines[:2], extent, *own_lines[2:]]
    for note in facts["notes"]:
        lines.append(f"{'Warning' if note in facts.get('faults', ()) else 'Note':9}{note}")
    lines += ["", "The columns chosen, to paste into params.yaml:", "", "inputs:", f"  {kind}:"]
    for number, (key, value) in enumerate(facts["params"].items()):
        lead = "  - " if kind == "pois" and number == 0 else "    "
        lines.append(f"{lead}{key}: {inline(value)}")
    return "\n".join(lines)


def road_facts(given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keys of the JSON, and the lines of the text."""
    source = parse_settings(RoadSource, given, "The command")
    extent = road_extent(source)
    ways = read_roads(source, metric_crs("auto", extent))
    found = summarise_roads(ways)
    facts = {
        "records": len(set(ways.way)),
        "dropped": ways.dropped,
        "bbox": extent,
        **found.model_dump(),
    }
    params = {"path": source.path} | ways.read_as | given
    return facts | {"notes": ways.notes, "params": params}, _lines(
        found, facts["records"], ways.dropped
    )


def _lines(found: RoadOverview, ways: int, dropped: dict[str, int]) -> list[str]:
    parts, rest = found.parts_km[:_PARTS_SHOWN], found.parts_km[_PARTS_SHOWN:]
    unit = "mph, and shown here in km/h" if found.speed_unit == "mph" else "km/h unless marked mph"
    lengths = ", ".join(f"{km:,.1f}" for km in parts)
    lines = [
        f"Kept     {found.road_km:,.1f} km in {ways:,} ways, {found.one_way_share:.0%} one-way",
        f"Dropped  {counted(dropped)}",
        f"Parts    {len(found.parts_km):,} connected, of {lengths} km"
        + f", and {sum(rest):,.1f} km in the rest" * bool(rest),
        f"Turns    {found.restricted_turns:,} restricted",
        f"Speeds   read as {unit}",
        f"{'Class':13}{'km':>9}{'One-way':>9}{'Has limit':>11}{'km/h':>6}  In the file",
    ]
    for name, own in found.classes.items():
        speed = "" if own.speed_kmh is None else f"{own.speed_kmh:.0f}"
        lines.append(
            f"{name:13}{own.km:9,.1f}{own.one_way_share:9.0%}{own.with_speed_share:11.0%}{speed:>6}"
            f"  {', '.join(own.values)}"
        )
    return lines
