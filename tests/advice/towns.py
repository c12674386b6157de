"""Seeded small towns with prices, in which every option can be enumerated."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from firesite import ModelSettings
from pipeline.advice.budget import budget_offer
from pipeline.advice.latest_demand import search_calls
from pipeline.advice.limits import SearchLimits
from pipeline.advice.search import LocalSearch
from pipeline.advice.settings import NO_LIMITS
from pipeline.advice.steps import mix_of
from pipeline.advice.trials import Trials
from pipeline.advice.vetting import objection_to
from pipeline.replay.behaviour import Crews, StationCrews
from pipeline.replay.replay import CallSample, Replay
from pipeline.scenarios.settings import CostSettings
from tests.replay.cities import SITES, evaluator_of, fitted, records

LOADS = ("light", "heavy", "absent")
PRICES = {"station_a_year": 4, "unit_a_year": {"engine": 6}, "crew_a_year": 5}
ALERTING = {"name": "Alerting", "cost_a_year": 3, "changes": [{"turnout": {"by_s": -10}}]}


def town(seed, load):
    """Return a department of five engines in four stations, and calls that gather somewhere."""
    random = np.random.default_rng(seed)
    whole = records(4000, gap_s=450 if load == "heavy" else 3000, seed=seed)
    metres = np.hypot(*(whole.calls[["x", "y"]] - random.uniform(0, 4000, 2)).to_numpy().T)
    log = whole.subset(whole.calls[random.random(len(metres)) < np.exp(-metres / 2500)])
    department = fitted(log)
    fleet = department.behaviour.fleet
    changes = {"fleet": [*fleet, fleet[seed % 4].model_copy(update={"name": "E5", "key": "E5"})]}
    if load == "absent":
        crews = {
            site: StationCrews(
                turnout=[random.uniform(1, 3)] * 4, no_answer=[weekday, 0.1, 0.1, 0.1]
            )
            for site, weekday in enumerate(random.uniform(0.2, 0.7, 4))
        }
        changes["crews"] = Crews(by_station=crews, usual=crews[0])
    return replace(department, behaviour=department.behaviour.model_copy(update=changes)), log


def training_replay(department, log):
    latest = CallSample(log, after_training=False)
    return Replay(department, search_calls(log, latest, department.settings))


def priced(department, log, **costs):
    evaluator = evaluator_of(department, log)
    costs = CostSettings.model_validate(PRICES | {"measures": [ALERTING]} | costs)
    return replace(evaluator, context=replace(evaluator.context, costs=costs))


def search_in(department, log, budget, limits=None, safe_limits=NO_LIMITS, **costs):
    evaluator = priced(department, log, **costs)
    limits = limits or SearchLimits(SITES, ModelSettings())
    trials = Trials(training_replay(department, log), evaluator, limits, [4, 5])
    offer = budget_offer(trials, evaluator.context.prices, budget)
    return LocalSearch(trials, replace(offer, transfer_gain=0.001, limits=safe_limits), seed=0)


def best_values(search):
    """Return the value of the best option that the search tried, and of the best of all.

    Under safe limits, both are of the options that meet no objection. One engine can be spared, and
    no budget here buys more than three steps.
    """
    offer, trials = search.offer, search.trials

    def best():
        values = {
            option: trial.gain - trial.charge - offer.least_gain(option)
            for option, trial in trials.results.items()
            if offer.cost(option) <= offer.budget
        }
        ranked = sorted(values, key=values.get, reverse=True)
        safe = (
            o for o in ranked if trials.run([o], offer, True) and not objection_to(o, trials, offer)
        )
        return values[next(safe)]

    found = best()
    paid = [step for step, price in offer.prices.items() if price]
    free = [(), *((step,) for step, price in offer.prices.items() if not price)]
    bought = [
        steps
        for count in range(4)
        for steps in combinations_with_replacement(paid, count)
        if offer.cost(steps) <= offer.budget
    ]
    trials.run([mix_of(steps + more) for steps in bought for more in free], offer)
    return found, best()
