"""The screens on which the stations and the fleet are corrected."""

from pathlib import Path

import pandas as pd
from flask import Blueprint, Response, abort, jsonify, request

from firesite.app import corrections
from firesite.app.map_layers import plain_map
from firesite.app.pages.replies import go, page_of, workspace
from firesite.app.typed import typed_position
from firesite.app.uploads import finish_upload
from pipeline.errors import InputError
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths

pages = Blueprint("department", __name__)


def _files_after(*stages: str) -> StudyFiles | None:
    """Return the study's files, if these stages have run and no run is about to replace them."""
    study = workspace()
    records = [study.folder / Paths.made_from_of(stage) for stage in stages]
    if study.is_ready or (all(map(Path.exists, records)) and not study.is_running):
        return StudyFiles.open(study.folder)
    return None


def _files_to_save(*stages: str) -> StudyFiles:
    if (files := _files_after(*stages)) is None:
        raise InputError("The study is reading its files. Save again in a moment.")
    return files


@pages.get("/stations")
def stations() -> str:
    """Show the stations on a map and in a form."""
    if (files := _files_after("ingest", "network")) is None:
        return page_of("waiting.html", title="Stations")
    rows = corrections.station_rows(files).sort_values(
        "agency", key=lambda a: a != "", kind="stable"
    )
    account = files.summary.inputs.get("stations")
    return page_of(
        "stations.html",
        rows=rows.to_dict("records"),
        blank=dict.fromkeys(rows.columns, ""),
        warnings=corrections.warnings_on_stations(files),
        notes=[*account.notes, *map(str, account.faults)] if account else [],
    )


@pages.get("/stations/map")
def stations_map() -> Response:
    """Reply with the study's outline and roads."""
    return jsonify(plain_map(_files_to_save("ingest", "network")))


@pages.post("/stations")
def save_stations() -> Response:
    """Save the corrected stations, and go on to the fleet."""
    files = _files_to_save("ingest", "network")
    columns = [c for c in corrections.STATION_COLUMNS if c not in ("latitude", "longitude")]
    rows = _typed_rows([*columns, "position"])
    positions = []
    for number, row in enumerate(rows.itertuples(), 1):
        if not (row.name or row.id):
            raise InputError(f"Row {number} needs a name or a code.")
        try:
            positions.append(typed_position(row.position))
        except InputError as error:
            raise InputError(f"In row {number}, {error}") from None
    rows[["longitude", "latitude"]] = pd.DataFrame(positions, columns=["x", "y"])
    workspace().change_settings(corrections.save_stations(files, rows[corrections.STATION_COLUMNS]))
    return go("department.fleet")


@pages.get("/fleet")
def fleet() -> str:
    """Show the units in a form."""
    files = _files_after("ingest", "network", "candidates")
    if files is None or not (files.paths.fleet.exists() or files.params.inputs.fleet):
        return page_of("waiting.html", title="Fleet")
    rows = corrections.fleet_rows(files, workspace().is_ready).sort_values(
        "agency", key=lambda a: a != "", kind="stable"
    )
    return page_of(
        "fleet.html",
        rows=rows.to_dict("records"),
        blank=dict.fromkeys(rows.columns, "") | {"status": "active"},
        stations=corrections.fleet_stations(files),
        types=sorted(set(rows["type"]) | {"engine", "ladder", "rescue", "ambulance"}),
        has_file=files.params.inputs.fleet is not None,
    )


@pages.post("/fleet")
def save_fleet() -> Response:
    """Save the corrected fleet, and go on to the standard."""
    files = _files_to_save("ingest", "network", "candidates")
    workspace().change_settings(
        corrections.save_fleet(files, _typed_rows(corrections.FLEET_COLUMNS))
    )
    return go("settings.standard")


@pages.post("/fleet/file")
def fleet_file() -> Response:
    """Use an uploaded fleet file."""
    study, files = workspace(), _files_to_save("ingest", "network", "candidates")
    (path,) = finish_upload(study.folder, request.form["upload"])
    corrections.check_fleet(files, str(study.folder / path))
    study.change_settings({"inputs.fleet": {"path": path}})
    return go("department.fleet")


@pages.post("/fleet/infer")
def infer_fleet() -> Response:
    """Go back to the fleet that the calls show."""
    workspace().change_settings({"inputs.fleet": None})
    return go("department.fleet")


def _typed_rows(columns: list[str]) -> pd.DataFrame:
    cells = {column: [text.strip() for text in request.form.getlist(column)] for column in columns}
    if len(set(map(len, cells.values()))) > 1:
        abort(400)
    return pd.DataFrame(cells, dtype=str)
