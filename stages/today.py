"""Measure today's service from the records alone, as tables and a workbook."""

from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import announce
from pipeline.report.spreadsheets import about_the_records, record_sheets, write_workbook
from pipeline.report.topics.today import log_records
from pipeline.service.today import today_tables, whole_minute_cautions
from pipeline.service.workload import WorkloadSpan
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder
from pipeline.study.records import load_recorded_runs


def run(study: StudyFolder) -> None:
    """Write the tables and the workbook. They need no plan, so `dvc repro today` solves nothing."""
    files = StudyFiles.of(study)
    paths, runs = files.paths, load_recorded_runs(files, load_department(files))
    today = today_tables(runs, WorkloadSpan.latest_year(files.summary), files.params.service)
    with atomic(paths.today) as draft:
        write_spreadsheet(today.tables["standards"], draft / "standards.csv")
    with atomic(paths.today_tables) as draft:
        today.summary.write(draft / paths.today_summary.name)
        for name, table in today.tables.items():
            write_spreadsheet(table, draft / f"{name}.csv")
    about = about_the_records(today)
    write_workbook(files.params.study.name, about, record_sheets(today), paths.workbook)
    announce(f"The tables of {today.summary.calls:,} recorded calls are in {paths.workbook}.")
    log_records(today, whole_minute_cautions(today.tables["standards"]))
