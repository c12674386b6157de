"""Make a study's department from its files, and the evaluator that replays its scenarios."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.people import DENSITY_ZONES
from pipeline.inputs.summary import StudySummary
from pipeline.messages import plural
from pipeline.model.plan import Plan
from pipeline.network.candidates import SiteNumbers
from pipeline.replay.behaviour import BEHAVIOUR_FORMAT, Behaviour
from pipeline.replay.coverage import Coverage
from pipeline.replay.department import REMOTE, Department, Zones
from pipeline.replay.own_standards import StandardsReader, find_emergencies
from pipeline.replay.replay import CallSample, Replay
from pipeline.replay.standards import OwnStandards
from pipeline.scenarios.conversion import plan_scenario
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.scenario import Scenario
from pipeline.study.files import StudyFiles
from pipeline.study.folder import require_outputs

PLAN_NAME = "The plan"


def load_department(files: StudyFiles) -> Department:
    """Return today's department, with the behaviour that the stage `behaviour` fitted."""
    require_outputs(path := files.paths.behaviour)
    behaviour = Behaviour.read(path)
    if behaviour.format_version > BEHAVIOUR_FORMAT:
        raise InputError(f"{path} is of a newer firesite. Upgrade, or run `dvc repro` again.")
    params = files.params
    own, zones = _own_standards(files, behaviour)
    return Department(
        behaviour,
        files.router,
        files.sites_by_id,
        params.replay,
        params.model.response_standard_min,
        own,
        zones,
        SiteNumbers.open(files.paths.site_numbers),
    )


def _own_standards(files: StudyFiles, behaviour: Behaviour) -> tuple[OwnStandards, Zones | None]:
    """Return the standards of params.yaml, and the zones if any standard differs by zone."""
    params, target_share = files.params, files.params.model.target_share
    if not params.standards:
        return OwnStandards(target_share=target_share), None
    names = list(files.zones["name"])
    if params.inputs.population and not params.inputs.zones:
        names = list(DENSITY_ZONES)
    is_by_road = bool(names) and REMOTE not in map(str.casefold, names)
    if is_by_road:
        names.append(REMOTE)
    reader = StandardsReader(behaviour, files.log.calls, names, params.replay, target_share)
    criteria = tuple(reader.criteria(params.standards))
    if not criteria and not reader.notes:
        return OwnStandards(target_share=target_share, defaults=reader.defaults), None
    emergencies = find_emergencies(files.log, params.records)
    own = OwnStandards(criteria, emergencies, tuple(reader.notes), target_share, reader.defaults)
    used = {zone for criterion in criteria for zone in criterion.zones or ()}
    if not used:
        return own, None
    remote_miles = params.coverage.remote_miles if is_by_road and REMOTE in used else None
    return own, Zones(files.zones, files.stations, files.router, remote_miles)


def coverage_of(files: StudyFiles, department: Department) -> Coverage:
    """Return the people, risks and roads that a deployment covers."""
    calls = files.log.calls
    return Coverage(
        department=department,
        area=files.area.geometry.iloc[0],
        calls=calls[calls["planned"]],
        population=files.population,
        resident_points=files.residents,
        risks=files.risks,
        settings=files.params.coverage,
        max_snap_m=files.max_snap_m,
    )


def load_evaluator(files: StudyFiles) -> Evaluator:
    """Return the evaluator of scenarios on the held-out calls."""
    params, department = files.params, load_department(files)
    context = ScenarioContext(
        department=department,
        call_labels=files.log.calls[["priority", "call_type"]].drop_duplicates().fillna(""),
        network=lambda: files.drawn_network,
        network_settings=params.network.model_copy(update={"max_snap_m": files.max_snap_m}),
        folder=files.root,
        costs=params.costs,
    )
    replay = Replay(department, held_out_calls(files.log, files.summary))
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


def held_out_calls(all_calls: DispatchLog, summary: StudySummary) -> CallSample:
    """Return the held-out calls. If none is planned for, it is the training calls, and says so."""
    calls = all_calls.calls
    held_out = bool((calls["held_out"] & calls["planned"]).any())
    intervals = summary.held_out_months if held_out else summary.training_months
    span = plural(len(intervals), summary.interval)
    return CallSample(
        log=all_calls.subset(calls[calls["held_out"] == held_out]),
        held_out=held_out,
        description=f"the calls of the last {span}" if held_out else "the training calls",
        days=float((summary.ends(intervals) - summary.starts(intervals)).days.to_numpy().sum()),
    )


def scenario_of_plan(
    plan: Plan, files: StudyFiles, department: Department, year: int | None = None
) -> Scenario:
    """Return a plan as a scenario: whole, or as far as its phases have come in a year."""
    name = PLAN_NAME if year is None else f"{PLAN_NAME} in {year}"
    return plan_scenario(name, department, plan, files.max_snap_m, year)
