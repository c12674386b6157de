"""The paper's two costs of a plan with one station and two cells, against sums done by hand."""

import numpy as np
import pandas as pd
import pytest

from pipeline.model.evaluation.costs import monthly_cost, paper_cost, realised_cost, scenario_costs
from pipeline.model.evaluation.intervals import Sample
from pipeline.model.evaluation.study_data import ModelData
from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings
from pipeline.network.nearest import NearestStations

PRICES = {"travel_cost": 1, "overtime_cost": 10, "shortage_cost": 100, "horizon_months": 2}
MODEL = ModelSettings(response_standard_min=4, calls_per_truck=2, **PRICES)
PAIRS = pd.DataFrame({"site_id": 0, "cell_id": [0, 1]})
PLAN = Plan(
    *("optimal", 0, 0),
    cost={"stations": 1000, "moves": 50, "trucks": 300},
    stations=pd.DataFrame({"site_id": [0], "trucks": [3]}),
    assignment=PAIRS.assign(calls=[5, 2]),
    method="robust",
    details={},
    seconds=0,
)


def test_the_planned_cost_in_each_month_and_period():
    monthly = pd.DataFrame(
        {
            "month": np.repeat(["May", "Oct"], 3),
            "cell_id": [0, 1, 2] * 2,
            "demand": [4, 2, 0, 8, 0, 1],
        }
    )
    periods = PAIRS.assign(day=[3, 6], night=[2, 4])
    data = ModelData(None, None, None, periods, monthly.assign(held_out=True), [])
    costs = scenario_costs(PLAN, data, MODEL)
    assert costs.to_numpy().tolist() == [
        ["May", "day", 1050, 300, 2 * 27, 2 * 40, 0],
        ["May", "night", 1050, 300, 2 * 18, 0, 0],
        ["Oct", "day", 1050, 300, 2 * 27, 2 * 40, 2 * 400],
        ["Oct", "night", 1050, 300, 2 * 18, 0, 2 * 400],
    ]
    cost = paper_cost(costs)  # of the totals 1,484, 1,386, 2,284 and 2,186
    assert (cost.aver, cost.qua, cost.wor) == (1835, 2186 + 98 / 4, 2284)
    assert (cost.aver_without_penalties, cost.wor_without_penalties) == (1395, 1404)
    assert monthly_cost({"plan": costs})["plan"].tolist() == [1435, 2235]


def test_the_realised_cost_of_five_incidents_in_two_months():
    minutes, trucks = np.array([3, 6, np.inf, 2, 5]), np.array([5, 4, 2, 1, 3.0])
    sample = Sample.of(np.arange(5), np.ones(5), np.array([0, 0, 0, 1, 1]), 2)
    cost, measure = realised_cost(
        PLAN, NearestStations(None, minutes, minutes), trucks, sample, MODEL
    )
    # Two trucks have no route, and the first month's other nine are three more than it can send.
    terms = {"stations": 1050, "trucks": 300, "travel": 56, "overtime": 110, "shortage": 500}
    assert dict(cost) == pytest.approx(terms | {"total": 2016})
    assert measure.value(sample) == pytest.approx(2016)
    assert (measure.leverage, measure.usual_change) == (1 / 2, 2 * 11 * 3)
