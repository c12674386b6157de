"""Fit the run order and each unit's downtime to the recorded choices among free units.

These two explain why the nearest free unit is not always the one that is sent.

Each unit is out of service with its own probability, which no record shows. Of those in service, a
logit on (nearness + the unit's bias) picks one. Nearness mixes the route with the straight line,
which many dispatch systems go by. The likelihood of a recorded choice sums over which of the few
nearest alternatives were in service. Heavy-tailed (Student's t) priors draw a unit toward the fleet
unless its runs clearly differ.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logit

from pipeline.arrays import Floats, Ints, even_sample
from pipeline.inputs.names import POSTED
from pipeline.network.router import Routes
from pipeline.replay.behaviour import FEWEST_TIMES, Ranking
from pipeline.replay.calls import count_under_way
from pipeline.replay.fleet import Unit, share_on_duty

ALTERNATIVES = 5  # the free units that each recorded choice is compared with
# Every way for them to be in service (1) or out of it (0), shape (states, ALTERNATIVES).
_SERVICE_STATES = np.array(list(product([0.0, 1.0], repeat=ALTERNATIVES)))[:, ::-1].copy()
_UNEXPLAINED = 1e-4  # a unit called by name from across the city says nothing of the others
_PRIOR_BIAS_S, _PRIOR_LOGIT, _USUAL_NOISE_S = 8.0, 0.4, 10.0
_PRIOR_STRAIGHT, _PRIOR_DEGREES = 0.5, 3
_MOST_CHOICES = 10_000  # of one type
_CHOICES_AT_ONCE = 2000  # so that their arrays stay in the processor's cache


class DispatchChoices(NamedTuple):
    """The recorded choices, as arrays of shape (choices, 1 + ALTERNATIVES).

    The first column is the unit that was sent, and the others are the nearest free alternatives.

    Attributes:
        key: The number of each unit's key.
        route_s: The seconds of its route. They are infinite where there is no such alternative.
        straighter_s: The straight line's seconds less the route's, or 0 where there is none.
    """

    key: Ints
    route_s: Floats
    straighter_s: Floats


@dataclass(frozen=True)
class ChoiceFit:
    """The parameters of the choice model.

    Attributes:
        noise_s: The scale of the logit, in seconds.
        usual_downtime: The share of the time for which a typical unit is out of service.
        straight_share: The weight of the straight line against the route.
        bias_s: The seconds added to each key's nearness, shape (keys,).
        downtime: Each key's share of the time out of service, shape (keys,).
    """

    noise_s: float
    usual_downtime: float
    straight_share: float
    bias_s: Floats
    downtime: Floats


@dataclass(frozen=True)
class RunOrder:
    """The fitted run order.

    Attributes:
        ranking: The part of the ranking that holds for all units.
        usual_downtime: The share of the time for which a typical unit is out of service.
        bias_s: The seconds added to a unit's nearness, by its key.
        downtime: A unit's share of the time out of service, by its key.
    """

    ranking: Ranking
    usual_downtime: float
    bias_s: dict[str, float]
    downtime: dict[str, float]

    @property
    def is_fitted(self) -> bool:
        """Whether the records showed enough choices. If not, the nearest free unit goes."""
        return self.ranking.noise_s > 0

    def applied_to(self, unit: Unit, aid_delay_s: float) -> Unit:
        """Return a unit with its bias and downtime, or with the usual ones if it has none.

        A neighbour's unit that was never seen in a choice ranks `aid_delay_s` further away.
        """
        usual = 0.0 if unit.site_id == POSTED else self.usual_downtime
        bias_s = self.bias_s.get(unit.key, aid_delay_s if unit.agency else 0.0)
        downtime = self.downtime.get(unit.key, usual)
        return unit.model_copy(update={"bias_s": round(bias_s, 1), "downtime": round(downtime, 4)})


def fit_run_order(
    trips: pd.DataFrame, fleets: list[list[Unit]], routes: Routes, downtime: float
) -> RunOrder:
    """Fit each unit's bias and downtime to the calls that were sent one unit of a type.

    Args:
        trips: The runs, from `with_origins`, with the number of their `era`.
        fleets: The units of each era, with their keys.
        routes: The routes from the stations to the calls.
        downtime: The assumed share of the time out of service. It centres the prior, and every unit
            with a station takes it if there are too few choices to fit.
    """
    keys = pd.Index([u.key for fleet in fleets for u in fleet if u.site_id != POSTED]).unique()
    seconds_a_metre = routes.seconds_a_metre() if len(keys) else 0
    routes_and_lines, parts = (routes, routes.straightened(1, seconds_a_metre)), []
    for (era, unit_type), rows in trips[trips["sole_choice"]].groupby(["era", "type"]):
        housed = {u.key: u for u in fleets[era] if u.site_id != POSTED and u.type == unit_type}
        rows = rows[rows["key"].isin(housed) & rows["route_s"].notna()]
        if len(housed) > 1 and len(rows):
            rows = rows.iloc[even_sample(_MOST_CHOICES, len(rows))]
            units, sizes = list(housed.values()), Counter(unit.key for unit in fleets[era])
            parts.append(_choice_sets(rows, units, sizes, trips, routes_and_lines, keys))
    if sum(len(part.key) for part in parts) < FEWEST_TIMES:
        return RunOrder(Ranking(), downtime, {}, {})

    choices = DispatchChoices(*map(np.vstack, zip(*parts, strict=True)))
    fit, seen = fit_choices(choices, len(keys), downtime), np.unique(choices.key)
    bias_s, down = (pd.Series(values, keys).iloc[seen] for values in (fit.bias_s, fit.downtime))
    usual_bias_s, usual_downtime = _usual_station(trips, fleets, bias_s, down, fit)
    # Posted units are all equally near, so the logit shares the runs out by the hours on duty.
    runs = trips["key"].value_counts()
    posted = {
        unit.key: -fit.noise_s * float(np.log((runs.get(unit.key, 0) + 1) / share_on_duty(unit)))
        for fleet in fleets
        for unit in fleet
        if unit.site_id == POSTED
    }
    ranking = Ranking(
        noise_s=round(fit.noise_s, 2),
        straight_share=round(fit.straight_share, 2),
        seconds_a_metre=round(seconds_a_metre, 5),
    )
    return RunOrder(
        ranking,
        round(usual_downtime, 4),
        bias_s=(bias_s - usual_bias_s).to_dict() | posted,
        downtime=down.to_dict(),
    )


def _usual_station(
    trips: pd.DataFrame,
    fleets: list[list[Unit]],
    bias_s: pd.Series,
    downtime: pd.Series,
    fit: ChoiceFit,
) -> tuple[pd.Series, float]:
    """Return the bias and downtime of one unit that would stand for a usual station.

    The prior is centred on all units, spares and neighbours' among them. A new station with that
    centre's figures would be passed over more often than the department's working stations are.

    Returns:
        The usual bias of each key's type in seconds, and the usual downtime of the main type.
    """
    by_key = {unit.key: unit for fleet in fleets for unit in fleet}
    keys = bias_s.index.to_series()
    units = pd.DataFrame([dict(by_key[key]) for key in keys], keys).assign(
        pull=np.exp(-bias_s / fit.noise_s) * (1 - downtime),
        downtime=downtime,
        runs=trips["key"].value_counts().reindex(keys, fill_value=0) + 1e-9,
    )
    own = units[units["agency"] == ""].groupby(["type", "site_id"])
    stations = own.agg({"pull": "sum", "downtime": "prod", "runs": "sum"})
    stations["bias_s"] = -fit.noise_s * np.log(stations["pull"] / (1 - stations["downtime"]))
    weights = stations["runs"] / stations["runs"].groupby("type").transform("sum")
    usual = stations[["bias_s", "downtime"]].mul(weights, axis=0).groupby("type").sum()
    main_types = trips.loc[trips["is_main"], "type"].head(1)
    usual_downtime = main_types.map(usual["downtime"]).dropna()
    return units["type"].map(usual["bias_s"]).fillna(0), float(
        next(iter(usual_downtime), fit.usual_downtime)
    )


def fit_choices(choices: DispatchChoices, keys: int, assumed_downtime: float) -> ChoiceFit:
    """Return the maximum a posteriori parameters for these choices among `keys` unit keys."""
    centre = float(logit(max(assumed_downtime, 0.005)))
    blocks = [
        DispatchChoices._make(table[first : first + _CHOICES_AT_ONCE].T.copy() for table in choices)
        for first in range(0, len(choices.key), _CHOICES_AT_ONCE)
    ]

    def unpack(scores: Floats) -> ChoiceFit:
        """Turn the optimiser's scores, each in units of its prior's width, into parameters."""
        usual = centre + scores[1]
        return ChoiceFit(
            noise_s=_USUAL_NOISE_S * float(np.exp(scores[0])),
            usual_downtime=float(expit(usual)),
            straight_share=_PRIOR_STRAIGHT * float(scores[2]),
            bias_s=_PRIOR_BIAS_S * scores[3 : 3 + keys],
            downtime=expit(usual + _PRIOR_LOGIT * scores[3 + keys :]),
        )

    def cost(scores: Floats) -> tuple[float, Floats]:
        parts = map(partial(_log_likelihood, fit=unpack(scores)), blocks)
        value, gradient = map(sum, zip(*parts, strict=True))
        prior = (_PRIOR_DEGREES + 1) / 2 * np.log1p(scores**2 / _PRIOR_DEGREES).sum()
        prior_gradient = (_PRIOR_DEGREES + 1) * scores / (_PRIOR_DEGREES + scores**2)
        return float(prior - value), prior_gradient - gradient

    bounds = [(-3, 3), (-5, 3), (0, 1 / _PRIOR_STRAIGHT), *[(-25, 25)] * (2 * keys)]
    start, options = np.zeros(len(bounds)), {"maxiter": 150, "ftol": 1e-6}
    return unpack(minimize(cost, start, jac=True, bounds=bounds, options=options).x)


def _log_likelihood(choices: DispatchChoices, fit: ChoiceFit) -> tuple[float, Floats]:
    """Return the log likelihood of the choices, and its gradient in the optimiser's scores.

    The arrays of `choices` come transposed, so that each step runs along all the choices.
    """
    key, keys = choices.key, len(fit.bias_s)
    rank = choices.route_s + fit.straight_share * choices.straighter_s + fit.bias_s[key]
    down = fit.downtime[key]
    lead = ((rank[0] - rank[1:]) / fit.noise_s).clip(-40, 40)  # of each alternative
    odds = np.exp(lead)
    # Each alternative doubles the states: it is out of service in one half, and in it in the other.
    joint, rivals = np.empty((2, len(_SERVICE_STATES), key.shape[1]))
    joint[0], rivals[0] = 1 - down[0], 1
    for number, (is_down, its_odds) in enumerate(zip(down[1:], odds, strict=True)):
        out, in_service = slice(2**number), slice(2**number, 2 ** (number + 1))
        np.multiply(joint[out], 1 - is_down, out=joint[in_service])
        np.add(rivals[out], its_odds, out=rivals[in_service])
        joint[out] *= is_down
    joint /= rivals  # the chance of the state, and that the unit which was sent wins in it
    likelihood = joint.sum(axis=0) + _UNEXPLAINED
    explained = 1 - _UNEXPLAINED / likelihood

    by_logit = -explained * down
    by_logit[1:] += explained - _SERVICE_STATES.T @ joint / likelihood
    joint /= rivals
    by_lead = -(_SERVICE_STATES.T @ joint) / likelihood * odds * (np.abs(lead) < 40)
    by_rank = np.vstack([by_lead.sum(axis=0), -by_lead]) / fit.noise_s
    gradient = np.r_[
        -(by_lead * lead).sum(),
        by_logit.sum(),
        _PRIOR_STRAIGHT * (by_rank * choices.straighter_s).sum(),
        _PRIOR_BIAS_S * np.bincount(key.ravel(), by_rank.ravel(), keys),
        _PRIOR_LOGIT * np.bincount(key.ravel(), by_logit.ravel(), keys),
    ]
    return float(np.log(likelihood).sum()), gradient


def _choice_sets(
    rows: pd.DataFrame,
    units: list[Unit],
    sizes: Counter[str],
    trips: pd.DataFrame,
    routes_and_lines: tuple[Routes, Routes],
    keys: pd.Index,
) -> DispatchChoices:
    """Set the unit sent in each of `rows` beside the nearest others that were free and on duty.

    `units` has one unit for each key of the type, and `sizes` counts the units that share each key.
    """
    unit_keys, dispatched_s = pd.Index([unit.key for unit in units]), rows["start_s"].to_numpy()
    sites = np.array([unit.site_id for unit in units])
    route, line = (
        table.between(sites, rows["call"].to_numpy()[:, None]) for table in routes_and_lines
    )
    row_numbers, chosen = np.arange(len(rows)), unit_keys.get_indexer(rows["key"])
    nearness, runs = route + line, trips.groupby("key").indices
    for column, unit in enumerate(units):
        spans = trips[["start_s", "end_s"]].iloc[runs.get(unit.key, [])].to_numpy()
        unavailable = count_under_way(spans, dispatched_s) >= sizes[unit.key]
        if unit.hours:
            start, end = unit.hours
            unavailable |= (dispatched_s / 3600 - start) % 24 >= (end - start) % 24
        nearness[unavailable, column] = np.inf
    nearness[row_numbers, chosen] = np.inf
    nearness = np.pad(nearness, ((0, 0), (0, ALTERNATIVES)), constant_values=np.inf)
    alternatives = np.argsort(nearness, axis=1, kind="stable")[:, :ALTERNATIVES]
    free = np.insert(
        np.isfinite(np.take_along_axis(nearness, alternatives, axis=1)), 0, True, axis=1
    )
    columns = np.column_stack([chosen, alternatives.clip(max=len(units) - 1)])
    route, line = (np.take_along_axis(table, columns, axis=1) for table in (route, line))
    straighter = np.where(free, line, 0) - np.where(free, route, 0)
    return DispatchChoices(
        keys.get_indexer(unit_keys)[columns], np.where(free, route, np.inf), straighter
    )
