"""Keep a study's adopted scenarios, and follow them up in its records."""

import re
from datetime import date, datetime
from operator import attrgetter

import pandas as pd

from pipeline.errors import InputError
from pipeline.files import write_text
from pipeline.replay.own_standards import find_emergencies
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.scenario import Scenario, scenario_text
from pipeline.service.adoption import Adoption, predict
from pipeline.service.follow_up import follow_up_table
from pipeline.service.response_times import RecordedRuns
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from pipeline.study.records import load_recorded_runs

_FIRST_YEAR, _LAST_YEAR = 1900, 2200


def read_adoptions(paths: Paths) -> list[Adoption]:
    """Return the scenarios that the department has adopted, the earliest first."""
    adoptions = map(Adoption.read, sorted(paths.adopted.glob("*.json")))
    return sorted(adoptions, key=attrgetter("since"))


def follow_up(files: StudyFiles, runs: RecordedRuns | None = None) -> pd.DataFrame:
    """Return the `follow_up_table` of all that is adopted, from the study's recorded runs."""
    if not (adoptions := read_adoptions(files.paths)):
        return pd.DataFrame()
    runs = runs or load_recorded_runs(files, load_department(files))
    return follow_up_table(adoptions, runs, files.summary.crs)


def adopt(files: StudyFiles, evaluator: Evaluator, scenario: Scenario, since: date) -> Adoption:
    """Store a scenario's prediction for good, beside a copy of the scenario.

    Raises:
        InputError: The scenario cannot be tested, or one is adopted from that day already.
    """
    path = files.paths.adopted / f"{since:%Y-%m-%d}.json"
    if path.exists():
        raise InputError(
            f"{Adoption.read(path).name} is adopted from {since} already, and its prediction is "
            "kept for good. The records cannot tell two changes of one day apart, so put them in "
            f"one scenario. If that one was a mistake, delete {path.relative_to(files.root)}."
        )
    records_to = files.whole_log.calls["time"].max().date()
    emergencies = find_emergencies(files.log, files.params.records)
    adoption = predict(evaluator, scenario, since, records_to, files.grid_cells, emergencies)
    kept = with_positions(scenario, evaluator.department.sites_ever)
    write_text(scenario_text(kept, path.parent, adoption.changes), path.with_suffix(".yaml"))
    adoption.write(path)
    return adoption


def day_from(text: str | date) -> date:
    """Return the day from which a scenario holds.

    Raises:
        InputError: The text is not a day in the form 2026-07-01.
    """
    try:
        written = re.split("[ T]", str(text).strip())[0].replace("/", "-")
        day = datetime.strptime(written, "%Y-%m-%d").date()
    except ValueError:
        day = date.min
    if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        raise InputError(f"Give the day with its year first, as 2026-07-01, and not '{text}'.")
    return day
