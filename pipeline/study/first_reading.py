"""Read a new study's files once, to write down how they read and to suggest its sizes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.addresses.locator import Locator
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.area import area_around, check_extent, metric_crs, project
from pipeline.inputs.incidents.data_quality import record_faults
from pipeline.inputs.incidents.intervals import MIN_MONTHS, whole_month_count
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.places import read_places
from pipeline.inputs.positions import OnlyAddressesError, median_position
from pipeline.inputs.records import Records
from pipeline.inputs.roads.sources import is_tagged_file, read_roads, road_extent
from pipeline.inputs.settings import Source, StudySettings
from pipeline.inputs.shapes import read_polygons, shapes_extent
from pipeline.study.params import ACQUIRED, Params

_KM2_PER_STATION = 8  # a guess: about what four minutes of driving covers
_TARGET_CELLS = 1400  # about the paper's size, which solves in seconds
AnySource = TypeVar("AnySource", bound=Source)


def suggest_holdout(records: Records, study: StudySettings) -> int | None:
    """Return the months to hold out if the default would leave too few to plan from, or None."""
    months = whole_month_count(records.kept["time"], study)
    return months // 4 if MIN_MONTHS <= months < study.holdout_months + MIN_MONTHS else None


def suggest_params(
    records: Records, polygons: gpd.GeoSeries | None, with_count: bool = False
) -> dict[str, dict[str, int]]:
    """Suggest the cell size, the spacing of candidate sites and the months to hold out.

    Args:
        records: The incidents.
        polygons: The study area. Without it, an outline of the incidents is measured.
        with_count: Whether to suggest a number of stations too.

    Returns:
        The suggested params by section and key, such as `{"demand": {"cell_size_m": 500}, ...}`.
    """
    lon, lat = median_position(records.kept["lon"].to_numpy(), records.kept["lat"].to_numpy())
    crs = metric_crs("auto", (lon, lat, lon, lat))
    if polygons is None:
        project(records, crs)
        area_m2 = area_around(records.kept[["x", "y"]].to_numpy()).area
    else:
        check_extent(shapes_extent(polygons))
        area_m2 = polygons.to_crs(crs).area.sum()
    months = whole_month_count(records.kept["time"])
    cell_m = int(np.clip(round(np.sqrt(area_m2 / _TARGET_CELLS) / 50) * 50, 100, 10_000))
    return {
        # Shorter records are cut into weeks or days, of which the last quarter is held out.
        "study": {"holdout_months": min(12, months // 4)} if months >= MIN_MONTHS else {},
        "demand": {"cell_size_m": cell_m},
        "candidates": {"spacing_m": round(1.3 * cell_m / 50) * 50},
        "model": {"count": int(np.clip(area_m2 / 1e6 / _KM2_PER_STATION, 1, 100))}
        if with_count
        else {},
    }


@dataclass
class FirstReading:
    """What a new study's files hold. A file that is yet to be acquired is not read.

    Attributes:
        settled: The params that hold later files to this reading, by section.
        incidents: The incidents, if they could be read.
        boundary: The study area's polygons, if it has a file.
    """

    settled: dict[str, Any] = field(default_factory=lambda: {"inputs": {}})
    incidents: Records | None = None
    boundary: gpd.GeoSeries | None = None


def read_first(params: Params, folder: Path, must_read: bool) -> FirstReading:
    """Read the incidents, stations and roads of a study whose folder may not exist yet.

    Args:
        params: The study's params so far.
        folder: The study folder, from which their paths count.
        must_read: Whether to stop at incidents that cannot be read. Otherwise `ingest` says what is
            wrong, once the user has params to mend it in.

    Raises:
        AmbiguousInputError: A file has two readings. The message says which flags choose each.
    """

    def local(source: AnySource | None) -> AnySource | None:
        if source is None or _is_yet_to_come(source.paths[0], folder):
            return None
        return source.within(lambda path: Path(os.path.normpath(folder.resolve() / path)))

    inputs, first, near = params.inputs, FirstReading(), None
    settled, roads, points = first.settled["inputs"], local(inputs.roads), local(inputs.addresses)
    locate = Locator(roads, points, local(inputs.address_corrections)) if roads or points else None
    if boundary := local(inputs.boundary):
        with _reading("boundary", must_read):
            first.boundary = read_polygons(boundary)
            near = shapes_extent(first.boundary)
    if roads and not is_tagged_file(roads):  # OpenStreetMap's tags leave nothing to settle
        with _reading("roads"):
            extent = road_extent(roads)
            near = near or extent
            ways = read_roads(roads, metric_crs("auto", extent))
            settled["roads"] = _lasting(ways.read_as, roads)
    if incidents := local(inputs.incidents):
        with _reading("incidents", must_read):
            file = read_incident_file(incidents, params.study.timezone, near, locate)
            record_faults(file, params.study)
            first.incidents, settled["incidents"] = file.records, file.settled
            # Only the other layers can confirm that the calls are where they seem to be.
            if near is not None and file.zone != "UTC":
                first.settled["study"] = {"timezone": file.zone}
    if stations := local(inputs.stations):
        with _reading("stations"):
            records = read_places(stations, near, locate)
            keys = _lasting(records.settings, stations)
            if records.states_crs or not {"x", "position"} & keys.keys():
                keys.pop("crs", None)
            settled["stations"] = keys
    return first


def _is_yet_to_come(path: str, folder: Path) -> bool:
    return path.startswith(ACQUIRED) and not (folder / path).exists()


@contextmanager
def _reading(key: str, must_read: bool = False) -> Iterator[None]:
    """Pass on a question about the input `key` with its flags, and other errors if `must_read`."""
    try:
        yield
    except AmbiguousInputError as error:
        raise error.with_flags(f"{key}.") from None
    except InputError as error:
        if must_read and not isinstance(error, OnlyAddressesError):
            raise


def _lasting(read_as: dict[str, Any], source: Source) -> dict[str, Any]:
    """Return the settings of a reading that a sound later file would have too."""
    keys = type(source).model_fields.keys() - {"encoding", "address"}
    return {key: value for key, value in read_as.items() if key in keys}
