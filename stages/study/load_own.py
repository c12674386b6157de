"""Load the files that `firesite evaluate` is given: a layout, a fleet and other calls."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Ints
from pipeline.errors import InputError
from pipeline.evaluation.study_data import StudyData, with_layout
from pipeline.gis.geopackage import read_layer
from pipeline.messages import counted, log, warn
from pipeline.reading.incidents import read_incident_file
from pipeline.reading.places import read_places
from pipeline.reading.settings import SiteSource, Source
from pipeline.reading.shapes import shapes_extent
from pipeline.replay.department import Department
from pipeline.replay.fleet import POSTED, Unit, code, station_labels
from pipeline.replay.fleet_file import read_fleet
from pipeline.replay.layouts import as_fitted, moved_fleet
from pipeline.replay.replaying import CallSample
from pipeline.settings import nearest, parse_settings
from pipeline.study.area import as_points, calls_near, project, within
from pipeline.study.ingest import OUTSIDE
from pipeline.study.intervals import stray_dates
from pipeline.study.summary import StudySummary
from pipeline.study_folder.folder import StudyFolder
from stages.study.load_department import load_sites
from stages.study.load_evidence import load_evidence
from stages.study.load_forecast import load_call_pool, load_forecast
from stages.study.load_occasions import held_out_calls
from stages.study.load_request import load_request


@dataclass(frozen=True)
class OwnLayout:
    """The evidence and the sites include any new places. `rows` has id, name and site_id."""

    study_data: StudyData
    sites_by_id: gpd.GeoDataFrame
    rows: pd.DataFrame

    @property
    def site_ids(self) -> Ints:
        """Each once."""
        return np.unique(self.rows["site_id"])

    @property
    def moves(self) -> dict[int, int]:
        """Old and new site ids of the stations that are listed by name in a new place."""
        today = self.sites_by_id[self.sites_by_id["existing"]]
        gone = today[~today["site_id"].isin(self.site_ids)]
        new = self.rows[~self.rows["site_id"].isin(today["site_id"])]
        names = [rows.assign(key=code(rows["name"])).dropna(subset="key") for rows in (gone, new)]
        pairs = pd.merge(*names, on="key").drop_duplicates("site_id_x").drop_duplicates("site_id_y")
        return dict(zip(pairs["site_id_x"], pairs["site_id_y"], strict=True))


def own_layout(
    study: StudyFolder, file: str | None, crs: str | None, may_be_empty: bool = False
) -> OwnLayout:
    """Today's stations, if there is no file."""
    study_data, sites = load_evidence(study), load_sites(study)
    if file is None:
        if not (sites["existing"].any() or may_be_empty):
            raise InputError("This study has no stations today, so give a LAYOUT of stations.")
        return OwnLayout(study_data, sites, sites[sites["existing"]])
    source = parse_settings(SiteSource, {"path": file, "crs": crs}, "The command")
    records = read_places(source, shapes_extent(study_data.data.cells))
    if records.dropped():
        raise InputError(f"{file}: rows with {counted(records.dropped())}. Mend or remove them.")
    columns = ["row", "name", "id", "station_cost", "max_trucks", "status"]
    places = as_points(records.kept, columns, sites.crs)
    request = load_request(study, next(iter(study.params.travel.periods)))
    study_data, site_ids = with_layout(study_data, places, request)
    if repeated := len(places) - len(set(site_ids)):
        warn(file, [f"{repeated} rows repeat a site and count once"])
    warn(file, records.notes + records.faults)
    sites = study_data.data.sites_by_id.assign(id=sites["id"])
    return OwnLayout(study_data, sites, places.assign(site_id=site_ids))


def own_fleet(
    study: StudyFolder, department: Department, layout: OwnLayout, file: str | None
) -> list[Unit]:
    """The file's units, or else today's, as they stand in the layout."""
    behaviour, sites, fleet = department.behaviour, layout.sites_by_id, department.behaviour.fleet
    if file:
        others = sites.loc[~sites["existing"], "site_id"].set_axis(
            code(sites.loc[~sites["existing"], "name"])
        )
        labels = pd.concat(
            [station_labels(sites[sites["existing"]]), station_labels(layout.rows), others]
        )
        labels = labels[~labels.index.duplicated()]
        fleet = read_fleet(Source(path=file), labels, study.params.replay.assumed.crew)
        fleet = as_fitted(fleet, behaviour)
        known = sorted({unit.type for unit in behaviour.fleet} | {behaviour.main_type})
        for unit in fleet:
            if unit.type not in known:
                raise InputError(
                    f"{file}: no call is sent a unit of type '{unit.type}'. "
                    f"{nearest(unit.type, known)}"
                )
            if unit.site_id not in (POSTED, *layout.site_ids, *layout.study_data.data.today):
                raise InputError(
                    f"{file}: unit {unit.name} stands at {sites.loc[unit.site_id, 'name']}, which "
                    "is no station of this layout. Give a LAYOUT that has it."
                )
    forbidden = layout.rows.loc[layout.rows["max_trucks"] == 0, "site_id"]
    staffed = np.setdiff1d(layout.site_ids, forbidden)
    return moved_fleet(fleet, behaviour, sites, staffed, layout.moves)


def asked_calls(study: StudyFolder, file: str | None, year: int | None) -> CallSample:
    """Another file's, a coming year's, or else the held-out ones."""
    if year is None:
        return own_calls(study, file) if file else held_out_calls(study)
    if file or not study.params.looks_ahead:
        raise InputError(
            "--year replays the study's own forecast, so it takes no --incidents. The study needs "
            "model.until, model.phases or inputs.growth, and then `dvc repro`."
        )
    calls = load_call_pool(study, load_forecast(study)).in_year(year)
    log.info(f"The latest calls are resampled to the forecast for {year}, and keep their own dates")
    return CallSample(calls, held_out=False, recorded_layout="")


def own_calls(study: StudyFolder, file: str) -> CallSample:
    """A file laid out like the study's. All of it is replayed, whatever its dates."""
    params, area = study.params, read_layer(study.paths.study, "area")
    read_as = StudySummary.read(study.paths.study_summary).inputs["incidents"].read_as
    # A few days of records may not show whether the day or the month comes first.
    alike = {"path": file, "date_order": read_as.get("date_order", "auto")}
    source = params.inputs.incidents.model_copy(update=alike)
    read = read_incident_file(source, params.study.timezone, shapes_extent(area))
    records, outline = read.records, area.geometry.iloc[0]
    project(records, area.crs)
    records.reject(stray_dates(records.kept["time"]), "date far from all others")
    records.reject(~within(records.kept, outline), OUTSIDE)
    if records.kept.empty:
        raise InputError(f"{file}: no call lies in the study area. Check that it is of this city.")
    log.info(f"{file}: {len(records.kept):,} calls kept; rejected: {counted(records.dropped())}")
    warn(file, records.notes + records.faults)
    calls = calls_near(read.log, records.kept["row"], outline, area.crs, params.demand.max_units)
    days, kept = calls.calls["time"].dt.normalize(), records.kept["time"].dt.normalize()
    calls = calls.only(calls.calls[days.between(kept.min(), kept.max())])
    trained = pd.read_parquet(study.paths.calls, filters=[("held_out", "==", False)])["time"]
    return CallSample(
        calls,
        held_out=not calls.calls["time"].between(trained.min(), trained.max()).any(),
        recorded_layout="layout",
        tells_units=bool(
            {"unit", "unit_type", "units"} & records.settings.keys()
            or (calls.calls["units"] > 1).any()
        ),
    )
