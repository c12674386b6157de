"""Measure today's service from the records alone, as tables and a workbook."""

import pandas as pd

from pipeline.files import atomic, write_spreadsheet
from pipeline.gis.geopackage import read_layer
from pipeline.messages import log
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.department import standard_of
from pipeline.study.area import within
from pipeline.study.summary import StudySummary
from pipeline.study_folder.folder import StudyFolder
from pipeline.today.recorded_runs import RecordedRuns
from pipeline.today.tables import today_tables
from pipeline.today.workbook import write_workbook
from pipeline.today.workload import Span
from stages.study.load_department import load_sites
from stages.study.load_runs import load_calls


def run(study: StudyFolder) -> None:
    """It needs no plan, so `dvc repro today` stops here."""
    paths, params = study.paths, study.params
    behaviour, calls, sites = Behaviour.read(paths.behaviour), load_calls(study), load_sites(study)
    area = read_layer(paths.study, "area").geometry.iloc[0]
    calls = calls.only(calls.calls.assign(inside=within(calls.calls, area)))
    standard = standard_of(behaviour, params.replay, params.model.response_standard_min)
    runs = RecordedRuns.of(calls, behaviour, standard, sites[sites["existing"]])
    account = today_tables(runs, _latest_year(StudySummary.read(paths.study_summary)))
    with atomic(paths.today) as folder:
        account.summary.write(folder / paths.today_summary.name)
        for name, table in account.tables.items():
            write_spreadsheet(table, folder / f"{name}.csv")
    write_workbook(account, params.study.name, paths.workbook)
    log.info(f"{account.summary.calls:,} calls; the tables are in {paths.workbook}")
    for line in account.summary.lacking.values():
        log.info(line)


def _latest_year(summary: StudySummary) -> Span:
    """Less any gaps in the records."""
    starts = pd.to_datetime(summary.training_months + summary.held_out_months)
    starts = starts[starts > starts[-1] - pd.DateOffset(years=1)]
    if summary.interval == "month":
        return Span(starts[0], sum(starts.days_in_month))
    return Span(starts[0], len(starts) * summary.interval_days)
