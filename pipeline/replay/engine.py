"""The dispatch engine, which sends units to calls in order of time.

A request takes the free unit of its type that ranks first: its nearness, plus the unit's
place in the run order, plus noise. If none is free it reserves the one that will be free soonest,
which is a first-come queue with no list of events. All times are in seconds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.arrays import Bools, Floats, Ints
from pipeline.compiled import compiled

SecondsMatrix = NDArray[np.float32]  # places x columns
DAY_S = 86_400.0
EVERY_DAY = 0b1111111
LONGEST_TRIP_S = 7200.0
# A unit is out of service for whole spells, and goes even so if no other is within this much.
_SPELL_S, _OUT_OF_SERVICE_PENALTY_S = 7200.0, 900.0
_MAX_GUMBEL = 6.0  # in units of `noise_s`; it lets far units be passed over without a draw
_SORTED_AT_ONCE = 20_000


class Requests(NamedTuple):
    """One entry for each unit that a call needs, in order of `time_s`."""

    call: Ints
    time_s: Floats  # from some midnight
    kind: Ints  # the number of the unit's type
    place: Ints  # a row of the routes
    leg_s: Floats  # from the street to the door
    turnout_s: Floats
    pace: Floats  # multiplies the typical time
    scatter: Floats  # the logarithm of a further multiplier, for a trip of the usual length
    on_scene_s: Floats
    called_off_s: Floats  # how long it is busy if it is called off, and else NaN


class UnitArrays(NamedTuple):
    """One entry a unit, in order of type. Units that share a `key` share noise and downtime."""

    kind_starts: Ints
    column: Ints  # of the routes
    key: Ints
    bias_s: Floats
    downtime: Floats
    shift_start_s: Floats
    shift_s: Floats
    duty_days: Ints  # a bit for each day on which a shift begins, Monday's the lowest
    extra_turnout_s: Floats


class RouteTables(NamedTuple):
    """Units drive `routes`, and are ranked by `nearness`."""

    routes: SecondsMatrix
    nearness: SecondsMatrix
    nearest_first: NDArray[np.int32]  # each place's columns, so that a search can stop early

    @classmethod
    def of(cls, routes: SecondsMatrix, nearness: SecondsMatrix) -> "RouteTables":
        """With the columns sorted."""
        order = np.empty(nearness.shape, dtype=np.int32)
        for first in range(0, len(order), _SORTED_AT_ONCE):
            rows = slice(first, first + _SORTED_AT_ONCE)
            order[rows] = nearness[rows].argsort(axis=1, kind="stable")
        return cls(routes, nearness, order)


class DispatchRules(NamedTuple):
    """What holds for a whole run."""

    curves: Floats  # a row for each type, as `TravelCurve.row` gives it
    noise_s: float
    salt: int
    queue: bool
    first_weekday: int  # of the day on which `time_s` begins; Monday is 0


class Dispatches(NamedTuple):
    """One entry a request. With no unit (-1) it is never reached, and its travel is infinite."""

    unit: Ints
    wait_s: Floats
    turnout_s: Floats
    travel_s: Floats  # NaN if called off
    busy_s: Floats
    typical_s: Floats  # the trip with no scatter
    lost_s: Floats  # how much of that the first-due unit would have saved
    first_due_busy: Bools


@compiled
def typical_s(curve: Floats, route_s: float) -> float:
    """a + b sqrt(r) + c r, and a straight line beyond the longest route that was seen."""
    within_range = min(route_s, curve[3])
    return float(
        curve[0]
        + curve[1] * np.sqrt(within_range)
        + curve[2] * within_range
        + curve[6] * (route_s - within_range)
    )


@compiled
def _hashed_uniform(salt: int, first: int, second: int) -> float:
    """A uniform number that depends on these three alone, so that layouts share it."""
    mixed = np.uint64(salt)
    for part in (np.uint64(first), np.uint64(second)):
        mixed = (mixed ^ part) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        mixed ^= mixed >> np.uint64(31)
    return (float(mixed >> np.uint64(12)) + 0.5) / 2.0**52


@compiled
def _next_on_duty(
    time_s: float, shift_start_s: float, shift_s: float, duty_days: int, first_weekday: int
) -> float:
    """Return the first moment from `time_s` at which a unit is on duty."""
    if shift_s >= DAY_S and duty_days == EVERY_DAY:
        return time_s
    latest_start = int(np.floor((time_s - shift_start_s) / DAY_S))
    for day in range(latest_start, latest_start + 8):
        start_s = day * DAY_S + shift_start_s
        if duty_days >> ((day + first_weekday) % 7) & 1 and time_s < start_s + shift_s:
            return max(time_s, start_s)
    return np.inf


@compiled
def _random_penalty_s(
    noise_s: float, salt: int, key: int, downtime: float, call: int, time_s: float
) -> float:
    """Gumbel noise, which makes the choice a logit one, and any spell out of service."""
    penalty = 0.0
    if noise_s > 0:
        gumbel = -np.log(-np.log(_hashed_uniform(salt, key, call)))
        penalty -= noise_s * min(gumbel, _MAX_GUMBEL)
    if downtime > 0:
        spell = int((time_s + key % int(_SPELL_S)) / _SPELL_S)
        penalty += _OUT_OF_SERVICE_PENALTY_S * (_hashed_uniform(salt + 1, key, spell) < downtime)
    return penalty


@compiled
def _units_by_column(units: UnitArrays, columns: int) -> tuple[Ints, Ints, Floats]:
    """Each type's first unit in each column, each unit's next, and each type's least bias."""
    kinds = len(units.kind_starts) - 1
    first_at, next_at = np.full((kinds, columns), -1), np.full(len(units.column), -1)
    least_bias_s = np.full(kinds, np.inf)
    for kind in range(kinds):
        for unit in range(units.kind_starts[kind + 1] - 1, units.kind_starts[kind] - 1, -1):
            next_at[unit] = first_at[kind, units.column[unit]]
            first_at[kind, units.column[unit]] = unit
            least_bias_s[kind] = min(least_bias_s[kind], units.bias_s[unit])
    return first_at, next_at, least_bias_s


@compiled
def dispatch(
    requests: Requests, units: UnitArrays, tables: RouteTables, rules: DispatchRules
) -> Dispatches:
    """No unit goes twice to one call."""
    count = len(requests.call)
    sent = Dispatches(
        np.full(count, -1),
        np.zeros(count),
        requests.turnout_s.copy(),
        np.full(count, np.inf),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.ones(count, dtype=np.bool_),
    )
    routes, nearness, nearest_first = tables
    _, column, key, bias_s, downtime, shift_start_s, shift_s, days, extra_turnout_s = units
    first_at, next_at, least_bias_s = _units_by_column(units, routes.shape[1])
    free_at = np.full(len(column), -np.inf)
    barred = np.full(len(column), -1)  # the latest request for which each unit is ruled out
    latest = np.full(requests.call.max() + 1 if count else 0, -1)  # each call's latest request
    earlier = np.full(count, -1)  # and the one before each
    weekday = rules.first_weekday
    noise_s, salt, margin = rules.noise_s, rules.salt, _MAX_GUMBEL * rules.noise_s

    for request in range(count):
        call, now, kind = requests.call[request], requests.time_s[request], requests.kind[request]
        previous, place = latest[call], requests.place[request]
        while previous >= 0:
            barred[sent.unit[previous]] = request
            previous = earlier[previous]

        best, first_due = -1, -1
        best_rank, nearest, nearest_free = np.inf, np.inf, np.inf
        for position in range(routes.shape[1]):
            near = nearness[place, nearest_first[place, position]]
            if near + least_bias_s[kind] - margin >= best_rank:
                break
            next_unit = first_at[kind, nearest_first[place, position]]
            while next_unit >= 0:
                unit, next_unit = next_unit, next_at[next_unit]
                on_duty_at = _next_on_duty(
                    now, shift_start_s[unit], shift_s[unit], days[unit], weekday
                )
                if barred[unit] == request or on_duty_at > now:
                    continue
                if first_due < 0:
                    first_due, nearest = unit, near
                if free_at[unit] > now:
                    continue
                nearest_free, rank = min(nearest_free, near), near + bias_s[unit]
                if rank - margin < best_rank:
                    rank += _random_penalty_s(noise_s, salt, key[unit], downtime[unit], call, now)
                if rank < best_rank:
                    best, best_rank = unit, rank

        start = now
        if best < 0 and rules.queue:
            start = np.inf
            for unit in range(units.kind_starts[kind], units.kind_starts[kind + 1]):
                ready = max(free_at[unit], now)
                ready = _next_on_duty(
                    ready, shift_start_s[unit], shift_s[unit], days[unit], weekday
                )
                reaches = nearness[place, column[unit]] < np.inf
                if ready < start and barred[unit] != request and reaches:
                    best, start = unit, ready
        if requests.called_off_s[request] >= 0:
            sent.travel_s[request] = np.nan
        if best < 0:
            continue

        curve, route, leg = rules.curves[kind], routes[place, column[best]], requests.leg_s[request]
        typical = typical_s(curve, route + leg)
        busy = requests.called_off_s[request]
        sent.turnout_s[request] = max(requests.turnout_s[request] + extra_turnout_s[best], 0.0)
        if np.isnan(busy):
            scatter = requests.scatter[request] * (typical / curve[4]) ** -curve[5]
            travel = typical * requests.pace[request] * np.exp(scatter)
            sent.travel_s[request] = min(travel, max(LONGEST_TRIP_S, typical))
            busy = sent.turnout_s[request] + sent.travel_s[request]
            busy += requests.on_scene_s[request]
        free_at[best] = start + busy
        earlier[request] = latest[call]
        latest[call] = request
        sent.unit[request], sent.wait_s[request], sent.busy_s[request] = best, start - now, busy
        sent.typical_s[request] = typical
        sent.first_due_busy[request] = nearest_free > nearest or start > now
        if first_due not in (best, -1):
            from_first_due = typical_s(curve, routes[place, column[first_due]] + leg)
            sent.lost_s[request] = max(typical - from_first_due, 0.0)
    return sent


def warm_up() -> None:
    """Send no units to no calls, which compiles or loads the engine."""
    ints, floats = np.zeros(0, dtype=np.int64), np.zeros(0)
    table = np.zeros((0, 0), dtype=np.float32)
    dispatch(
        Requests(ints, floats, ints, ints, floats, floats, floats, floats, floats, floats),
        UnitArrays(
            np.zeros(1, dtype=np.int64), ints, ints, floats, floats, floats, floats, ints, floats
        ),
        RouteTables.of(table, table),
        DispatchRules(np.zeros((0, 0)), 0.0, 0, True, 0),
    )
