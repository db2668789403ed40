import numpy as np
import pytest

from benchmarks.coverage import scenario_truth
from procova.studies.prognostic.scenarios import SCENARIOS


@pytest.mark.parametrize("name", ["A-9", "B-1", "C-4", "D-1"])
def test_the_effect_is_the_published_one(name):
    draw = SCENARIOS[name].trial(np.random.default_rng(0), 1_000_000)
    assert (draw.outcome - draw.control_mean)[draw.arms == 1].mean() == pytest.approx(
        0.835, abs=0.03
    )


def test_the_population_coefficients_of_d5():
    assert scenario_truth("D-5") == pytest.approx([0.597, 0.835, 1.106], abs=0.04)
