import numpy as np
import pytest

from benchmarks.studies.observational.held_out import METHODS, CrossFitted, HeldOut, relative_error
from benchmarks.studies.observational.samples import (
    IHDP_FILE,
    TWINS_FILE,
    Simulation,
    Twins,
    load_ihdp,
)
from procova import DataError
from procova.studies.runner import run_study
from tests.support.real_data import data_file


@pytest.fixture
def folder():
    data_file(IHDP_FILE)
    return data_file(TWINS_FILE).parent


def errors(study, model, replicates=1):
    results = run_study({"": study.cell()}, replicates)[""]
    return dict(zip(METHODS, results[model].mean(axis=0), strict=True))


def test_the_error_is_over_all_pairs():
    # Effects of 2, 3 and 1, for the true 1, 3 and 2.
    assert relative_error(np.array([5.0, 7, 8]), np.array([0.0, 1, 3])) == pytest.approx(2 / 6)


def test_only_the_papers_assignment_follows_from_the_covariates():
    random = np.random.default_rng(0)
    fixed, drawn = (Simulation(3000, 4, 0.25, how)(random) for how in ("most probable", "drawn"))
    for draw, is_fixed in ((fixed, True), (drawn, False)):
        assert (len(set(draw.arms[draw.covariates[:, 0] > 0])) == 1) == is_fixed
    noise = drawn.outcome - drawn.truth[np.arange(3000), drawn.arms]
    assert [noise[drawn.arms == arm].std() for arm in range(3)] == pytest.approx([3, 2, 1], rel=0.1)


def test_the_simulations_error_falls_with_its_size():
    small, large = (
        errors(HeldOut(Simulation(n, assignment="drawn"), 0.3, ["smooth"]), "smooth", 3)
        for n in (500, 20_000)
    )
    assert all(large[name] < min(0.15, small[name]) for name in METHODS)


def test_ihdp(folder):
    draws = load_ihdp(folder)
    assert [draw.covariates.shape for draw in draws] == [(747, 25)] * 10
    found = errors(CrossFitted(draws[0], ["Ridge+LR"]), "Ridge+LR")
    assert max(found["Regression"], found["RCL(2, 1)"], found["DML"]) < 0.06
    assert found["RCL(2, 2)"] == pytest.approx(found["RCL(2, 1)"], abs=0.002)


def test_twins_has_the_papers_death_rates(folder):
    draw = Twins.load(folder)(np.random.default_rng(0))
    assert draw.covariates.shape == (11_400, 30)
    assert draw.truth.mean(axis=0).round(3).tolist() == [0.177, 0.161]
    assert (draw.outcome == np.where(draw.arms, *draw.truth.T[::-1])).all()


def test_a_missing_file(tmp_path):
    with pytest.raises(DataError, match="PROCOVA_DATA"):
        load_ihdp(tmp_path)
