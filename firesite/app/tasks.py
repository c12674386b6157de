"""The searches and the download that the app runs as jobs: `python -m firesite.app.tasks NAME`.

A task runs in the study's folder. It prints its progress, and saves what it finds in data/app.
"""

import json
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from firesite.app.drafts import Found, Scenarios
from firesite.app.jobs import ERROR, Job
from pipeline.errors import FiresiteError
from pipeline.inputs.settings import AcquireSettings
from pipeline.messages import BRIEF, log, money_text, progress_log, report_progress
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.settings import CostSettings
from pipeline.settings import parse_settings
from pipeline.study.folder import Paths

_PROGRESS = "Progress "
_SITES_RANKED = 5


def start_task(title: str, folder: Path, name: str, argument: Any = None) -> Job:
    """Start the function of this module that has this name, in a process of its own."""
    job = Job(title, folder, [["firesite.app.tasks", name, json.dumps(argument)]])

    def follow(line: str) -> None:
        if line.startswith(_PROGRESS):
            share, _, job.doing = line.removeprefix(_PROGRESS).partition(" ")
            job.share = max(job.share, float(share))

    job.start(follow)
    return job


def best_sites(_: None) -> None:
    """Find the best places for one more station, as `firesite rank` does."""
    from firesite.app.open_study import OpenStudy
    from pipeline.study.advising import ranked_sites
    from pipeline.study.api import RANKING_STAGES

    study = OpenStudy(Path())
    study.freshness.require(*RANKING_STAGES)
    report_progress(0, "Weighing every site on the earlier calls")
    table, results = ranked_sites(study.files, study.evaluator, (), None, _SITES_RANKED)
    sites = study.evaluator.department.sites_ever
    notes = []
    if level := (~table["behind_best"]).sum() - 1:
        notes.append(f"Of the others, {level} cannot be told from the best, within noise.")
    scenarios = [with_positions(result.scenario, sites) for result in results]
    Scenarios(Path()).keep_found(Found.of("The best sites for one more station", scenarios, notes))


def best_use(budget_a_year: float) -> None:
    """Find what the study would advise if it had this budget."""
    from firesite.app.open_study import OpenStudy
    from pipeline.study.advising import best_use

    costs = OpenStudy(Path()).files.params.costs.model_dump() | {"budget_a_year": budget_a_year}
    study = OpenStudy(Path(), parse_settings(CostSettings, costs, "The sum"))
    study.freshness.require("solve", "behaviour")
    scenario, notes = best_use(study.files, study.evaluator)
    amount = money_text(abs(budget_a_year), study.files.params.costs.currency)
    title = f"The best {'way to save' if budget_a_year < 0 else 'use of'} {amount} a year"
    placed = with_positions(scenario, study.evaluator.department.sites_ever)
    Scenarios(Path()).keep_found(Found.of(title, [placed], [note.cause for note in notes]))


def download(acquire: dict[str, Any]) -> None:
    """Fetch a town's layers from OpenStreetMap, as the stage acquire does."""
    from pipeline.inputs.downloads import download_missing

    download_missing(parse_settings(AcquireSettings, acquire, "The town"), Paths.acquired)


def _main(name: str, argument: str) -> None:
    handler = logging.StreamHandler()
    line = f"{_PROGRESS}%(share)s %(message)s"
    handler.setFormatter(logging.Formatter(line, defaults={"share": 0}))
    for logger, level in ((progress_log, logging.INFO), (log, BRIEF)):
        logger.addHandler(handler)
        logger.setLevel(level)
    tasks: list[Callable[[Any], None]] = [best_sites, best_use, download]
    try:
        next(task for task in tasks if task.__name__ == name)(json.loads(argument))
    except (FiresiteError, OSError) as error:
        raise SystemExit(f"{ERROR}{error}") from None


if __name__ == "__main__":
    _main(*sys.argv[1:])
