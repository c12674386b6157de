"""`firesite inspect`: say how a file is read."""

import json
from argparse import Namespace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from pipeline.errors import InputError
from pipeline.reading.incidents import read_incidents
from pipeline.reading.places import read_places
from pipeline.reading.records import Records
from pipeline.reading.settings import IncidentSource, PoiSource, SiteSource
from pipeline.settings import parse_settings
from pipeline.study.settings import StudySettings
from stages.study.messages import counted
from stages.study.params_writer import inline


def run(options: Namespace) -> None:
    """Print what was kept and dropped, and the settings that would read the file the same way."""
    flags = {"path": options.file, "crs": options.crs, "date_order": options.date_order}
    given = {key: value for key, value in flags.items() if value} | dict(map(_setting, options.set))
    if options.kind == "incidents":
        zone = parse_settings(StudySettings, {"timezone": options.timezone or "UTC"}, "--timezone")
        records = read_incidents(
            parse_settings(IncidentSource, given, "The command"), zone.timezone
        )
    else:
        kind: type[SiteSource | PoiSource] = SiteSource if options.kind == "stations" else PoiSource
        records = read_places(parse_settings(kind, given, "The command"))
    found = {
        k: v
        for k, v in records.settings.items()
        if options.kind != "pois" or k not in ("name", "id")
    }
    facts = _facts(records) | {"params": {"path": options.file} | found | given}
    print(json.dumps(facts, indent=2) if options.json else _text(facts, options.kind))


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
    corners = (kept["lon"].min(), kept["lat"].min(), kept["lon"].max(), kept["lat"].max())
    facts = {
        "rows": records.rows,
        "records": len(kept),
        "dropped": records.dropped(),
        "bbox": [round(float(degrees), 7) for degrees in corners],
    }
    if "time" in kept:
        units = float(kept["units"].sum())
        facts["units"] = int(units) if units.is_integer() else units
        facts |= {"first": kept["time"].min().isoformat(), "last": kept["time"].max().isoformat()}
    return facts | {"notes": records.notes}


def _text(facts: dict[str, Any], kind: str) -> str:
    west, south, east, north = facts["bbox"]
    lines = [
        f"Kept     {facts['records']:,} {kind} from {facts['rows']:,} rows",
        f"Dropped  {counted(facts['dropped'])}",
        f"Extent   longitude {west:.4f} to {east:.4f}, latitude {south:.4f} to {north:.4f}",
        f"CRS      {facts['params']['crs']}",
    ]
    if kind == "incidents":
        source = facts["params"].get("units")
        lines += [
            f"Dates    {facts['first']} to {facts['last']}",
            f"Trucks   {facts['units']:,}" + (f", from {source}" if source else ", one a row"),
        ]
    lines += [f"Note     {note}" for note in facts["notes"]]
    lines += ["", "The columns chosen, to paste into params.yaml:", "", "inputs:", f"  {kind}:"]
    for number, (key, value) in enumerate(facts["params"].items()):
        lead = "  - " if kind == "pois" and number == 0 else "    "
        lines.append(f"{lead}{key}: {inline(value)}")
    return "\n".join(lines)
