"""Gather a study's recorded runs, from which the service is judged."""

import numpy as np
import pandas as pd

from pipeline.inputs.area import within
from pipeline.replay.department import Department, DeploymentRoutes, Zones
from pipeline.replay.fit.eras import with_suggested_openings
from pipeline.replay.own_standards import find_emergencies
from pipeline.service.response_times import RecordedRuns
from pipeline.study.files import StudyFiles


def load_recorded_runs(files: StudyFiles, department: Department) -> RecordedRuns:
    """Return all the runs in the records, with each call's nearest station, district and zone."""
    records, stations, settings = files.whole_log, files.stations, files.params.records
    calls = records.calls
    routes = DeploymentRoutes(department, calls)
    dated = with_suggested_openings(files.log, files.all_stations, department.behaviour)
    nearest = routes.nearest_at_the_time(dated) if len(stations) else np.nan
    district = routes.areas(files.districts)
    if files.districts.empty and len(stations):
        district = pd.Series(nearest).map(dated["name"])
    inside = within(calls, files.area.geometry.iloc[0])
    calls = calls.assign(inside=inside, nearest=nearest, district=district)
    if len(files.zones):
        zones = department.zones or Zones(files.zones, stations, files.router, None)
        calls["zone"] = zones.at(calls[["x", "y"]].to_numpy()).to_numpy()
    emergencies = find_emergencies(files.log, settings)
    return RecordedRuns.of(
        records.subset(calls), department, settings, emergencies, dated["opened"]
    )
