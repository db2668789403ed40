from itertools import product

import cvxpy
import numpy as np
import pytest

from procova.estimation.bounded import bounded_ridge
from tests.support.synthesis import convex_optimum


def problem(seed, closeness=1.0):
    random = np.random.default_rng(seed)
    design = random.normal(size=(60, 1)) + closeness * random.normal(size=(60, 3))
    target = design @ random.uniform(-1, 4, 3) + random.normal(size=60)
    return design, target, 10.0 ** random.integers(-8, 2), random.normal(1, 0.5, 3)


def test_it_equals_cvxpy_inside_and_on_the_bounds():
    active = set()
    for seed in range(40):
        design, target, penalty, centre = problem(seed, 0.1 if seed % 2 else 1.0)
        expected = convex_optimum(
            lambda b, x=design, y=target, p=penalty, c=centre: (
                cvxpy.sum_squares(y - x @ b) + p * cvxpy.sum_squares(b - c)
            ),
            3,
        )
        found = bounded_ridge(design, target, penalty, centre, (0, 3))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
        active.add(int(np.isin(found, (0, 3)).sum()))
    assert active == {0, 1, 2, 3}


@pytest.mark.parametrize("closeness", [1e-2, 1e-4, 0])
def test_collinear_columns_reach_the_best_of_all_faces(closeness):
    for seed in range(40):
        design, target, penalty, centre = problem(seed, closeness)
        x = np.vstack([design, np.sqrt(penalty) * np.eye(3)])
        y = np.append(target, np.sqrt(penalty) * centre)
        best = np.inf
        for face in map(np.array, product([0.0, 3.0, np.nan], repeat=3)):
            free = np.isnan(face)
            face[free] = np.linalg.lstsq(x[:, free], y - x[:, ~free] @ face[~free])[0]
            if ((face >= 0) & (face <= 3)).all():
                best = min(best, ((y - x @ face) ** 2).sum())
        found = bounded_ridge(design, target, penalty, centre, (0, 3))
        assert ((y - x @ found) ** 2).sum() == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_does_not_matter(unit):
    for seed in range(10):
        design, target, penalty, centre = problem(seed)
        np.testing.assert_allclose(
            bounded_ridge(unit * design, unit * target, unit**2 * penalty, centre, (0, 3)),
            bounded_ridge(design, target, penalty, centre, (0, 3)),
            atol=1e-10,
        )
