"""The pairs that are left out of the advice's questions change no answer."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from pipeline.advice.questions import useful_pairs
from pipeline.model.settings import ModelSettings


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("question", "count"), [("add", 2), ("relocate", 1), ("relocate", 2)])
def test_every_allowed_layout_gives_each_cell_the_same_best_pair(seed, question, count):
    random = np.random.default_rng(seed)
    sites = pd.DataFrame({"site_id": range(10, 19), "existing": np.arange(9) < 5})
    travel = pd.merge(pd.Series(range(0, 24, 2), name="cell_id"), sites["site_id"], how="cross")
    travel = travel.sample(frac=0.8, random_state=seed)
    minutes = random.integers(1, 12, len(travel))
    travel = travel.assign(
        mean=minutes, late=(minutes / 10 + random.random(len(travel)) / 4).clip(max=1)
    )
    model = ModelSettings(question=question, count=count, objective="on_time")
    kept = useful_pairs(sites, travel, model)
    assert len(kept) < 0.95 * len(travel)

    def best(pairs, layout):
        return pairs[pairs["site_id"].isin(layout)].groupby("cell_id")[["mean", "late"]].min()

    for staying in combinations(range(10, 15), 5 if question == "add" else 5 - count):
        for new in combinations(range(15, 19), count):
            assert best(kept, [*staying, *new]).equals(best(travel, [*staying, *new]))


def test_no_pair_is_dropped_where_a_second_station_counts():
    sites = pd.DataFrame({"site_id": [0, 1], "existing": [True, False]})
    travel = pd.DataFrame({"cell_id": 0, "site_id": [0, 1], "mean": [1.0, 2.0]})
    for objective, pairs in (("backup", 2), ("mean_time", 1)):
        model = ModelSettings(question="add", count=1, objective=objective)
        assert len(useful_pairs(sites, travel, model)) == pairs
