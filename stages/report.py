"""Write the report as a page, a Word document and a workbook, with its figures and stations."""

from pipeline.files import atomic, write_spreadsheet, write_text
from pipeline.messages import announce
from pipeline.parallel import fork_map
from pipeline.report.closing_lines import answer_lines
from pipeline.report.content import Picture
from pipeline.report.document import write_document
from pipeline.report.outline import Topics, as_page, as_standards_of_cover
from pipeline.report.page import render_page
from pipeline.report.pictures import draw_figures
from pipeline.report.station_table import station_table
from pipeline.report.workbook import write_report_workbook
from pipeline.study.analysis import Analysis
from pipeline.study.experiment_index import fingerprint, finished_figures
from pipeline.study.findings import load_findings
from pipeline.study.folder import StudyFolder
from stages.workflow.stage_log import saved_warnings, warning_files


def run(study: StudyFolder) -> None:
    """Write the report, with the figures of any experiments, and end the log with the answer."""
    analysis = Analysis.of(study)
    paths, findings = analysis.paths, load_findings(analysis)
    pictures = draw_figures(findings)
    with atomic(paths.figures) as draft:
        draft.mkdir()
        for name, picture in pictures.items():
            (draft / f"{name}.png").write_bytes(picture.png)
    study_fingerprint = fingerprint(analysis.model_data, analysis.params.model)
    experiments = [
        Picture(*figure) for figure in finished_figures(paths.experiments, study_fingerprint)
    ]
    topics = Topics.of(findings, pictures, experiments)
    write_spreadsheet(station_table(findings), paths.station_table)

    def write(form: str) -> None:
        if form == "document":
            report = as_standards_of_cover(topics)
            write_document(report, paths.report_document, findings.is_in_north_america)
        else:  # the page holds the workbook
            write_report_workbook(findings, paths.report_workbook)
            page = render_page(as_page(topics), findings, paths.report_workbook.read_bytes())
            write_text(page, paths.report)

    fork_map(write, ["document", "page"], seconds=1)
    # A stage or a period that is gone would leave its file here, but not in a clone.
    for stale in set(paths.warnings.glob("*.json")) - set(warning_files(study)):
        stale.unlink()
    where = [
        f"Open {paths.report} for the whole report, or {paths.report_document} to edit it.",
        f"Its tables are in {paths.report_workbook}, and the layers for QGIS in "
        f"{paths.recommended}.",
    ]
    warnings = [f"Warning: {warning}" for warning in saved_warnings(study)]
    for lines in filter(None, (answer_lines(findings, topics.first), warnings, where)):
        announce("\n".join(["", *lines]))
