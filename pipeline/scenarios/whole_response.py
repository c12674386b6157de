"""Judge a change by the whole response, and say how far from the replay its real effect may be.

The whole response is the first unit, the second, the ladder, the full force and the district that
is worst hit. Whether a change is more than noise goes by the paired difference alone. Its likely
range adds the errors of the fit, of the model and of an assumed turnout.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import attrgetter

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints, group_sums
from pipeline.geometry import coordinates
from pipeline.inputs.names import POSTED
from pipeline.model.evaluation.intervals import differ_beyond_chance, difference
from pipeline.model.evaluation.metrics import Difference, verdict_of
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.counts import CriterionCounts, share_measure
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import Unit
from pipeline.replay.replay import Replay
from pipeline.replay.standards import ARRIVALS
from pipeline.scenarios.prices import slots_crewed
from pipeline.scenarios.summary import (
    HANDFUL_OF_CALLS,
    NOTICEABLE_CHANGE,
    Departure,
    DistrictLoss,
    ShareChange,
)

# Nine real changes in ten come out within these shares of the prediction. The first holds for each
# place that changes, and so averages out in a package. docs/evidence/accuracy.md has the cases.
LOCAL_MARGIN, SHARED_MARGIN = 0.6, 0.12
_MARGIN_OF_ASSUMED_SPEEDS = 0.35
NINE_IN_TEN = 1.645  # standard errors
_CLEAR_IN_A_DISTRICT, _CLEAR_ON_ANY_CALLS = 0.02, 0.25
_HOURS = attrgetter("hours", "days", "crew", "crewing")
_DUTY = attrgetter("type", "hours", "days", "crew", "crewing", "extra_turnout_s", "key")


class ResponseComparison:
    """A deployment beside a baseline, on the same calls and the same random numbers.

    Args:
        replay: The replay of the calls.
        after: The deployment.
        baseline: What it is set against, or None in a city with no stations.
        alternatives: The same deployment at each end of what is assumed about it.
    """

    def __init__(
        self,
        replay: Replay,
        after: Deployment,
        baseline: Deployment | None,
        alternatives: Sequence[Deployment] = (),
    ) -> None:
        self._replay, self._deployment, self._baseline = replay, after, baseline
        self._before = replay.criterion_counts(baseline) if baseline else None
        self._after = replay.criterion_counts(after)
        self._alternatives = list(map(replay.criterion_counts, alternatives))

    def by_measure(self) -> dict[str, ShareChange]:
        """Return each of `ARRIVALS` that the department has, over all its criteria."""
        measures = np.array([c.measure for c in self._replay.department.standard.criteria])
        names = [arrival for arrival in ARRIVALS if arrival in measures]
        rows = self._rows([np.flatnonzero(measures == name).tolist() for name in names])
        return dict(zip(names, rows, strict=True))

    def by_criterion(self) -> list[ShareChange]:
        """Return a row for each criterion, in order."""
        return self._rows([[n] for n in range(len(self._replay.department.standard.criteria))])

    def _rows(self, groups: list[list[int]]) -> list[ShareChange]:
        rows = list(map(self._row, groups))
        figures = np.array([(row.recorded, row.today, row.recorded_calls) for row in rows], float)
        differs = differ_beyond_chance(*figures.T).tolist()
        return [row.model_copy(update={"differs": d}) for row, d in zip(rows, differs, strict=True)]

    def _row(self, numbers: list[int]) -> ShareChange:
        """Return the share on time by some criteria together."""
        replay, after = self._replay, _summed(self._after, numbers)
        before = _summed(self._before, numbers) if self._before else None
        recorded = np.concatenate([replay.recorded_by_criterion[n].on_time for n in numbers])
        paired = likely = Difference(change=None)
        verdict = verdict_of(paired)
        if before:
            paired = self._paired(after, before, numbers)
            likely, verdict = self._widened(paired, after, before, numbers), verdict_of(paired)
            # The interval allows for changes that were not seen, which hides a loss on few calls.
            is_later = replay.department.standard.criteria[numbers[0]].measure != "first"
            if is_later and _loses_clearly(after, before, NOTICEABLE_CHANGE):
                verdict = "worse"
        return ShareChange(
            calls=round(float((before or after).timed.sum()) / replay.runs, 1),
            recorded=float(recorded.mean()) if len(recorded) else None,
            recorded_calls=len(recorded),
            today=_share(before) if before else None,
            after=_share(after),
            **dict(likely),
            verdict=verdict,
        )

    def _paired(
        self, after: CriterionCounts, before: CriterionCounts, numbers: list[int]
    ) -> Difference:
        replay, batches = self._replay, self._replay.batches
        new, old = (
            share_measure(batches.sums(side.on_time), batches.sums(side.timed), replay.runs)
            for side in (after, before)
        )
        criteria = [replay.department.standard.criteria[number] for number in numbers]
        types = [name for criterion in criteria for name in criterion.unit_types or ()]
        counted = None if criteria[0].people else types
        assert self._baseline is not None
        is_unchanged = self._deployment.key(counted) == self._baseline.key(counted)
        return difference(new, old, batches, is_unchanged)

    def _widened(
        self,
        paired: Difference,
        after: CriterionCounts,
        before: CriterionCounts,
        numbers: list[int],
    ) -> Difference:
        """Add the errors of the model, of the fit and of what is assumed to a paired interval."""
        change, today = paired.change, _share(before)
        if change is None or today is None or paired.low is None or paired.high is None:
            return paired
        gains = after.on_time / after.timed.sum() - before.on_time / before.timed.sum()
        margin = model_margin(
            group_sums(self._place, gains, self._place.max() + 1), self._replay.department.behaviour
        )
        others = [(_share(_summed(side, numbers)) or 0) - today for side in self._alternatives]
        below = np.linalg.norm([change - paired.low, margin, change - min([change, *others])])
        above = np.linalg.norm([paired.high - change, margin, max([change, *others]) - change])
        low, high = np.clip([change - below, change + above], -today, 1 - today).tolist()
        return Difference(change=change, low=low, high=high)

    @cached_property
    def _place(self) -> Ints:
        """The nearest to each call of the places that change, shape (calls,)."""
        assert self._baseline is not None
        xy = self._replay.log.calls[["x", "y"]].to_numpy()
        places = changed_places(self._deployment, self._baseline)
        return np.asarray(KDTree(places).query(xy)[1]) if len(places) else np.zeros(len(xy), int)

    def worst_district(self, districts: pd.DataFrame, areas: pd.Series) -> DistrictLoss | None:
        """Return the district that loses most, or None if none loses noticeably.

        One with a handful of calls counts only if its loss is clear.

        Args:
            districts: The table of `ScenarioResult.by_district`, with the largest loss first.
            areas: The name of each call's district.
        """
        if self._before is None:
            return None
        criteria = self._replay.department.standard.criteria
        numbers = [n for n, criterion in enumerate(criteria) if criterion.measure == "first"]
        after, before = _summed(self._after, numbers), _summed(self._before, numbers)
        losses = []
        for row in districts[districts["change"] <= -NOTICEABLE_CHANGE].itertuples():
            own = np.flatnonzero(areas == row.district)
            sides = (CriterionCounts(s.timed[own], s.on_time[own]) for s in (after, before))
            is_clear = _loses_clearly(next(sides), next(sides), _CLEAR_IN_A_DISTRICT)
            if is_clear or row.calls >= HANDFUL_OF_CALLS:
                fields = {name: getattr(row, name, None) for name in DistrictLoss.model_fields}
                fields["recorded"] = None if pd.isna(row.recorded) else row.recorded
                losses.append(DistrictLoss.model_validate(fields | {"is_clear": is_clear}))
            if is_clear:
                break
        return losses[-1] if losses and losses[-1].is_clear else next(iter(losses), None)


def model_margin(gains: Floats, behaviour: Behaviour) -> float:
    """Return how far the real sum of some gains may be from the replay's, nine times in ten.

    Args:
        gains: The replay's gain around each place that changes, in any unit.
        behaviour: The fitted behaviour. A gain is as uncertain as the steepness of its trips.
    """
    model = behaviour.travel_model(behaviour.main_type)
    of_fit = NINE_IN_TEN * model.slope_error if model.trips else _MARGIN_OF_ASSUMED_SPEEDS
    shared = np.hypot(SHARED_MARGIN, of_fit) * gains.sum()
    return float(np.hypot(LOCAL_MARGIN * np.linalg.norm(gains), shared))


def changed_places(after: Deployment, before: Deployment) -> Floats:
    """Return the positions of the sites whose units differ, shape (places, 2).

    There are none if the roads, the run order, the response or the posted units change, since the
    errors of such a change need not average out.
    """
    new, old = _duties_by_site(after), _duties_by_site(before)
    practices = attrgetter("roads_key", "closest_dispatch", "substitutions")
    posted = [Counter(_HOURS(u) for u in s.fleet if u.site_id == POSTED) for s in (after, before)]
    if practices(after) != practices(before) or posted[0] != posted[1]:
        return np.zeros((0, 2))
    everywhere = attrgetter("processing_shift_s", "call_factor")
    sites = pd.concat([before.stations.geometry, after.stations.geometry])
    sites = sites[~sites.index.duplicated()]
    if everywhere(after) == everywhere(before):
        sites = sites[[new[site_id] != old[site_id] for site_id in sites.index]]
    return coordinates(sites.to_frame()).reshape(-1, 2)


def _duties_by_site(deployment: Deployment) -> defaultdict[int, Counter[object]]:
    duties = defaultdict[int, Counter[object]](Counter)
    for unit in deployment.fleet:
        duties[unit.site_id][_DUTY(unit)] += 1
    return duties


def _summed(counts: CriterionCounts, numbers: list[int]) -> CriterionCounts:
    """Return the counts of some criteria together, each of shape (calls,)."""
    return CriterionCounts(*(c[numbers].sum(0, float) for c in (counts.timed, counts.on_time)))


def _share(counts: CriterionCounts) -> float | None:
    return float(counts.on_time.sum() / counts.timed.sum()) if counts.timed.any() else None


def _loses_clearly(after: CriterionCounts, before: CriterionCounts, least: float) -> bool:
    """Return whether some calls lose `least` by two standard errors, or lose a great deal."""
    timed = (after.timed > 0) & (before.timed > 0)
    if not timed.any():
        return False
    changes = (
        after.on_time[timed] / after.timed[timed] - before.on_time[timed] / before.timed[timed]
    )
    weights = before.timed[timed] / before.timed[timed].sum()
    mean, error = weights @ changes, np.linalg.norm(weights * (changes - weights @ changes))
    return bool(
        mean <= -_CLEAR_ON_ANY_CALLS
        or (mean <= -least and timed.sum() > 2 and mean + 2 * error < 0)
    )


def overall_verdict(measures: dict[str, ShareChange], worst: DistrictLoss | None) -> str:
    """Return the first unit's verdict, unless another part of the response clearly changes.

    A gain in one part with a clear loss in another is "mixed".
    """
    verdicts = {measure.verdict for measure in measures.values() if measure.calls}
    first = measures["first"].verdict
    if "worse" in verdicts or (worst and worst.is_clear):
        return "mixed" if "better" in verdicts else "worse"
    if "better" in verdicts:
        return "better"
    return "within noise" if first == "no change" and verdicts != {first} else first


def departures(
    after: Deployment, before: Deployment, behaviour: Behaviour, districts: pd.Series
) -> Iterator[Departure]:
    """Yield each station and each unit that leaves its place, or keeps fewer hours there.

    Args:
        after: The deployment.
        before: What it is set against.
        behaviour: The fitted behaviour.
        districts: The district of each of `before`'s stations, by site id.
    """
    moved_to = dict(zip(after.stations["today_site_id"], after.stations.index, strict=True))
    new, old, by_name = (
        _duties_by_site(after),
        _duties_by_site(before),
        {u.name: u for u in after.fleet},
    )

    main_type = behaviour.main_type

    def engine_slots(side: Deployment, site_id: int) -> Floats:
        engines = [u for u in side.fleet if (u.site_id, u.type) == (site_id, main_type)]
        slots = [slots_crewed(unit, behaviour) for unit in engines if not unit.is_stand_in]
        return np.asarray(np.any(slots, axis=0), float)

    for site_id, name in before.stations["station"].items():
        now = site_id if site_id in after.stations.index else None
        now = moved_to.get(site_id, now)
        where = {"site_id": site_id, "district": districts[site_id]}
        if now != site_id:
            words = f"{name} {'closes' if now is None else 'moves'}"
            yield Departure(**where, words=words)
        if now is None or new[now] == old[site_id]:
            continue
        for unit in (unit for unit in before.fleet if unit.site_id == site_id):
            if verb := _what_it_does(unit, by_name.get(unit.name), now, behaviour):
                is_bare = (engine_slots(after, now) < engine_slots(before, site_id)).any()
                is_last = bool(is_bare) and unit.type == main_type
                words = f"{unit.name} {verb} {name}"
                yield Departure(**where, words=words, unit=unit.name, takes_last_engine=is_last)


def _what_it_does(unit: Unit, after: Unit | None, site_id: int, behaviour: Behaviour) -> str:
    if after is None or after.site_id != site_id:
        return "leaves"
    if _HOURS(after) == _HOURS(unit):
        return ""
    has_fewer_hours = (slots_crewed(unit, behaviour) & ~slots_crewed(after, behaviour)).any()
    return "goes off duty for some hours at" if has_fewer_hours else ""
