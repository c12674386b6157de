import numpy as np
import pytest
from scipy.stats import binom, false_discovery_control, ttest_1samp

from pipeline.arrays import percentile_from_counts
from pipeline.model.evaluation.intervals import (
    Sample,
    differ_beyond_chance,
    difference,
    mean_of,
    percentile_of,
)
from pipeline.model.evaluation.travel_matrix import travel_measures
from pipeline.network.nearest import NearestStations


def measured(minutes, sample):
    return travel_measures(NearestStations(sample.batch, minutes, minutes + 2), sample, 6)


def sample_of(month, months):
    return Sample.of(np.arange(len(month)), np.ones(len(month)), month, months)


def test_service_by_hand():
    sample = sample_of(np.arange(10) % 2, 2)
    found = measured(np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, np.inf]), sample)
    assert {name: measure.value(sample) for name, measure in found.items()} == {
        "within_4_min": 0.4,
        "within_standard": 0.6,
        "mean_min": 5,
        "p90_min": 9,
        "second_within_6_min": 0.4,
    }


@pytest.mark.parametrize("share", [0.01, 0.5, 0.9, 1])
def test_a_resampled_percentile_is_that_of_all_the_points(share):
    random, values = np.random.default_rng(0), np.r_[np.arange(199.0), np.inf]
    counts = random.poisson(3 * np.exp(-values / 40), (12, 200)).astype(float)
    counts[3], counts[5, -1] = 0, 30  # an empty batch, and one with calls that are never reached
    draws, cumulative = random.poisson(0.3, (500, 12)), counts.cumsum(axis=1)
    np.testing.assert_array_equal(
        percentile_of(values, cumulative, share)(draws),
        percentile_from_counts(values, draws @ cumulative, share),
    )


def simulated(random, months, a_month, changed, month_effect):
    """Minutes before and after a move that shortens a share `changed` of the trips."""
    month = np.repeat(np.arange(months), random.poisson(a_month, months))
    before = random.gamma(5, 0.7, len(month))
    luck = random.lognormal(0, month_effect, months)[month]
    moved = random.random(len(month)) < changed * luck
    return month, before, before * np.where(moved, random.uniform(0.3, 1.1, len(month)), 1)


@pytest.mark.parametrize(
    ("months", "a_month", "changed", "month_effect"),
    [
        (3, 50, 0.02, 0),
        (3, 50, 0.1, 0),
        (3, 300, 0.1, 0.3),
        (12, 20, 0.02, 0.3),
        (12, 50, 0.3, 0.3),
    ],
)
def test_the_interval_holds_the_true_change_93_times_in_100(
    months, a_month, changed, month_effect, monkeypatch
):
    monkeypatch.setattr("pipeline.model.evaluation.intervals._RESAMPLES", 150)
    random = np.random.default_rng(months + a_month)
    _, before, after = simulated(random, 20_000, 50, changed, month_effect)
    truth = {
        "within_4_min": (after <= 4).mean() - (before <= 4).mean(),
        "within_standard": (after <= 6).mean() - (before <= 6).mean(),
        "mean_min": after.mean() - before.mean(),
        "p90_min": np.quantile(after, 0.9) - np.quantile(before, 0.9),
    }
    held, found = {key: [] for key in truth}, []
    for _ in range(300):
        month, before, after = simulated(random, months, a_month, changed, month_effect)
        sample = sample_of(month, months)
        new, old = measured(after, sample), measured(before, sample)
        for key, true in truth.items():
            gap = difference(new[key], old[key], sample, unchanged=False)
            held[key].append(gap.low <= true <= gap.high)
            found += [gap.high < 0] if key == "mean_min" else []
    coverage = {key: np.mean(hits) for key, hits in held.items()}
    assert min(coverage.values()) >= 0.93, coverage
    if changed == 0.3:  # an interval that held everything would say nothing
        assert np.mean(found) > 0.95
        assert coverage["mean_min"] < 0.99


def test_the_same_stations_have_no_noise_and_two_months_no_interval():
    minutes = np.random.default_rng(0).gamma(5, 0.7, 90)

    def interval(months, unchanged):
        sample = sample_of(np.arange(90) % months, months)
        share = measured(minutes, sample)["within_4_min"]
        gap = difference(share, share, sample, unchanged)
        return gap.low, gap.high

    assert interval(3, unchanged=True) == (0, 0)
    assert interval(3, unchanged=False) == pytest.approx((-4 / 90, 4 / 90), rel=0.01)
    assert interval(2, unchanged=False) == (None, None)


def test_an_interval_stays_within_what_is_possible_and_needs_ten_incidents():
    def change(count, key):
        sample, before = sample_of(np.arange(count) % 3, 3), np.resize([1.0, 2, 3, 9], count)
        new, old = measured(np.roll(before, 1) / 4, sample), measured(before, sample)
        return difference(new[key], old[key], sample, unchanged=False)

    gain = change(12, "within_4_min")  # 75% before, so at most 25 points are left to gain
    assert (gain.change, gain.high) == (0.25, 0.25)
    assert -0.75 <= gain.low < 0
    assert change(12, "mean_min").low >= -3.75
    assert (change(8, "within_4_min").change, change(8, "within_4_min").low) == (0.25, None)


@pytest.mark.parametrize("months", [3, 12])
def test_months_that_differ_give_students_interval(months):
    month, weight = np.arange(6000) % months, np.resize([0.25, 0.25, 0.25, 0.75, 0.75, 0.75], 6000)
    weight = weight if months == 3 else np.ones(6000)
    gains, sample = np.arange(months) ** 2 / 10, Sample.of(np.arange(6000), weight, month, months)
    new, old = mean_of(20 + gains[month], sample), mean_of(np.full(6000, 20.0), sample)
    gap = difference(new, old, sample, unchanged=False)
    low, high = ttest_1samp(gains, 0).confidence_interval()
    assert (gap.change, old.incidents) == pytest.approx((gains.mean(), weight.sum()))
    assert (gap.change - gap.low, gap.high - gap.change) == pytest.approx(
        [(high - low) / 2] * 2, rel=0.03
    )


def test_a_rare_large_change_allows_for_four_more_like_it():
    sample, after = sample_of(np.arange(600) % 12, 12), np.full(600, 20.0)
    after[7] += 6
    gap = difference(mean_of(after, sample), mean_of(np.full(600, 20.0), sample), sample, False)
    assert gap.high - gap.change == pytest.approx(2 * np.sqrt(1 + 4) * 6 / 600, rel=0.02)
    # If the change touches nothing that the figure depends on, only what was seen counts.
    gap = difference(mean_of(after, sample), mean_of(np.full(600, 20.0), sample), sample, True)
    assert (gap.change, gap.high) == pytest.approx((0.01, 0.01 * (1 + 2.2)), rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_groups_are_marked_as_scipys_tests_would_mark_them(seed):
    random = np.random.default_rng(seed)
    calls, modelled = random.integers(1, 200, 40), random.uniform(0.3, 0.9, 40)
    hits = random.binomial(calls, modelled - random.uniform(0, 0.2, 40))
    tails = binom.cdf(hits, calls, modelled), binom.sf(hits - 1, calls, modelled)
    expected = false_discovery_control((2 * np.minimum(*tails)).clip(max=1)) <= 0.05
    untested = [np.nan, 0.1, 0.1], [0.9, np.nan, 0.9], [50, 50, 0]
    marked = differ_beyond_chance(*np.c_[[hits / calls, modelled, calls], untested])
    assert marked.tolist() == [*expected, False, False, False]
    assert 0 < expected.sum() < 40
