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
from pipeline.model.evaluation.intervals import SHARE_RANGE, difference, mean_of
from pipeline.model.evaluation.metrics import Difference
from pipeline.parallel import thread_map
from pipeline.replay.counts import Runner
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import DAY_S, Unit
from pipeline.replay.replay import Replay
from pipeline.replay.simulation import Draws
from pipeline.replay.standards import ARRIVALS, Trips

_MOST_DRAWN = 300_000  # requests, of which an estimate may need few
_FIRST_RUN = 2**30  # no replay's runs have such numbers
_CLEAR_ERRORS = 2.4  # as a 95% interval has, from the few blocks of days that it resamples
_MOST_RUNS = 100  # the chance in the calls themselves is then ten times that in the runs


class Estimator:
    """Values fleets under one deployment's practices, always on the same random numbers.

    Attributes:
        unit_types: The types that count as the first unit.
        weight: Each call's part in the share on time, shape (calls,). It is zero for one that is
            not judged, and low for one that is often called off. The weights sum to one.
        day: Each call's day, from 0, shape (calls,).
        calls: The number of the latest calls that they stand for.
        calls_a_year: The yearly rate of those.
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
        runs = _draw_runs(replay, replace(runner, needed=needed), requests)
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
        self._spare_s -= simulation.first_delay_s(draws)[rows]

        self._runs_of_call = np.bincount(self._call, minlength=calls)
        timed = np.zeros(calls)
        np.maximum.at(timed, call[rows], 1 - simulation.called_off[self._need])
        timed *= np.asarray(replay.log.calls.get("weight", 1))
        self.weight, self.calls = timed / (timed.sum() or 1), float(timed.sum())
        self.calls_a_year = self.calls * deployment.call_factor / replay.years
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
        multiple = sent.usual_turnout[rows]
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

    def is_clear(self, changes: Floats) -> bool:
        """Return whether some changes in the calls' chances are a gain beyond noise.

        It must be so on these calls, and be likely to show on as many as the advice is judged on.
        """
        weight = self.weight * self.calls
        variance = max(((weight * changes) ** 2).sum(), weight @ changes**2)
        return bool(weight @ changes > _CLEAR_ERRORS * np.sqrt(variance + 1))

    def usual_travel_s(self, calls: Ints, unit_type: str) -> Floats:
        """Return one type's usual travel to some calls, shape (sites, calls)."""
        routes, model = self._like.routes, self._simulation.behaviour.travel_model(unit_type)
        route_s = routes.seconds[routes.place[calls]].T + routes.leg_s[calls]
        return model.usual_travel_s(route_s.clip(max=1e9))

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


class LaterArrivals:
    """Values fleets by the second unit, the ladder and the full force, on the same random numbers.

    Only the calls that those time are replayed, so other calls keep no unit busy.

    Attributes:
        calls: The calls that each of the three times in one run, shape (3,).
    """

    def __init__(self, replay: Replay, deployment: Deployment, requests: int) -> None:
        """Draw about so many requests. The arguments are those of `Estimator`."""
        runner = replay.runner(deployment, judged=replay.planned)
        simulation, standards = runner.simulation, runner.standards
        self._simulation, self._like = simulation, runner.roster
        self._closest, self._count = deployment.closest_dispatch, len(runner.judged)
        at_once, crew = np.zeros(len(simulation.call)), standards.usual_crew[simulation.usual_kind]
        trips = Trips(
            simulation.call, simulation.usual_kind, at_once, at_once, at_once, at_once, crew
        )
        arriving, is_timed = trips.in_arrival_order(runner.judged), np.zeros(self._count, bool)
        for arrival in ARRIVALS[1:]:
            is_timed[trips.call[standards.arrivals(arrival, trips, arriving).trip]] = True
        if (every := is_timed[simulation.call].sum() // requests + 1) > 1:
            is_timed[np.flatnonzero(is_timed)[np.arange(is_timed.sum()) % every > 0]] = False
        needed = is_timed[simulation.call]
        runs = _draw_runs(replay, replace(runner, needed=needed), requests)
        count = len(runs)
        self._draws, self._per_run = _end_to_end(runs, simulation.days), len(runs[0].call_time_s)
        timing = replace(standards, fits=standards.fits & is_timed)
        self._standards = timing.repeated(self._per_run, count)
        self._judged = np.asarray(self._standards.fits.any(axis=0))
        self._timed = self._counts(deployment.fleet)[0].sum(axis=1, keepdims=True)
        self.calls = self._timed[:, 0] / count

    def parts(self, fleet: list[Unit]) -> Floats:
        """Return each call's part in each of the three shares on time, shape (3, calls)."""
        return np.asarray(self._counts(fleet)[1] / self._timed.clip(1))

    def _counts(self, fleet: list[Unit]) -> Floats:
        """Return the runs in which each call is timed, and is on time, shape (2, 3, calls)."""
        counts = np.zeros((2, len(ARRIVALS) - 1, self._count))
        if len(self._draws.need):
            roster = self._simulation.roster(fleet, closest=self._closest, like=self._like)
            trips = self._simulation.send(self._draws, roster)[1]
            arriving = trips.in_arrival_order(self._judged)
            for number, arrival in enumerate(ARRIVALS[1:]):
                timed = self._standards.arrivals(arrival, trips, arriving)
                call = trips.call[timed.trip] % self._per_run
                counts[0, number] = np.bincount(call, minlength=self._count)
                counts[1, number] = np.bincount(call[timed.on_time], minlength=self._count)
        return counts


def _draw_runs(replay: Replay, runner: Runner, requests: int) -> list[Draws]:
    """Draw enough runs for so many requests. Estimates of one size share their draws."""
    each = max(runner.needed.sum() * runner.deployment.call_factor, 1)
    count = min(requests // each, _MOST_RUNS, _MOST_DRAWN // len(runner.needed))

    def draw(run: int) -> Draws:
        if runner.simulation is not replay.simulation:
            return runner.draws(run)
        return runner.under_practices(replay.further_draws(run), run)

    return thread_map(
        draw, range(_FIRST_RUN + requests, _FIRST_RUN + requests + max(int(count), 1))
    )


def _end_to_end(runs: list[Draws], days: int) -> Draws:
    """Join runs into one, each some whole weeks after the last and with calls of its own."""
    span_s, calls = (days // 7 + 2) * 7 * DAY_S, len(runs[0].call_time_s)
    parts = []
    for number, run in enumerate(runs):
        call, time_s = run.requests.call + number * calls, run.requests.time_s + number * span_s
        requests = run.requests._replace(call=call, time_s=time_s)
        parts.append(replace(run, requests=requests, call_time_s=run.call_time_s + number * span_s))
    return Draws.joined(parts)
