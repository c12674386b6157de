"""Hold a mix to the safe limits before it is advised, and name the step that must go if it fails.

The search has kept the limits by its quick estimates. Here each step must also gain beyond noise
on the training calls, and the replay of the latest calls must show no harm. Those calls can only
rule a mix out for its harm, and never choose one for its gain.
"""

from typing import NamedTuple

import numpy as np

from pipeline.advice.records import broken_limits, worsened_measures
from pipeline.advice.steps import Kind, Mix, Offer, Step, without_step
from pipeline.advice.trials import Trials
from pipeline.geometry import coordinates
from pipeline.replay.standards import ARRIVALS
from pipeline.scenarios.evaluation import ScenarioResult


class Objection(NamedTuple):
    """Why a mix is not advised.

    Attributes:
        limit: The name of the limit that it breaks.
        step: The step that is most to blame.
        gain: That step's gain in the share on time, if it is within noise.
    """

    limit: str
    step: Step
    gain: float = 0.0


def objection_to(mix: Mix, trials: Trials, offer: Offer) -> Objection | None:
    """Return the first objection to a mix, or None if it keeps all the offer's limits."""
    if not (mix and trials.evaluator.department.has_stations):
        return None
    return noisiest_step(mix, trials, offer) or _harm(mix, trials, offer)


def is_safe(mix: Mix, trials: Trials, offer: Offer) -> bool:
    """Return whether a mix that the search did not find keeps all the offer's limits."""
    if not (mix and offer.limits.in_force and trials.evaluator.department.has_stations):
        return True
    return trials.seems_safe(mix, offer) and not objection_to(mix, trials, offer)


def trimmed(mix: Mix, trials: Trials, offer: Offer) -> Mix:
    """Return what is left of a mix once each step that is objected to has gone."""
    while objection := objection_to(mix, trials, offer):
        mix = without_step(mix, objection.step)
        if trials.arranged(mix) is None:  # the rest needed that step
            return ()
    return mix


def noisiest_step(mix: Mix, trials: Trials, offer: Offer) -> Objection | None:
    """Return the step that adds least of those within noise.

    A step needs no gain if it is for a saving or a number of units that the user asked for, or if
    it meets one of the study's own limits.
    """
    if not offer.limits.clear_steps:
        return None
    estimator, noisy = trials.estimator, []
    for step in mix:
        rest, is_asked_for = (
            without_step(mix, step),
            offer.budget < 0 and step.kind != Kind.TRANSFER,
        )
        if (
            is_asked_for
            or trials.arranged(rest) is None
            or trials.missed(rest) > trials.missed(mix)
        ):
            continue
        changes = trials.chances(mix) - trials.chances(rest)
        if not estimator.is_clear(changes):
            noisy.append(Objection("clear_steps", step, float(estimator.weight @ changes)))
    return min(noisy, key=lambda objection: objection.gain, default=None)


def _harm(mix: Mix, trials: Trials, offer: Offer) -> Objection | None:
    """Replay a mix's moves alone, so that no measure masks their harm, and then the whole of it."""
    limits, evaluator = offer.limits, trials.evaluator
    if not set(limits.in_force) - {"clear_steps", "keep_last_in_reach"}:
        return None
    moves = offer.moves_in(mix)
    for part in filter(None, dict.fromkeys([moves] if offer.cuts_in(mix) else [moves, mix])):
        if trials.arranged(part) is None:
            continue
        applied = evaluator.apply(trials.scenario("", part))
        result = ScenarioResult(evaluator, applied, trials.arranger.start.deployment)
        if broken := broken_limits(limits, result.departures, result.by_district, result.measures):
            suspects = part if part == moves else tuple(s for s in part if s not in moves)
            return Objection(broken[0], _culprit(suspects, broken[0], result, trials, offer))
    return None


def _culprit(steps: Mix, limit: str, result: ScenarioResult, trials: Trials, offer: Offer) -> Step:
    """Return the step that most likely does a result's harm."""
    suspects = [step for step in steps if step.takes_away and trials.arranged((step,))]
    if len(suspects) < 2:
        return next(iter(suspects), steps[-1])
    if limit == "other_loss_points":
        number = ARRIVALS[1:].index(worsened_measures(offer.limits, result.measures)[0])
        return min(suspects, key=lambda step: trials.later_changes((step,))[number])
    evaluator, start = trials.evaluator, trials.arranger.start.deployment
    if limit == "keep_engines":
        bare = next(one.site_id for one in result.departures if one.takes_last_engine)
        harmed = coordinates(start.stations.loc[[bare]])
    else:
        is_worst = evaluator.call_areas == result.by_district["district"].iloc[0]
        harmed = evaluator.replay.log.calls.loc[is_worst, ["x", "y"]].to_numpy()

    def metres_from_the_harm(step: Step) -> float:
        unit = trials.arranger.units.get(step.name)
        left = start.stations[start.stations.index == (unit.site_id if unit else step.station)]
        return float(np.hypot(*(harmed - coordinates(left)).T).mean()) if len(left) else np.inf

    return min(suspects, key=metres_from_the_harm)
