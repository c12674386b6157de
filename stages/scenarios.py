"""Replay each scenario file in the study's folder scenarios, beside today."""

from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import log
from pipeline.scenarios.scenario import Scenario, scenario_files
from pipeline.study_folder.folder import StudyFolder

_COLUMNS = "name,on_time,change,low,high,calls_a_year,cost_a_year"


def run(study: StudyFolder) -> None:
    """Write a folder of results for each scenario, and a table of them all. No plan is needed."""
    paths = study.paths
    if not (files := scenario_files(paths.scenarios)):
        with atomic(paths.scenario_results) as draft:
            draft.mkdir()
            (draft / "scenarios.csv").write_text(f"{_COLUMNS}\n", encoding="utf-8")
        log.info(f"There is no scenario in {paths.scenarios}. Its README says how to write one.")
        return
    # Imported here, so that a study with no scenarios passes straight on.
    from pipeline.scenarios.evaluation import comparison_table
    from pipeline.scenarios.output import folder_names, write_result
    from pipeline.scenarios.wording import comparison_text
    from pipeline.study_folder.analysis import Analysis

    analysis = Analysis.of(study)
    applied = [analysis.evaluator.apply(scenario) for scenario in map(Scenario.read, files)]
    results = list(map(analysis.evaluator.evaluate, applied))
    stored = []
    with atomic(paths.scenario_results) as draft:
        for name, result in zip(folder_names(files), results, strict=True):
            stored.append(write_result(result, draft / name, paths.scenario_results / name))
        table = comparison_table([result.summary for result in stored])
        write_spreadsheet(table.round(6), draft / "scenarios.csv")
    log.info(comparison_text(stored))
