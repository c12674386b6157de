"""Write the report, its figures and the station table."""

from pipeline.experiments.results import fingerprint, finished_figures
from pipeline.files import atomic, write_spreadsheet, write_text
from pipeline.messages import log
from pipeline.report.page import Picture, draw_figures, render_report
from pipeline.report.sections import station_table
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
    write_spreadsheet(station_table(findings), paths.station_table)
    workbook = paths.workbook.read_bytes() if findings.today_tables else b""
    write_text(render_report(findings, pictures, experiments, workbook), paths.report)
    log.info(f"Open {paths.report} ({paths.report.stat().st_size / 1e6:.1f} MB)")
