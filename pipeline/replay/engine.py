"""The dispatch engine, which sends units to calls in order of time.

A request takes the free unit of its type that ranks first: its nearness, plus the unit's
place in the run order, plus noise. If none is free it reserves the one that will be free soonest,
which is a first-come queue with no list of events. If nobody at its station answers, the next
unit is paged after a delay. All times are in seconds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.arrays import Bools, Floats, Ints, row_blocks
from pipeline.compiled import compiled, inlined, prefetch
from pipeline.network.runs import LONGEST_TRIP_S
from pipeline.parallel import thread_map
from pipeline.replay.fleet import CREW, DAY_S, DOWNTIME, NO_ANSWER, TURNOUT, WEEK_SLOTS

SecondsMatrix = NDArray[np.float32]  # shape (places, columns)
EVERY_DAY = 0b1111111
# A unit is out of service for whole spells. It then ranks as if it were further away by the
# penalty, so it still goes if no other unit is near.
_SPELL_S, _OUT_OF_SERVICE_PENALTY_S = 7200.0, 900.0
_MAX_GUMBEL = 6.0  # in units of `noise_s`; it lets far units be passed over without a draw
_REQUESTS_AHEAD, _STATIONS_AHEAD = 4, 3  # whose routes are prefetched


class Requests(NamedTuple):
    """The units that the calls ask for, with an entry for each, in order of `time_s`.

    Attributes:
        call: The number of the call.
        time_s: When the request is made, in seconds from some midnight.
        kind: The number of the type of unit.
        place: The call's row in the route tables.
        leg_s: The seconds from the street to the door.
        turnout_s: The seconds from dispatch to leaving.
        pace: A multiplier on the median travel time.
        scatter: The logarithm of a further multiplier, for a trip of the usual length.
        on_scene_s: The seconds from arrival until the unit is free.
        called_off_s: The seconds for which the unit is busy if it is called off, and else NaN.
    """

    call: Ints
    time_s: Floats
    kind: Ints
    place: Ints
    leg_s: Floats
    turnout_s: Floats
    pace: Floats
    scatter: Floats
    on_scene_s: Floats
    called_off_s: Floats


class UnitArrays(NamedTuple):
    """The fleet as arrays, with an entry for each unit, in order of type.

    Attributes:
        kind_starts: The position of each kind's first unit, and then the end of the last kind.
        column: The column of its station in the route tables.
        key: The number from which its noise and downtime are drawn. Units with one key share them.
        bias_s: The seconds added to its nearness when units are ranked.
        week: Its crew in each half hour from Monday, shape (units, WEEK_SLOTS, 3 or more): a
            multiplier on its turnout, the chance that nobody answers, and its downtime.
        shift_start_s: When its shift begins, in seconds after midnight.
        shift_s: The length of its shift, in seconds.
        duty_days: A bit for each day on which a shift begins. Monday's is the lowest.
        extra_turnout_s: The seconds added to its turnout.
        crew_key: The number from which its station's answer is drawn.
    """

    kind_starts: Ints
    column: Ints
    key: Ints
    bias_s: Floats
    week: Floats
    shift_start_s: Floats
    shift_s: Floats
    duty_days: Ints
    extra_turnout_s: Floats
    crew_key: Ints


class RouteTables(NamedTuple):
    """The seconds from each station to each place, each of shape (places, columns).

    Attributes:
        routes: The times that units drive.
        nearness: The times by which they are ranked.
        nearest_first: Each place's columns in order of nearness, so that a search can stop early.
    """

    routes: SecondsMatrix
    nearness: SecondsMatrix
    nearest_first: Ints

    @classmethod
    def of(cls, routes: SecondsMatrix, nearness: SecondsMatrix) -> "RouteTables":
        """Build the tables, sorting each place's columns by nearness and then by number."""
        order = np.empty(nearness.shape, dtype=np.uint16 if nearness.shape[1] < 2**16 else np.int32)

        def sort(rows: slice) -> None:
            # Floats that are not negative sort as their bits do, and integers sort far quicker.
            bits = np.abs(nearness[rows]).view(np.int32).astype(np.int64)
            order[rows] = np.sort(bits << 32 | np.arange(bits.shape[1]), axis=1) & 0xFFFFFFFF

        thread_map(sort, row_blocks(len(nearness), nearness.shape[1]))
        return cls(routes, nearness, order)


class DispatchRules(NamedTuple):
    """What holds for a whole run.

    Attributes:
        curves: Each kind's `TravelCurve.row`, shape (kinds, 7).
        noise_s: The scale of the Gumbel noise in the ranking, in seconds.
        salt: The seed of that noise and of the spells out of service.
        queue: Whether a request waits when no unit is free.
        first_weekday: The weekday on which `time_s` is zero. Monday is 0.
        repage_s: Equally likely seconds from a page that nobody answers to the next.
        posting: Each kind's `Posting.row`, shape (kinds, 3).
    """

    curves: Floats
    noise_s: float
    salt: int
    queue: bool
    first_weekday: int
    repage_s: Floats
    posting: Floats


class Dispatches(NamedTuple):
    """What became of each request, with an entry for each.

    Attributes:
        unit: The position of the unit that went, or -1 if none did.
        wait_s: The seconds of waiting for a unit to be free.
        turnout_s: The seconds from dispatch to leaving, with any lost to unanswered pages.
        travel_s: The seconds of travel. It is NaN if called off, and else infinite if no unit went.
        busy_s: The seconds from the unit's dispatch until it is free.
        typical_s: The median seconds of travel on its route.
        lost_s: The part of `median_trip_s` that the first-due unit, the nearest on duty, would have
            saved.
        first_due_busy: Whether the request had to wait, or no unit as near as the first due was
            free.
        crew: The people on the unit, or NaN if none went.
        usual_turnout: Its crew's turnout at that hour, as a multiple of its type's mean.
    """

    unit: Ints
    wait_s: Floats
    turnout_s: Floats
    travel_s: Floats
    busy_s: Floats
    typical_s: Floats
    lost_s: Floats
    first_due_busy: Bools
    crew: Floats
    usual_turnout: Floats


@inlined
def median_trip_s(curve: Floats, route_s: float) -> float:
    """Return the median seconds of a trip on a route of `route_s` seconds.

    For a route of r seconds it is a + b sqrt(r) + c r, and a straight line beyond the longest route
    that the fit covers.

    Args:
        curve: A `TravelCurve.row` as an array, shape (7,).
        route_s: The route's time from the travel provider, in seconds.
    """
    within_range = min(route_s, curve[3])
    return float(
        curve[0]
        + curve[1] * np.sqrt(within_range)
        + curve[2] * within_range
        + curve[6] * (route_s - within_range)
    )


@inlined
def week_slot(time_s: float, first_weekday: int) -> int:
    """Return the half hour of the week from Monday, for seconds from a midnight of this weekday."""
    slots = np.floor((time_s + first_weekday * DAY_S) / (7 * DAY_S / WEEK_SLOTS))
    return int(slots - WEEK_SLOTS * np.floor(slots / WEEK_SLOTS))  # `%` is slow on floats


@inlined
def _hashed_uniform(salt: int, first: int, second: int) -> float:
    """Hash three integers to a uniform number in (0, 1), which all layouts then share."""
    mixed = np.uint64(salt)
    for part in (np.uint64(first), np.uint64(second)):
        mixed = (mixed ^ part) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        mixed ^= mixed >> np.uint64(31)
    return (float(mixed >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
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


@inlined
def _random_penalty_s(
    noise_s: float, salt: int, key: int, downtime: float, call: int, time_s: float
) -> float:
    """Return the seconds that chance adds to a unit's rank for one call.

    They are Gumbel noise, which makes the choice a logit one, plus a penalty if the unit is in a
    spell out of service.
    """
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
    """Link the units of each kind at each station into a list that ends in -1.

    Returns:
        The first unit of each list, shape (kinds, columns); the unit after each unit, shape
        (units,); and each kind's least bias in seconds, shape (kinds,).
    """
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
    """Send a unit to each request in turn. No unit goes twice to one call.

    Args:
        requests: The requests, in order of time.
        units: The fleet. Every unit starts free.
        tables: The seconds from each station to each place.
        rules: What holds for the whole run.

    Returns:
        What became of each request.
    """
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
        np.full(count, np.nan),
        np.ones(count),
    )
    routes, nearness, nearest_first = tables
    _, column, key, bias_s, week, shift_start_s, shift_s, days, extra_turnout_s, crew_key = units
    first_at, next_at, least_bias_s = _units_by_column(units, routes.shape[1])
    free_at = np.full(len(column), -np.inf)
    barred = np.full(len(column), -1)  # the latest request for which each unit is ruled out
    latest = np.full(requests.call.max() + 1 if count else 0, -1)  # each call's latest request
    earlier = np.full(count, -1)  # the same call's request before each
    weekday, posted_column = rules.first_weekday, routes.shape[1] - 1
    noise_s, salt, margin = rules.noise_s, rules.salt, _MAX_GUMBEL * rules.noise_s

    for request in range(count):
        if request + 2 * _REQUESTS_AHEAD < count:  # or much of the time is a wait for memory
            prefetch(nearest_first, requests.place[request + 2 * _REQUESTS_AHEAD], 0)
            soon = requests.place[request + _REQUESTS_AHEAD]
            for position in range(min(_STATIONS_AHEAD, routes.shape[1])):
                prefetch(nearness, soon, nearest_first[soon, position])
                prefetch(routes, soon, nearest_first[soon, position])
        call, now, kind = requests.call[request], requests.time_s[request], requests.kind[request]
        previous, place = latest[call], requests.place[request]
        while previous >= 0:
            barred[sent.unit[previous]] = request
            previous = earlier[previous]

        slot = week_slot(now, weekday)
        best, first_due, unanswered, lost_s, posted_free = -1, -1, -1, 0.0, 0
        nearest, nearest_free = np.inf, np.inf
        while True:
            # Search the stations from the nearest outward, until none can beat the best rank.
            best, best_rank, posted_free = -1, np.inf, 0
            for position in range(routes.shape[1]):
                station = nearest_first[place, position]
                near = nearness[place, station]
                if near + least_bias_s[kind] - margin >= best_rank:
                    break
                next_unit = first_at[kind, station]
                while next_unit >= 0:
                    unit, next_unit = next_unit, next_at[next_unit]
                    on_duty_at = _next_on_duty(
                        now, shift_start_s[unit], shift_s[unit], days[unit], weekday
                    )
                    is_off_duty = on_duty_at > now or week[unit, slot, NO_ANSWER] >= 1
                    if barred[unit] == request or is_off_duty:
                        continue
                    if first_due < 0:
                        first_due, nearest = unit, near
                    if free_at[unit] > now:
                        continue
                    posted_free += station == posted_column
                    nearest_free, rank = min(nearest_free, near), near + bias_s[unit]
                    if rank - margin < best_rank:
                        downtime = week[unit, slot, DOWNTIME]
                        rank += _random_penalty_s(noise_s, salt, key[unit], downtime, call, now)
                    if rank < best_rank:
                        best, best_rank = unit, rank
            if best < 0 or week[best, slot, NO_ANSWER] == 0:
                break
            # A station's units draw on the same people, so they answer or fail together.
            answer = _hashed_uniform(salt + 2, crew_key[best], call)
            if answer >= week[best, slot, NO_ANSWER]:
                break
            unit = first_at[kind, column[best]]
            while unit >= 0:
                if answer < week[unit, slot, NO_ANSWER]:
                    barred[unit] = request
                unit = next_at[unit]
            delay = _hashed_uniform(salt + 3, crew_key[best], call)
            lost_s += rules.repage_s[int(delay * len(rules.repage_s))]
            unanswered = best if unanswered < 0 else unanswered
        if best < 0:  # with nobody else to send, the first station is paged again, and answers
            best = unanswered

        # If no unit is free, reserve the one that will be free and on duty soonest.
        start = now
        if best < 0 and rules.queue:
            start = np.inf
            for unit in range(units.kind_starts[kind], units.kind_starts[kind + 1]):
                ready = max(free_at[unit], now)
                ready = _next_on_duty(
                    ready, shift_start_s[unit], shift_s[unit], days[unit], weekday
                )
                if ready < start and barred[unit] != request:
                    is_crewed = week[unit, week_slot(ready, weekday), NO_ANSWER] < 1
                    if is_crewed and nearness[place, column[unit]] < np.inf:
                        best, start = unit, ready
        if requests.called_off_s[request] >= 0:
            sent.travel_s[request] = np.nan
        if best < 0:
            continue

        curve, route, leg = rules.curves[kind], routes[place, column[best]], requests.leg_s[request]
        typical, pace = median_trip_s(curve, route + leg), requests.pace[request]
        if column[best] == posted_column:
            exponent, usual_free, most_free = rules.posting[kind]
            pace *= (min(max(posted_free, 1), most_free) / usual_free) ** -exponent
        busy = requests.called_off_s[request]
        turnout = requests.turnout_s[request] * week[best, slot, TURNOUT] + extra_turnout_s[best]
        sent.turnout_s[request] = max(turnout, 0.0) + lost_s
        if np.isnan(busy):
            scatter = requests.scatter[request] * (typical / curve[4]) ** -curve[5]
            travel = typical * pace * np.exp(scatter)
            sent.travel_s[request] = min(travel, max(LONGEST_TRIP_S, typical))
            busy = sent.turnout_s[request] + sent.travel_s[request]
            busy += requests.on_scene_s[request]
        free_at[best] = start + busy
        earlier[request] = latest[call]
        latest[call] = request
        sent.unit[request], sent.wait_s[request], sent.busy_s[request] = best, start - now, busy
        sent.typical_s[request], sent.crew[request] = typical, week[best, slot, CREW]
        sent.usual_turnout[request] = week[best, slot, TURNOUT]
        sent.first_due_busy[request] = nearest_free > nearest or start > now
        if first_due not in (best, -1):
            from_first_due = median_trip_s(curve, routes[place, column[first_due]] + leg)
            sent.lost_s[request] = max(typical - from_first_due, 0.0)
    return sent


def warm_up() -> None:
    """Send no units to no calls, which compiles or loads the engine."""
    ints, floats = np.zeros(0, dtype=np.int64), np.zeros(0)
    starts, week = np.zeros(1, dtype=np.int64), np.zeros((0, 0, 0))
    table = np.zeros((0, 0), dtype=np.float32)
    dispatch(
        Requests(ints, floats, ints, ints, floats, floats, floats, floats, floats, floats),
        UnitArrays(starts, ints, ints, floats, week, floats, floats, ints, floats, ints),
        RouteTables.of(table, table),
        DispatchRules(np.zeros((0, 0)), 0.0, 0, True, 0, floats, np.zeros((0, 0))),
    )
