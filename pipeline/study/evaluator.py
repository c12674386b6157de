"""Make the evaluator of a study's scenarios, on its latest calls or on others."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.summary import StudySummary
from pipeline.messages import plural
from pipeline.model.plan import Plan
from pipeline.replay.department import Department
from pipeline.replay.replay import CallSample, Replay
from pipeline.scenarios.conversion import plan_scenario
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.scenario import Scenario
from pipeline.study.department import coverage_of, load_department
from pipeline.study.files import StudyFiles

PLAN_NAME = "The plan"


def load_evaluator(files: StudyFiles) -> Evaluator:
    """Return the evaluator of scenarios on the latest calls."""
    params, department = files.params, load_department(files)
    context = ScenarioContext(
        department=department,
        call_labels=files.log.calls[["priority", "call_type"]].drop_duplicates().fillna(""),
        network=lambda: files.drawn_network,
        network_settings=params.network.model_copy(update={"max_snap_m": files.max_snap_m}),
        folder=files.root,
        costs=params.costs,
    )
    replay = Replay(department, latest_calls(files.log, files.summary))
    return Evaluator(replay, context, files.districts, coverage_of(files, department))


def on_other_calls(
    evaluator: Evaluator, files: StudyFiles, incidents: Path | None, year: int | None
) -> Evaluator:
    """Return the evaluator on another file's calls, or on a coming year's, or else as it is.

    Raises:
        InputError: The file cannot be read, or the study has no forecast for that year.
    """
    # The readers and the forecast are imported late, since few runs need them.
    if year is not None:
        from pipeline.study.years_ahead import coming_years

        if incidents or not files.params.looks_ahead:
            raise InputError(
                "A coming year replays the study's own forecast, so it takes no other incidents. "
                "The study needs model.until, model.phases or inputs.growth, and then `dvc repro`."
            )
        replay = coming_years(files, evaluator.department).replay(year)
    elif incidents:
        from pipeline.study.other_calls import read_other_calls

        replay = Replay(evaluator.department, read_other_calls(incidents, files))
    else:
        return evaluator
    known = evaluator.context.call_labels
    labels = pd.concat([known, replay.log.calls[known.columns].drop_duplicates()])
    return replace(evaluator, replay=replay, context=replace(evaluator.context, call_labels=labels))


def latest_calls(all_calls: DispatchLog, summary: StudySummary) -> CallSample:
    """Return the calls after the training ones. If none is planned for, it is the training ones."""
    calls = all_calls.calls
    held_out = bool((calls["held_out"] & calls["planned"]).any())
    intervals = summary.held_out_months if held_out else summary.training_months
    span = plural(len(intervals), summary.interval)
    return CallSample(
        log=all_calls.subset(calls[calls["held_out"] == held_out]),
        after_training=held_out,
        description=f"the calls of the last {span}" if held_out else "the training calls",
        days=float((summary.ends(intervals) - summary.starts(intervals)).days.to_numpy().sum()),
    )


def scenario_of_plan(
    plan: Plan, files: StudyFiles, department: Department, year: int | None = None
) -> Scenario:
    """Return a plan as a scenario: whole, or as far as its phases have come in a year."""
    name = PLAN_NAME if year is None else f"{PLAN_NAME} in {year}"
    return plan_scenario(name, department, plan, files.max_snap_m, year)
