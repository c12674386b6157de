"""Replay the study's own scenarios, and write the report as a page, a document and a workbook."""

from collections.abc import Callable
from functools import partial

from pipeline.files import atomic, write_spreadsheet, write_text
from pipeline.messages import announce, log, plural
from pipeline.parallel import side_by_side
from pipeline.report.content import Picture, log_details
from pipeline.report.document import write_document
from pipeline.report.outline import Topics, as_page, as_standards_of_cover, figure_tasks
from pipeline.report.page import map_data, render_annex, render_page
from pipeline.report.topics.first_page import answer_lines
from pipeline.report.workbook import write_report_workbook
from pipeline.scenarios.scenario import Scenario, scenario_files
from pipeline.study.experiment_index import fingerprint, finished_figures
from pipeline.study.files import StudyFiles
from pipeline.study.findings import load_findings, options_table
from pipeline.study.folder import StudyFolder
from stages.workflow.stage_log import saved_warnings

_SECONDS_A_TASK = 0.1
_NO_SCENARIOS = "Each file in the study's own folder scenarios gets its results here.\n"


def run(study: StudyFolder) -> None:
    """Write the scenarios' results, and then the report that shows them."""
    files = StudyFiles.of(study)
    _replay_scenarios(files)
    _write_report(files)


def _write_report(files: StudyFiles) -> None:
    """Write the report, with the figures of any experiments, and end the log with the answer."""
    paths, findings = files.paths, load_findings(files)
    figures = figure_tasks(findings)
    tasks: list[Callable[[], object]] = [
        partial(map_data, findings),
        partial(write_report_workbook, findings, paths.report_workbook),
        *figures.values(),
    ]
    live_map, _, *drawn = side_by_side(tasks, _SECONDS_A_TASK * len(tasks))
    pictures = {name: picture for name, picture in zip(figures, drawn, strict=True) if picture}
    with atomic(paths.figures) as draft:
        draft.mkdir()
        for name, picture in pictures.items():
            (draft / f"{name}.png").write_bytes(picture.png)
    study_fingerprint = fingerprint(files.model_data, files.params.model)
    experiments = [
        Picture(*figure) for figure in finished_figures(paths.experiments, study_fingerprint)
    ]
    topics = Topics.of(findings, pictures, experiments)
    write_spreadsheet(options_table(findings), paths.options_table)
    log_details(*topics.options)

    document = as_standards_of_cover(topics)
    write_document(document, paths.report_document, findings.is_in_north_america)
    page = render_page(as_page(topics), live_map, paths.report_workbook.read_bytes())
    write_text(page, paths.report)
    write_text(render_annex(topics.place, topics.annex), paths.annex)
    where = [
        f"Open {paths.report} for the whole report, or {paths.report_document} to edit it.",
        f"Its tables are in {paths.report_workbook}, and the layers for QGIS in "
        f"{paths.recommended}.",
    ]
    warnings = [f"Warning: {warning}" for warning in saved_warnings(files)]
    for lines in filter(None, (answer_lines(findings, topics.first), warnings, where)):
        announce("\n".join(["", *lines]))


def _replay_scenarios(study: StudyFiles) -> None:
    """Write a folder of results for each scenario. No plan is needed."""
    paths = study.paths
    if not (files := scenario_files(paths.scenarios)):
        with atomic(paths.scenario_results) as draft:
            write_text(_NO_SCENARIOS, draft / "README.txt")  # DVC warns of an empty folder
        log.info(f"The folder {paths.scenarios} has no scenario. Its README says how to write one.")
        return
    # Imported here, so that a study with no scenarios loads neither the replay nor the router.
    from pipeline.scenarios.result_files import folder_names, write_results
    from pipeline.study.evaluator import load_evaluator

    evaluator = load_evaluator(study)
    results = [evaluator.evaluate(Scenario.read(file)) for file in files]
    folders = [paths.scenario_results / name for name in folder_names(files)]
    with atomic(paths.scenario_results) as draft:
        write_results(results, folders, draft)
    announce(
        f"Replayed {plural(len(files), 'scenario')}. The figures are in {paths.scenario_results}."
    )
