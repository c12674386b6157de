"""Show the stations and the fleet as rows to correct, and save them as ordinary input files."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from firesite.app.drafts import free_path
from pipeline.errors import InputError
from pipeline.files import draft_folder, read_spreadsheet, write_spreadsheet
from pipeline.geopackage import read_layer
from pipeline.inputs.names import station_labels
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import Source, StationSource
from pipeline.replay.fleet_file import ASSUMED_STATION, fleet_cells, read_fleet
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from pipeline.study.freshness import MadeFrom

OURS = "This department"
_OF_THE_MODEL = ["station_cost", "max_trucks", "status"]
STATION_COLUMNS = [
    "name",
    "id",
    "latitude",
    "longitude",
    "agency",
    "opened",
    "closed",
    *_OF_THE_MODEL,
]
FLEET_COLUMNS = ["unit", "type", "station", "crew", "hours", "days", "status", "turnout_s"]
FLEET_COLUMNS += ["no_answer", "agency", "basis", "read_as"]
_STATIONS_FILE, _FLEET_FILE = "stations_corrected.csv", "fleet_corrected.csv"


def station_rows(files: StudyFiles) -> pd.DataFrame:
    """Return the stations in and near the study area, as text. The department's have no agency."""
    if (corrected := _corrected(files, files.params.inputs.stations, _STATIONS_FILE)) is not None:
        return _as_text(corrected, STATION_COLUMNS).replace({"agency": {OURS: ""}})
    layers = [read_layer(files.paths.study, name) for name in ("stations", "other_stations")]
    rows = pd.concat([layer.to_crs(4326) for layer in layers], ignore_index=True)
    rows = rows.assign(latitude=rows.geometry.y.round(6), longitude=rows.geometry.x.round(6))
    for key in ("opened", "closed"):
        rows[key] = pd.to_datetime(rows[key]).dt.strftime("%Y-%m-%d")
    return _as_text(rows, STATION_COLUMNS)


def warnings_on_stations(files: StudyFiles) -> list[str]:
    """Return what the fit warned of, such as a station that seems to have opened or has no unit."""
    record = files.root / Paths.made_from_of("behaviour")
    return list(MadeFrom.read(record).warnings) if record.exists() else []


def save_stations(files: StudyFiles, rows: pd.DataFrame) -> dict[str, Any]:
    """Write the stations to a new file, and return the settings under which the study uses it.

    Raises:
        InputError: A row has a mistake, or none is the department's own.
    """
    if not ((rows["agency"] == "") & (rows["closed"] == "")).any():
        raise InputError("The department needs one open station of its own, or more.")
    keys = {"x": "longitude", "y": "latitude", "name": "name", "id": "id", "own": [OURS]}
    path = _save(
        files.root,
        _STATIONS_FILE,
        rows.replace({"agency": {"": OURS}}),
        lambda file: read_places(StationSource.model_validate({"path": file} | keys)),
    )
    settings: dict[str, Any] = {"inputs.stations": {"path": path} | keys}
    if files.params.inputs.stations is None:
        settings |= {"model.question": "add", "model.count": 1}
    return settings


def fleet_rows(files: StudyFiles, is_fitted: bool) -> pd.DataFrame:
    """Return the units as text. Until a fit has taken a fleet file, they are as that has them."""
    source = files.params.inputs.fleet
    rows = _corrected(files, source, _FLEET_FILE)
    if rows is None and source and not is_fitted:
        with suppress(InputError):  # the run says what is wrong, and the form has the last fleet
            rows = fleet_cells(files.located(source))
    if rows is None and files.paths.fleet.exists():
        rows = read_spreadsheet(files.paths.fleet, FLEET_COLUMNS)
        rows = rows[~rows["station"].str.endswith(ASSUMED_STATION)]
    return _as_text(rows, FLEET_COLUMNS).replace({"status": {"": "active"}})


def fleet_stations(files: StudyFiles) -> dict[str, str]:
    """Return the name of each open station, by the label that a fleet file gives it."""
    stations = _standing(files)
    is_unique = stations["id"].notna() & ~stations["id"].duplicated(keep=False)
    labels = stations["id"].where(is_unique, stations["name"])
    return dict(zip(labels, stations["name"], strict=True)) | {"posted": "A street post"}


def save_fleet(files: StudyFiles, rows: pd.DataFrame) -> dict[str, Any]:
    """Write the fleet to a new file, and return the setting under which the study uses it.

    Raises:
        InputError: A row has a mistake.
    """
    path = _save(files.root, _FLEET_FILE, rows, lambda file: check_fleet(files, file))
    return {"inputs.fleet": {"path": path}}


def check_fleet(files: StudyFiles, file: str) -> None:
    """Read a fleet file as the stage behaviour will, so that any mistake shows at once."""
    stations, crew = _standing(files), files.params.replay.assumed.crew
    read_fleet(Source(path=file), station_labels(stations), crew, stations["agency"])


def _standing(files: StudyFiles) -> pd.DataFrame:
    return files.all_stations[files.all_stations["closed"].isna()]


def _corrected(files: StudyFiles, source: Source | None, name: str) -> pd.DataFrame | None:
    """Return the file that the app last saved, if the study uses it. A run may not have read it."""
    if source is None or not Path(source.path).match(f"{Paths.raw}/{Path(name).stem}*.csv"):
        return None
    return read_spreadsheet(files.root / source.path, [*STATION_COLUMNS, *FLEET_COLUMNS])


def _as_text(rows: pd.DataFrame | None, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows).reindex(columns=columns).astype(str).fillna("").reset_index(drop=True)


def _save(folder: Path, name: str, rows: pd.DataFrame, check: Callable[[str], object]) -> str:
    """Write rows to a file that is new in data/raw, if its reader takes them. Return its path."""
    with draft_folder(folder / Paths.raw) as drafts:
        write_spreadsheet(rows, draft := drafts / name)
        try:
            check(str(draft))
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{draft}: ")) from None
        return draft.rename(free_path(folder / Paths.raw / name)).relative_to(folder).as_posix()
