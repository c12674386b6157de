"""Weigh the options, recommend one, and say where its units should stand."""

import pandas as pd

from pipeline.advice.records import RECOMMENDED, BudgetAdvice
from pipeline.files import atomic, write_spreadsheet
from pipeline.geopackage import write_geopackage
from pipeline.messages import announce, plural
from pipeline.scenarios.result_files import result_layers, write_result
from pipeline.scenarios.summary import SCENARIO_FILE, Option, comparison_table
from pipeline.study.advising import advise_study
from pipeline.study.department import coverage_of
from pipeline.study.evaluator import load_evaluator
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths, StudyFolder


def run(study: StudyFolder) -> None:
    """Write the recommended option in full, a folder for each other option, and the frontier."""
    files = StudyFiles.of(study)
    paths, evaluator = files.paths, load_evaluator(files)
    advice, options, areas = advise_study(files, evaluator)

    best = options[RECOMMENDED]
    with atomic(paths.recommended) as draft:
        result = evaluator.evaluate(best.scenario)
        write_result(result, draft, paths.recommended, best.summary.source)
        layers = result_layers(result, coverage_of(files, evaluator.department), areas)
        write_geopackage(layers, draft / "recommended.gpkg")
    with atomic(paths.options) as draft:
        draft.mkdir()
        for name in options.keys() - {RECOMMENDED}:
            options[name].write(draft / name, paths.options / name)
    write_spreadsheet(_frontier_table(advice.budget, options), paths.frontier)
    advice.write(paths.advice)
    announce(f"Compared {plural(len(options), 'option')}. The advice is in {paths.recommended}.")


def _frontier_table(budget: BudgetAdvice | None, options: dict[str, Option]) -> pd.DataFrame:
    """Return the rows of frontier.csv, which has none without a budget."""
    points, cheapest = (budget.frontier, budget.cheapest_at_target) if budget else ([], None)
    names = [str(point.option) for point in points]
    table = comparison_table([options[name].summary for name in names]).assign(
        name=[point.label for point in points],
        scenario=[(Paths.option(name) / SCENARIO_FILE).as_posix() for name in names],
        training_gain=[point.training_gain for point in points],
        is_recommended=[name == RECOMMENDED for name in names],
        cheapest_at_target=[point == cheapest for point in points],
    )
    first = ["cost_a_year", "on_time", "change", "scenario"]
    return table[[*first, *table.columns.drop(first)]].round(6)
