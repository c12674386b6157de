"""Measure today's service from the records alone, as tables and a workbook."""

import numpy as np
import pandas as pd

from pipeline.files import atomic, write_spreadsheet
from pipeline.inputs.area import within
from pipeline.messages import announce
from pipeline.replay.department import DeploymentRoutes
from pipeline.replay.fit.eras import with_suggested_openings
from pipeline.replay.own_standards import find_emergencies
from pipeline.replay.response_times import RecordedRuns
from pipeline.replay.today import WorkloadSpan, today_tables, whole_minute_cautions
from pipeline.report.spreadsheets import about_the_records, record_sheets, write_workbook
from pipeline.report.topics.today import log_records
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the tables and the workbook. They need no plan, so `dvc repro today` solves nothing."""
    files = StudyFiles.of(study)
    paths, department, stations = files.paths, load_department(files), files.stations
    records = files.whole_log
    calls = records.calls
    routes = DeploymentRoutes(department, calls)
    dated = with_suggested_openings(files.log, files.all_stations, department.behaviour)
    nearest = routes.nearest_at_the_time(dated) if len(stations) else np.nan
    district = routes.areas(files.districts)
    if files.districts.empty and len(stations):
        district = pd.Series(nearest).map(dated["name"])
    inside = within(calls, files.area.geometry.iloc[0])
    calls = calls.assign(inside=inside, nearest=nearest, district=district)
    runs = RecordedRuns.of(
        records.subset(calls),
        department,
        files.params.records,
        find_emergencies(files.log, files.params.records),
        dated["opened"],
    )
    today = today_tables(runs, WorkloadSpan.latest_year(files.summary))
    with atomic(paths.today) as draft:
        write_spreadsheet(today.tables["standards"], draft / "standards.csv")
    with atomic(paths.today_tables) as draft:
        today.summary.write(draft / paths.today_summary.name)
        for name, table in today.tables.items():
            write_spreadsheet(table, draft / f"{name}.csv")
    about = about_the_records(today.summary)
    write_workbook(files.params.study.name, about, record_sheets(today), paths.workbook)
    announce(f"The tables of {today.summary.calls:,} recorded calls are in {paths.workbook}.")
    log_records(today, whole_minute_cautions(today.tables["standards"]))
