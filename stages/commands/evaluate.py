"""`firesite evaluate` replays scenario files side by side, or a layout, fleet or road file.

Each kind of input becomes a scenario, so all take their figures from the same replay.
"""

import json
from argparse import Namespace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files import atomic, write_table
from pipeline.messages import log
from pipeline.report.topics.scenarios import comparison_text
from pipeline.scenarios.evaluation import ScenarioResult
from pipeline.scenarios.output import folder_names, replay_and_write, write_result
from pipeline.scenarios.scenario import SUFFIXES, scenario_files
from pipeline.scenarios.summary import Option
from pipeline.study.api import Study, stages_to_evaluate
from pipeline.study.files import StudyFiles
from pipeline.study.freshness import Freshness
from pipeline.study.layout_evaluation import LayoutRequest, evaluate_layout, evaluate_roads
from stages.workflow.dvc_yaml import warn_if_pins_differ
from stages.workflow.old_results import replacing


def run(options: Namespace) -> None:
    """Print the figures, and write the details to data/processed/layouts/NAME."""
    files = [file for name in options.files for file in _files_in(Path(name))]
    flags = (options.fleet, options.incidents, options.year, options.closed, options.added)
    if not files and not any(flags):
        raise InputError(
            "Give one scenario file or more, or a LAYOUT, --fleet, --incidents, --year, --closed "
            "or --added."
        )
    analysis = StudyFiles.open()
    is_scenario = len(files) > 1 or any(file.suffix.lower() in SUFFIXES for file in files)
    stages = stages_to_evaluate(options.year)
    if not (is_scenario or options.closed or options.added):
        stages += ("demand", "solve")  # a layout is set beside the plan
    Freshness(analysis).require(*stages)
    warn_if_pins_differ(analysis.params, Path())
    if options.scheduler:
        replay = analysis.params.replay.model_copy(update={"scheduler": options.scheduler})
        analysis = StudyFiles(analysis.root, analysis.params.model_copy(update={"replay": replay}))
    if is_scenario:
        _compare_scenarios(analysis, files, options)
        return
    paths = {key: getattr(options, key) for key in ("fleet", "incidents", "closed", "added")}
    request = LayoutRequest(
        layout=files[0] if files else None,
        crs=options.crs,
        year=options.year,
        **{key: Path(name) if name else None for key, name in paths.items()},
    )
    evaluate = evaluate_roads if options.closed or options.added else evaluate_layout
    with replacing([request.folder_in(analysis.paths.evaluated)]):
        outcome = evaluate(analysis, request)
    as_json = json.dumps(outcome.metrics.model_dump(exclude_unset=True), indent=2)
    print(as_json if options.json else outcome.text)
    log.info(f"The details are in {outcome.folder}.")


def _files_in(path: Path) -> list[Path]:
    """Return the files that an argument means: itself, a folder's scenarios, or a `*`'s matches.

    The pattern is expanded here because the shells of Windows do not expand it.
    """
    if "*" in path.name and (matches := sorted(path.parent.glob(path.name))):
        return matches
    return scenario_files(path) or [path]


def _compare_scenarios(analysis: StudyFiles, files: list[Path], options: Namespace) -> None:
    """Replay each scenario file, write its results, and print them side by side."""
    for flag in ("fleet", "closed", "added", "crs"):
        if getattr(options, flag):
            raise InputError(
                f"--{flag} goes with one LAYOUT of stations. In a scenario, list the change itself."
            )
    incidents = Path(options.incidents) if options.incidents else None
    study = Study(analysis)
    scenarios = list(map(study.scenario, files))
    evaluator = study._evaluator_on(incidents, options.year)
    names = folder_names(files, analysis.paths.evaluated)

    def write(number: int, result: ScenarioResult) -> Option:
        with atomic(target := analysis.paths.evaluated / names[number]) as draft:
            write_table(result.responses, draft / "replay.parquet")
            return write_result(result, draft, target)

    with replacing([analysis.paths.evaluated / name for name in names]):
        stored = replay_and_write(evaluator, scenarios, write)
    if options.json:
        print(json.dumps([result.summary.model_dump() for result in stored], indent=2))
    else:
        print(comparison_text(stored))
    log.info(f"Each one's figures by district and by hour are in {analysis.paths.evaluated}.")
