import numpy as np
import pytest
from scipy import stats

from dc_experiments.comparison import statistics
from dc_experiments.comparison.statistics import (
    band,
    difference,
    jain_index,
    mean,
    share,
    wins_ties_losses,
)


def test_a_share_is_a_ratio_of_means():
    """Winning 2:1 on a tiny instance and losing 1:2 on a large one is a loss; the ratios' mean is 1.25."""
    assert share(np.array([[2.0, 50.0]]), np.array([1.0, 100.0])).value == pytest.approx(52 / 101)


def test_pairing_removes_the_spread_between_instances():
    reference = np.random.default_rng(0).uniform(1, 100, 30)
    assert share(1.1 * reference[None], reference) == pytest.approx((1.1, 1.1, 1.1))


def test_many_instances_give_scipys_paired_bootstrap():
    random = np.random.default_rng(1)
    reference = random.uniform(50, 100, 400)
    scores = reference * random.normal(1.05, 0.1, 400)
    expected = stats.bootstrap(
        (scores, reference),
        lambda a, b, axis: a.mean(axis) / b.mean(axis),
        paired=True,
        method="percentile",
        rng=2,
    ).confidence_interval
    assert share(scores[None], reference)[1:] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("seeds", "instances", "seed_spread"), [(1, 5, 0), (1, 10, 0), (1, 50, 0), (3, 50, 0.05), (5, 10, 0.02)]
)
def test_intervals_cover_the_truth_even_with_few_samples(seeds, instances, seed_spread, monkeypatch):
    """Without the widening, 5 instances cover it about 84% of the time, and 3 seeds about 80%."""
    monkeypatch.setattr(statistics, "RESAMPLES", 600)
    random = np.random.default_rng(3)
    covered = []
    for _ in range(500):
        reference = random.uniform(50, 100, instances)
        luck = random.normal(0, 0.04, instances) + random.normal(0, seed_spread, (seeds, 1))
        _, low, high = share(reference * (1.05 + luck), reference)
        covered.append(low <= 1.05 <= high)
    assert 0.92 <= np.mean(covered) <= 0.995


def test_the_seeds_of_the_reference_widen_the_interval_too():
    scores, seeds = np.full((1, 20), 10.0), np.array([[9.0], [10.0], [11.0]]) * np.ones(20)
    _, low, high = share(scores, seeds)
    assert low < 0.85
    assert high > 1.15


def test_no_interval_from_one_instance_and_no_share_of_nothing():
    assert share(np.array([[3.0], [5.0]]), np.array([2.0])) == (2.0, None, None)
    assert share(np.ones((1, 3)), np.zeros(3)) is None
    assert np.isfinite(share(np.ones((1, 3)), np.array([0.0, 0.0, 1.0]))).all()


def test_rounding_is_a_tie_and_seeds_are_averaged():
    scores = np.array([[10 + 1e-9, 12, 11, 0], [10, 12, 7, 0]])
    assert wins_ties_losses(scores, np.array([10, 10, 10, 0])) == (1, 2, 1)


def test_jain_index():
    assert jain_index(np.array([5.0, 5, 5, 5])) == 1
    assert jain_index(np.array([8.0, 0, 0, 0])) == 0.25
    assert jain_index(np.array([1.0, 3])) == pytest.approx(16 / 20)
    assert jain_index(np.zeros(3)) == 0


def test_the_intervals_of_a_mean_and_of_a_difference_are_students():
    random = np.random.default_rng(4)
    reference = random.normal(-50, 20, 40)
    scores = reference + random.normal(5, 2, 40)
    assert mean(scores[None])[1:] == pytest.approx(
        stats.ttest_1samp(scores, 0).confidence_interval(), abs=0.4
    )
    paired = stats.ttest_rel(scores, reference).confidence_interval()
    assert difference(scores[None], reference)[1:] == pytest.approx(paired, abs=0.04)


def test_no_interval_is_cut_at_zero_unless_asked():
    """Taking 6 from each score must move both ends by 6."""
    scores = np.array([[5.0, 60.0, 200.0]])
    assert np.subtract(mean(scores), mean(scores - 6)) == pytest.approx([6, 6, 6])
    assert mean(scores).low < 0 == mean(scores).within(0).low


def test_a_band_is_students_interval_at_each_point():
    lines = np.random.default_rng(5).normal(size=(6, 3))
    np.testing.assert_allclose(band(lines)[1:], stats.ttest_1samp(lines, 0).confidence_interval())
