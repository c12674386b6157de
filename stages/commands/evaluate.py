"""`firesite evaluate` replays scenarios side by side.

A file of stations, a fleet file and the files of roads each only build a scenario.
"""

import json
from argparse import Namespace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.messages import log
from pipeline.report.topics.scenarios import comparison_text
from pipeline.scenarios.result_files import folder_names, write_results
from pipeline.scenarios.scenario import Scenario, scenario_files, with_roads
from pipeline.study.api import Study
from pipeline.study.files import StudyFiles
from stages.workflow.dvc_yaml import warn_if_pins_differ
from stages.workflow.old_results import replacing


def run(options: Namespace) -> None:
    """Print the figures, and write each scenario's details to data/processed/layouts/NAME."""
    files = [file for name in options.files for file in _files_in(Path(name))]
    flags = (options.fleet, options.incidents, options.year, options.closed, options.added)
    if not files and not any(flags):
        raise InputError(
            "Give one scenario file or more, or a LAYOUT, --fleet, --incidents, --year, --closed "
            "or --added."
        )
    stored = _open(options.scheduler)
    study, parent = Study(stored), stored.paths.evaluated
    scenarios = [_scenario(study, file, options) for file in files]
    scenarios = scenarios or [_scenario(study, None, options)]
    warn_if_pins_differ(stored.params, Path())
    results = [study.evaluate(each, options.incidents, year=options.year) for each in scenarios]
    folders = [parent / name for name in _folder_names(files, options, parent)]
    with replacing(folders):
        written = write_results(results, folders)
    if options.json:
        print(json.dumps([each.summary.model_dump() for each in written], indent=2))
    else:
        print(comparison_text(written))
    log.info(f"The details are in {folders[0] if len(folders) == 1 else parent}.")


def _open(scheduler: str | None) -> StudyFiles:
    """Open the study in the working directory, to replay on a cluster if one is given."""
    files = StudyFiles.open()
    if not scheduler:
        return files
    replay = files.params.replay.model_copy(update={"scheduler": scheduler})
    return StudyFiles(files.root, files.params.model_copy(update={"replay": replay}))


def _files_in(path: Path) -> list[Path]:
    """Return the files that an argument means: itself, a folder's scenarios, or a `*`'s matches.

    The pattern is expanded here because the shells of Windows do not expand it.
    """
    if "*" in path.name and (matches := sorted(path.parent.glob(path.name))):
        return matches
    return scenario_files(path) or [path]


def _scenario(study: Study, file: Path | None, options: Namespace) -> Scenario:
    """Return the scenario of one file with the flags. A year alone stands for that year's plan."""
    roads = [name for name in (options.closed, options.added) if name]
    if options.year and not (file or options.fleet or roads):
        return study.scenario(study.plan, year=options.year)
    scenario = study.scenario(file, fleet=options.fleet, crs=options.crs)
    if roads:
        scenario = with_roads(scenario, options.closed, options.added, options.crs)
        scenario.name += f", with {' and '.join(Path(name).stem for name in roads)}"
    return scenario


def _folder_names(files: list[Path], options: Namespace, parent: Path) -> list[str]:
    """Name each result after its file, its roads and its year. No folder holds an input."""
    flags = (options.fleet, options.incidents, options.closed, options.added)
    inputs = [*files, *(Path(name) for name in flags if name)]
    ending = [Path(name).stem for name in (options.closed, options.added) if name]
    if options.year:
        ending.append(str(options.year))
    stems = [folder_names([file]) for file in files]
    if not files:
        subject = options.fleet or (None if ending else options.incidents)
        stems = [[Path(subject).stem] if subject else []]
    return folder_names([Path(f"{'_'.join(stem + ending)}.csv") for stem in stems], parent, inputs)
