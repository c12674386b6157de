"""Measure today's service from the records alone, as tables and a workbook."""

import numpy as np

from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import log
from pipeline.study.area import within
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.folder import StudyFolder
from pipeline.today.recorded_runs import RecordedRuns
from pipeline.today.tables import today_tables
from pipeline.today.workbook import write_workbook
from pipeline.today.workload import WorkloadSpan


def run(folder: StudyFolder) -> None:
    """Write the tables. They need no plan, so `dvc repro today` stops here."""
    study = Analysis.of(folder)
    paths, department, stations, calls = (
        study.paths,
        study.department,
        study.stations,
        study.log.calls,
    )
    calls = calls.assign(inside=within(calls, study.area.geometry.iloc[0]), nearest=np.nan)
    if len(stations):
        calls["nearest"] = study.router.routes(calls, stations).nearest(stations.index.to_numpy())
    runs = RecordedRuns.of(
        study.log.subset(calls), department.behaviour, department.standard, stations
    )
    today = today_tables(runs, WorkloadSpan.latest_year(study.summary))
    with atomic(paths.today) as draft:
        today.summary.write(draft / paths.today_summary.name)
        for name, table in today.tables.items():
            write_spreadsheet(table, draft / f"{name}.csv")
    write_workbook(today, study.params.study.name, paths.workbook)
    log.info(f"{today.summary.calls:,} calls; the tables are in {paths.workbook}")
    for line in today.summary.lacking.values():
        log.info(line)
