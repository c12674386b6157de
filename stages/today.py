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


def run(study: StudyFolder) -> None:
    """Write the tables and the workbook. They need no plan, so `dvc repro today` solves nothing."""
    analysis = Analysis.of(study)
    paths, department, stations = analysis.paths, analysis.department, analysis.stations
    calls = analysis.log.calls
    calls = calls.assign(inside=within(calls, analysis.area.geometry.iloc[0]), nearest=np.nan)
    if len(stations):
        calls["nearest"] = analysis.router.routes(calls, stations).nearest(
            stations.index.to_numpy()
        )
    runs = RecordedRuns.of(
        analysis.log.subset(calls), department.behaviour, department.standard, stations
    )
    today = today_tables(runs, WorkloadSpan.latest_year(analysis.summary))
    with atomic(paths.today) as draft:
        today.summary.write(draft / paths.today_summary.name)
        for name, table in today.tables.items():
            write_spreadsheet(table, draft / f"{name}.csv")
    write_workbook(today, analysis.params.study.name, paths.workbook)
    log.info(f"{today.summary.calls:,} calls; the tables are in {paths.workbook}")
    for line in today.summary.lacking.values():
        log.info(line)
