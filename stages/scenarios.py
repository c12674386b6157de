"""Replay each scenario file in the study's folder scenarios, beside today."""

from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import announce, log, plural
from pipeline.scenarios.scenario import Scenario, scenario_files
from pipeline.study.folder import StudyFolder

_COLUMNS = "name,on_time,change,low,high,calls_a_year,cost_a_year"


def run(study: StudyFolder) -> None:
    """Write a folder of results for each scenario, and a table of them all. No plan is needed."""
    paths = study.paths
    if not (files := scenario_files(paths.scenarios)):
        with atomic(paths.scenario_results) as draft:
            draft.mkdir()
            (draft / "scenarios.csv").write_text(f"{_COLUMNS}\n", encoding="utf-8")
        announce(f"The folder {paths.scenarios} has no scenario. Its README says how to write one.")
        return
    # Imported here, so that a study with no scenarios passes straight on.
    from pipeline.scenarios.output import folder_names, replay_and_write, write_result
    from pipeline.scenarios.summary import comparison_table
    from pipeline.scenarios.wording import comparison_text
    from pipeline.study.analysis import Analysis

    scenarios, names = list(map(Scenario.read, files)), folder_names(files)
    with atomic(paths.scenario_results) as draft:
        stored = replay_and_write(
            Analysis.of(study).evaluator,
            scenarios,
            lambda n, result: write_result(
                result, draft / names[n], paths.scenario_results / names[n]
            ),
        )
        table = comparison_table([result.summary for result in stored])
        write_spreadsheet(table.round(6), draft / "scenarios.csv")
    announce(
        f"Replayed {plural(len(files), 'scenario')}. The figures are in {paths.scenario_results}."
    )
    log.info(comparison_text(stored))
