"""`firesite inspect` says how a file is read."""

import json
from argparse import Namespace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from pipeline.addresses.locator import Locator
from pipeline.errors import InputError
from pipeline.reading.settings import AddressSource, RoadSource
from pipeline.study_folder.inspection import inspect_file


def run(options: Namespace) -> None:
    """Print what was kept and dropped, and the settings that would read the file the same way."""
    flags = {"path": options.file, "crs": options.crs, "date_order": options.date_order}
    overrides = {key: value for key, value in flags.items() if value}
    overrides |= dict(map(_parse_setting, options.set))
    roads = RoadSource(path=options.roads) if options.roads else None
    points = AddressSource(path=options.addresses) if options.addresses else None
    locate = Locator(roads, points) if roads or points else None
    inspection = inspect_file(options.file, options.kind, overrides, options.timezone, locate)
    print(json.dumps(inspection.facts, indent=2) if options.json else inspection.text)


def _parse_setting(text: str) -> tuple[str, Any]:
    """Split the KEY=VALUE of a `--set` flag, and read the value as YAML."""
    key, equals, value = text.partition("=")
    try:
        if equals:
            return key.strip(), YAML(typ="safe", pure=True).load(value)
    except YAMLError:
        pass
    raise InputError(f"--set {text} is not KEY=VALUE, as in --set 'where={{type: [Fire]}}'.")
