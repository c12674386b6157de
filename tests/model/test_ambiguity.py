"""The closed form of the worst-case distribution, against linear programs."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from pipeline.uncertainty import AmbiguitySet
from tests.model.oracles import worst_case_lp

tenths = st.integers(0, 100).map(lambda n: n / 10)


def ambiguity_set(low, mean, high, mad):
    return AmbiguitySet(*(np.array([value], dtype=float) for value in (low, high, mean, mad)))


@given(st.lists(tenths, min_size=3, max_size=3).map(sorted), tenths, tenths)
def test_the_closed_form_is_the_worst_case_lp(values, mad, level):
    low, mean, high = values
    row = {"min": low, "mean": mean, "max": high, "mad": mad / 3}
    points, chances = worst_case_lp(row, lambda x: np.maximum(x - level, 0))
    distribution = ambiguity_set(low, mean, high, mad / 3).worst_case()
    assert distribution.probabilities.min() >= 0
    assert distribution.probabilities.sum() == pytest.approx(1)
    expected = np.maximum(points - level, 0) @ chances
    assert distribution.expected_excess(level)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_no_joint_law_is_worse_than_the_sum_of_the_marginal_ones(seed):
    random = np.random.default_rng(seed)
    statistics, levels = (
        AmbiguitySet.from_samples(random.uniform(0, 10, (3, 6))),
        random.uniform(2, 8, 3),
    )
    axes = np.c_[np.linspace(statistics.min, statistics.max, 6).T, statistics.mean]
    points = np.array(list(itertools.product(*axes)))
    joint = linprog(
        -np.maximum(points - levels, 0).sum(axis=1),
        A_ub=np.abs(points - statistics.mean).T,
        b_ub=statistics.mad,
        A_eq=np.vstack([points.T, np.ones(len(points))]),
        b_eq=[*statistics.mean, 1],
    )
    assert statistics.worst_case().expected_excess(levels).sum() == pytest.approx(-joint.fun)


def test_mad_is_about_the_mean_not_the_median():
    assert AmbiguitySet.from_samples(np.array([[0.0, 0, 9]])).mad.tolist() == [4]
