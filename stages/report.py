"""Write the report as a page, a Word document and a workbook, with its figures and stations."""

from pipeline.experiments.results import fingerprint, finished_figures
from pipeline.files import atomic, write_spreadsheet, write_text
from pipeline.messages import log
from pipeline.report.content import Picture
from pipeline.report.document import write_document
from pipeline.report.outline import Topics, as_page, as_standards_of_cover
from pipeline.report.page import render_page
from pipeline.report.pictures import draw_figures
from pipeline.report.station_table import station_table
from pipeline.report.workbook import write_report_workbook
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.findings import load_findings
from pipeline.study_folder.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the report, with the figures of whichever experiments have been run."""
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
    write_report_workbook(findings, paths.report_workbook)
    write_document(
        as_standards_of_cover(topics), paths.report_document, findings.is_in_north_america
    )
    page = render_page(as_page(topics), findings, paths.report_workbook.read_bytes())
    write_text(page, paths.report)
    log.info(f"Open {paths.report} ({paths.report.stat().st_size / 1e6:.1f} MB)")
    log.info(f"To edit it, open {paths.report_document}. Its tables are in {paths.report_workbook}")
