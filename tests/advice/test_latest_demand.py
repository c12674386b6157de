"""The search learns where demand has changed, and nothing of the latest calls' chance."""

import numpy as np
import pytest

from pipeline.advice.latest_demand import demand_weights


def town(seed, *added):
    """3,000 earlier calls and 1,500 later ones over 6 km, with some more later ones in boxes."""
    random = np.random.default_rng(seed)
    parts = [random.uniform(0, 6000, (4500, 2))]
    parts += [random.uniform(low, high, (count, 2)) for low, high, count in added]
    xy = np.vstack(parts)
    is_latest = np.arange(len(xy)) >= 3000
    return xy, is_latest, demand_weights(xy, is_latest)


def test_unchanged_demand_seldom_shows_the_search_anything():
    weights = [town(seed)[2] for seed in range(40)]
    unmoved = [w for w in weights if np.array_equal(w, np.repeat([0.5, 0], [3000, 1500]))]
    assert len(unmoved) >= 32
    assert not any(w[3000:].any() for w in weights)


@pytest.mark.parametrize("seed", range(3))
def test_a_new_suburb_counts_as_it_does_now_and_growth_reweights_the_earlier_calls(seed):
    xy, is_latest, weight = town(seed, (7500, 9000, 200), (0, 1500, 70))
    assert weight.sum() == pytest.approx(is_latest.sum())
    suburb, grown = xy[:, 0] > 7000, (xy < 1500).all(axis=1)
    assert (weight[suburb] == 1).all()
    assert weight[grown].sum() == pytest.approx((grown & is_latest).sum())
    assert not weight[is_latest & ~suburb & ~grown].any()
