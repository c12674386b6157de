"""Replay calls through several layouts, and sum up what happened."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.evaluation.intervals import Sample, difference
from pipeline.evaluation.metrics import Difference
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.calls import in_order
from pipeline.replay.department import Department, by_days
from pipeline.replay.fleet import Unit
from pipeline.replay.metrics import (
    LateCauses,
    LayoutReplay,
    ReplayMetrics,
    ReplaySummary,
    Validation,
)
from pipeline.replay.needs import needs_of, usual_needs
from pipeline.replay.runs import Outcome, Trial, run_all
from pipeline.replay.simulation import Simulation
from pipeline.replay.standard import ARRIVALS
from pipeline.replay.tables import calls_at_once, unit_table, units_sent, utilisation
from pipeline.replay.tally import Judging
from pipeline.replay.validation import Validator, recorded_first, recorded_trips, validation_table


@dataclass(frozen=True)
class CallSample:
    """The calls to replay, and the name of the layout that they were really answered from."""

    log: DispatchLog
    held_out: bool
    recorded_layout: str = "today"
    tells_units: bool = True
    training: DispatchLog | None = None  # shows whether the service itself has changed


@dataclass(frozen=True)
class Replayed:
    """`units_sent` is by layout, and `tables` by file name."""

    summary: ReplaySummary
    units_sent: dict[str, pd.DataFrame]
    tables: dict[str, pd.DataFrame]


def replay(department: Department, occasion: CallSample, fleets: dict[str, list[Unit]]) -> Replayed:
    """`fleets` are named today, plan and layout. The change is the last one's from today."""
    behaviour, settings = department.behaviour, department.settings
    log = in_order(occasion.log, settings.seed, settings.other_calls)
    if occasion.tells_units:
        needs = needs_of(log, behaviour)
    else:
        needs = usual_needs(log.calls, behaviour.packages, settings.seed)
    trial, sample = trial_of(department, log, needs, fleets, occasion.recorded_layout)
    outcome = run_all(trial)
    units = unit_table(trial, outcome, log, department.sites_by_id["name"])
    validation = _validation(trial, outcome, log, units, occasion.training)
    metrics = ReplayMetrics.model_validate(
        {
            "calls": log.calls["planned"].sum(),
            "all_calls": len(log.calls),
            "held_out": occasion.held_out,
            "runs": outcome.runs,
            "standard": trial.judging.standard,
            **{name: _layout_figures(name, trial, outcome) for name in fleets},
            "difference": _differences(outcome, fleets, sample) if "today" in fleets else {},
            "assumptions": behaviour.assumptions,
        }
    )
    tables = {
        "validation": validation_table(validation),
        "units": units,
        "calls_at_once": calls_at_once(outcome),
    }
    sent = units_sent(trial, log.calls, needs, outcome.runs)
    return Replayed(ReplaySummary(replay=metrics, validation=validation), sent, tables)


def trial_of(
    department: Department,
    log: DispatchLog,
    needs: pd.DataFrame,
    fleets: dict[str, list[Unit]],
    checked: str,
) -> tuple[Trial, Sample]:
    """All that the runs need, for a log that is `in_order`; and its calls in batches."""
    behaviour, calls = department.behaviour, log.calls
    used = department.sites_of(list(fleets.values()))
    routes = department.router.routes(calls, used)
    simulation, standard = Simulation(calls, needs, routes, behaviour), department.standard
    counted, planned = simulation.types.isin(standard.unit_types), calls["planned"].to_numpy(bool)
    sample, span_s = by_days(simulation.time_s)
    judging = Judging(
        standard, counted, planned, sample.batch, sample.batches, simulation.time_s, span_s
    )

    arrived = recorded_trips(log, behaviour, simulation.types).arrived(len(calls))
    areas = used[used["existing"] | ~used["existing"].any()]
    checker = Validator(
        standard,
        counted,
        timed=planned & arrived,
        station=areas.index.get_indexer(routes.nearest(areas.index.to_numpy())),
        names=list(areas["name"]),
        hour=calls["time"].dt.hour.to_numpy(int),
        types=list(simulation.types),
    )
    rosters = {name: simulation.roster(fleet) for name, fleet in fleets.items()}
    subject = checked if checked in fleets else None
    return Trial(simulation, rosters, judging, department.settings, subject, checker), sample


def _validation(
    trial: Trial,
    outcome: Outcome,
    log: DispatchLog,
    units: pd.DataFrame,
    training: DispatchLog | None,
) -> Validation:
    if not (outcome.views and trial.checked):
        return Validation(verdict="not checked")
    behaviour, types = trial.simulation.behaviour, trial.simulation.types
    record, standard = recorded_trips(log, behaviour, types), trial.judging.standard
    validation = trial.checker.validation(record, outcome.views, outcome.runs, trial.checked)
    more: dict[str, object] = {}
    if "recorded_runs" in units:
        counted = units[units["type"].isin(standard.unit_types)].dropna(subset="recorded_runs")
        if total := counted["recorded_runs"].sum():
            error = (counted["runs"] - counted["recorded_runs"]).abs().sum() / total
            more["runs_error"] = round(error, 5)
    if validation.verdict == "disagrees" and training:
        earlier = in_order(training, trial.settings.seed, other_calls=False)
        more["recorded_in_training"] = recorded_first(earlier, behaviour, types, standard)
    return validation.model_copy(update=more)


def _layout_figures(name: str, trial: Trial, outcome: Outcome) -> LayoutReplay:
    own, roster, runs = outcome.tallies[name], trial.rosters[name], outcome.runs
    timed, requests = own.first.counts.sum(), runs * len(trial.simulation.call)
    counted = [unit.type in trial.judging.standard.unit_types for unit in roster.fleet]
    busy = utilisation(roster, own, runs, trial.judging.span_s)[np.array(counted, dtype=bool)]
    at_once = own.seconds_at_once / own.seconds_at_once.sum()

    def share(part: float, whole: float) -> float | None:
        return round(part / whole, 5) if whole else None

    causes = dict(zip(LateCauses.model_fields, (own.late / max(timed, 1)).round(5), strict=True))
    return LayoutReplay(
        units=len(roster.fleet),
        first=own.first.response(runs),
        second=own.second.response(runs),
        force=own.force.response(runs),
        late=LateCauses(**causes),
        on_time_with_quicker_turnout=share(own.on_time_if_quicker, timed),
        first_due_busy=share(own.first_due_busy, own.calls_needing_one),
        queued=round(own.queued / requests, 5),
        never_sent=round(own.never_sent / requests, 5),
        mean_utilisation=share(busy.sum(), len(busy)),
        highest_utilisation=round(busy.max(), 5) if len(busy) else None,
        mean_calls_at_once=round(at_once @ np.arange(len(at_once)), 3),
        two_or_more_calls=round(at_once[2:].sum(), 5),
    )


def _differences(
    outcome: Outcome, fleets: dict[str, list[Unit]], sample: Sample
) -> dict[str, Difference]:
    subject = list(fleets)[-1]
    same = fleets[subject] == fleets["today"]
    found: dict[str, Difference] = {}
    for arrival in ARRIVALS:
        new, old = (
            getattr(outcome.tallies[name], arrival).measures(outcome.runs)
            for name in (subject, "today")
        )
        found |= {f"{arrival}_{k}": difference(new[k], old[k], sample, same) for k in new}
    return found
