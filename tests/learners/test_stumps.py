import numpy as np
import pytest
from sklearn.ensemble import GradientBoostingRegressor

from procova.learners.stumps import boosted_stumps


@pytest.mark.parametrize("weighted", [False, True])
def test_the_stumps_are_scikit_learns(weighted):
    random = np.random.default_rng(0)
    x = np.column_stack([random.normal(size=(120, 2)), random.integers(3, size=120)])
    y = np.column_stack([np.sin(2 * x[:, 0]), x[:, 1] * x[:, 2]]) + random.normal(size=(120, 2))
    weights = random.uniform(0.2, 2, 120) if weighted else None
    new = np.vstack([x, 2 * random.normal(size=(20, 3))])
    ours = boosted_stumps(x, y, new, rounds=60, rate=0.1, smallest_leaf=10, weights=weights)
    for own, target in zip(ours.T, y.T, strict=True):
        peer = GradientBoostingRegressor(n_estimators=60, max_depth=1, min_samples_leaf=10)
        np.testing.assert_allclose(own, peer.fit(x, target, weights).predict(new), atol=1e-9)


def test_many_rows_are_binned_and_too_few_give_the_mean():
    x = np.linspace(0, 1, 5000)[:, None]
    options = {"rounds": 300, "rate": 0.3, "smallest_leaf": 10}
    assert np.abs(boosted_stumps(x, x, x, **options) - x).max() < 0.05
    assert boosted_stumps(x[:15], x[:15], x, **options) == pytest.approx(x[:15].mean())
