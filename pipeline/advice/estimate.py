"""Estimate a fleet's share on time on the training calls. No estimate is shown as a result.

The engine decides which unit goes, as in any replay, so busy units and absent crews count. The trip
is then not drawn: the call takes its chance of being on time from that unit. That is steady enough
to rank fleets that differ by hundredths of a point.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.advice.lateness import OnTimeTable
from pipeline.arrays import Floats, Ints
from pipeline.inputs.incidents.dispatch_log import DispatchLog, sort_by_time
from pipeline.model.evaluation.intervals import SHARE_RANGE, difference, mean_of
from pipeline.model.evaluation.metrics import Difference
from pipeline.parallel import thread_map
from pipeline.replay.calls import recent_calls
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.engine import Requests, week_slot
from pipeline.replay.fleet import DAY_S, TURNOUT, Unit
from pipeline.replay.replay import DAYS_A_YEAR, CallSample, Replay
from pipeline.replay.simulation import Draws

_FIRST_RUN = 2**30  # no replay's runs have such numbers
_MOST_RUNS = 100  # the chance in the calls themselves is then ten times that in the runs


def training_replay(department: Department, training: DispatchLog) -> Replay:
    """Return a replay of the latest training calls."""
    settings = department.settings
    recent = recent_calls(sort_by_time(training, settings.seed, settings.other_calls)).calls
    log = training.subset(training.calls[training.calls["row"].isin(recent["row"])])
    return Replay(department, CallSample(log, held_out=False, description="the training calls"))


class Estimator:
    """Values fleets under one deployment's practices, always on the same random numbers.

    Attributes:
        unit_types: The types that count as the first unit.
        weight: Each call's part in the share on time, shape (calls,). It is zero for one that is
            not judged, and low for one that is often called off. The weights sum to one.
        day: Each call's day, from 0, shape (calls,).
        calls_a_year: The yearly rate of the calls that are timed.
        requests: The units that one estimate dispatches.
    """

    def __init__(
        self, replay: Replay, deployment: Deployment, unit_types: Sequence[str], requests: int
    ) -> None:
        """Draw enough runs of the calls for about so many requests, and lay them end to end.

        Args:
            replay: The replay of the training calls.
            deployment: The practices, with every station from which a fleet may answer.
            unit_types: The types that count as the first unit, or none for the standard's.
            requests: More are steadier, and slower.
        """
        runner = replay.runner(deployment, unit_types)
        simulation, standards = runner.simulation, runner.standards
        standard, calls = standards.standard, len(runner.judged)
        self._simulation, self._like, self._batches = simulation, runner.roster, replay.batches
        self._closest = deployment.closest_dispatch
        self._counts_turnout = standard.clock != "travel"
        self.unit_types, self.day = standard.unit_types, (simulation.time_s // DAY_S).astype(int)

        self._answering = simulation.types_answering_for(self.unit_types)
        needed = simulation.types.isin(self._answering)[simulation.kind]
        count = int(
            np.clip(requests // max(needed.sum() * deployment.call_factor, 1), 1, _MOST_RUNS)
        )
        runner = replace(runner, needed=needed)
        runs = thread_map(runner.draws, range(_FIRST_RUN + requests, _FIRST_RUN + requests + count))
        self._draws = draws = _end_to_end(runs, simulation.days)
        self.requests = len(draws.need)

        # Copies of calls, which a scenario with more calls has, only keep units busy.
        call, kind = simulation.call[draws.need], draws.requests.kind
        is_original = draws.requests.call % len(runs[0].call_time_s) < calls
        can_be_first = standards.can_be_first(call, kind)
        can_be_first |= standards.can_be_first(call, simulation.usual_kind[draws.need])
        rows = np.flatnonzero(is_original & runner.judged[call] & can_be_first)
        in_run, first, self._response = np.unique(
            draws.requests.call[rows], return_index=True, return_inverse=True
        )
        self._rows, self._need, self._call = rows, draws.need[rows], call[rows][first]
        self._limit_s = standards.limits_s[standards.criterion_of["first"]]
        asked_s = draws.requests.time_s[rows]
        start_s = draws.call_time_s[in_run] if standard.clock == "call" else asked_s[first]
        self._spare_s = self._limit_s[call[rows]] - (asked_s - start_s[self._response])

        self._runs_of_call = np.bincount(self._call, minlength=calls)
        timed = np.zeros(calls)
        np.maximum.at(timed, call[rows], 1 - simulation.called_off[self._need])
        self.weight = timed / (timed.sum() or 1)
        self.calls_a_year = timed.sum() * deployment.call_factor * DAYS_A_YEAR / simulation.days
        self._models = {
            int(number): simulation.behaviour.travel_model(simulation.types[number])
            for number in np.unique(kind[rows])
        }
        self._tables = {n: OnTimeTable.of(model, standard) for n, model in self._models.items()}

    def chances(self, fleet: list[Unit]) -> Floats:
        """Return each call's chance of being on time, shape (calls,). It is 0 if not judged."""
        simulation, rows, requests = self._simulation, self._rows, self._draws.requests
        counted = [unit for unit in fleet if unit.type in self._answering]
        roster = simulation.roster(counted, closest=self._closest, like=self._like)
        sent, _ = simulation.send(self._draws, roster)
        went = sent.unit[rows] >= 0
        rows, need = rows[went], self._need[went]
        slot = np.asarray(week_slot(requests.time_s[rows], self._draws.rules.first_weekday), int)
        multiple = roster.arrays.week[sent.unit[rows], slot, TURNOUT]
        spare_s = self._spare_s[went]
        if self._counts_turnout:  # all but the crew's own turnout: waits, pages and shifts
            own_s = requests.turnout_s[rows] - simulation.turnout_effect_s[need]
            spare_s = spare_s - sent.wait_s[rows] - (sent.turnout_s[rows] - multiple * own_s)
        trip_s, pace, chance = sent.typical_s[rows], simulation.pace[need], np.zeros(len(rows))
        for kind, table in self._tables.items():
            own = requests.kind[rows] == kind
            chance[own] = table(multiple[own], trip_s[own], pace[own], spare_s[own])
        best = np.zeros(len(self._call))
        np.maximum.at(best, self._response[went], chance)
        return np.bincount(self._call, best, len(self.day)) / np.maximum(self._runs_of_call, 1)

    def share(self, fleet: list[Unit]) -> float:
        """Return a fleet's estimated share on time."""
        return float(self.weight @ self.chances(fleet))

    def change(self, new: Floats, old: Floats) -> Difference:
        """Return the change in the share between two results of `chances`, with its interval."""
        scale = np.where(self.weight > 0, self.weight * np.count_nonzero(self.weight), np.nan)
        after, before = (mean_of(c * scale, self._batches, SHARE_RANGE, 0.1) for c in (new, old))
        return difference(after, before, self._batches, np.array_equal(new, old))

    def columns(self, site_ids: Sequence[int]) -> Ints:
        """Return the row of each site in the result of `free_chances`."""
        return self._like.routes.columns(np.array(site_ids, dtype=int))

    def free_chances(self, calls: Ints) -> Floats:
        """Return a free, usual unit's chance at some judged calls, shape (sites, calls)."""
        simulation, routes = self._simulation, self._like.routes
        if not len(calls):
            return np.zeros((routes.seconds.shape[1], 0))
        row_of_call = np.zeros(len(self.day), dtype=int)
        row_of_call[self._call[self._response]] = np.arange(len(self._rows))
        row = row_of_call[calls]
        kind = int(np.bincount(simulation.kind[self._need]).argmax())
        route_s = routes.seconds[routes.place[calls]].T + routes.leg_s[calls]
        trip_s, pace = self._models[kind].curve.median_s(route_s), simulation.pace[self._need[row]]
        return self._tables[kind](np.ones(1), trip_s, pace, self._spare_s[row])

    def share_found_busy(self) -> float:
        """Return the share of the requests whose nearest unit is on another call, as it stands."""
        sent, _ = self._simulation.send(self._draws, self._like)
        return float(sent.first_due_busy.mean()) if self.requests else 0.0


def _end_to_end(runs: list[Draws], days: int) -> Draws:
    """Join runs into one, each some whole weeks after the last and with calls of its own."""
    span_s, calls = (days // 7 + 2) * 7 * DAY_S, len(runs[0].call_time_s)
    requests = [
        run.requests._replace(
            call=run.requests.call + number * calls, time_s=run.requests.time_s + number * span_s
        )
        for number, run in enumerate(runs)
    ]
    return Draws(
        need=np.concatenate([run.need for run in runs]),
        requests=Requests._make(map(np.concatenate, zip(*requests, strict=True))),
        rules=runs[0].rules,
        call_time_s=np.concatenate([r.call_time_s + n * span_s for n, r in enumerate(runs)]),
        processing_s=np.concatenate([run.processing_s for run in runs]),
    )
