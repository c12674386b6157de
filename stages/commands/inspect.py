"""`firesite inspect` says how a file is read."""

import json
from argparse import Namespace
from dataclasses import asdict

from pipeline.inputs.addresses.locator import Locator
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.roads.sources import road_extent
from pipeline.inputs.settings import AddressSource, RoadSource
from pipeline.study.first_params import parse_setting
from pipeline.study.inspection import inspect_file


def run(options: Namespace) -> None:
    """Print what was kept and dropped, and the settings that would read the file the same way."""
    flags = {"path": options.file, "crs": options.crs, "date_order": options.date_order}
    overrides = {key: value for key, value in flags.items() if value}
    overrides |= dict(map(parse_setting, options.set))
    roads = RoadSource(path=options.roads) if options.roads else None
    points = AddressSource(path=options.addresses) if options.addresses else None
    locate = Locator(roads, points) if roads or points else None
    near = road_extent(roads) if roads else None
    try:
        inspection = inspect_file(options.kind, overrides, options.timezone, locate, near)
    except AmbiguousInputError as error:
        if options.json:
            print(json.dumps({"question": asdict(error.question)}, indent=2))
        raise error.with_flags() from None
    print(json.dumps(inspection.facts, indent=2) if options.json else inspection.text)
