"""Sizing a cluster trial, and locking a score that was learned on clusters."""

import numpy as np
import pytest
from statsmodels.stats.power import TTestIndPower

from procova import OptionError, load_model, power, prognostic_model, sample_size
from tests.support.schemes import cluster_trial


@pytest.mark.parametrize("dropout", [0, 0.15])
def test_the_plan_is_a_t_test_of_the_clusters_means(dropout):
    stated = {"sd": 10, "correlation": 0.6, "cluster_size": 20, "icc": 0.05, "dropout": dropout}
    plan = sample_size(3, **stated)
    effect = 3 / (8 * np.sqrt(0.05 + 0.95 / (20 * (1 - dropout))))
    each = int(np.ceil(TTestIndPower().solve_power(effect, alpha=0.05, power=0.8)))
    assert (plan.n_clusters, plan.n_total) == (2 * each, 40 * each)
    assert power(3, plan.n_total, **stated).power == pytest.approx(
        TTestIndPower().power(effect, each, 0.05)
    )
    assert "design effect" in str(plan.summary())


def test_the_size_and_the_correlation_go_together():
    with pytest.raises(OptionError, match="go together"):
        sample_size(3, sd=10, icc=0.05)
    with pytest.raises(OptionError, match="cannot be planned"):
        sample_size(0.7, contrast="hazard_ratio", event_probability=0.5, cluster_size=9, icc=0.1)


def test_a_file_keeps_the_clustered_covariance(tmp_path):
    model = prognostic_model("y ~ x + w", cluster_trial(30), cluster="site")
    model.save(tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    np.testing.assert_allclose(loaded.tidy(), model.tidy())
    assert "in 30 clusters of site" in str(loaded.summary())
