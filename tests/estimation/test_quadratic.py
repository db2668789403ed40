import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares

from procova.estimation.quadratic import conditioning, refine, semidefinite_step, solve_quadratic


def problems(noise, count=12, size=4, seed=0):
    random = np.random.default_rng(seed)
    forms = random.normal(size=(9, size, size))
    forms = (forms + forms.mT) / 6
    truth = random.normal(size=(count, size))
    clean = np.einsum("na,jab,nb->nj", truth, forms, truth)
    return forms, clean + noise * random.normal(size=clean.shape), truth


@pytest.mark.parametrize(("noise", "penalty"), [(0.1, 0.01), (3, 0.01), (3, 0.001), (1, 1.0)])
def test_the_semidefinite_step_reaches_cvxpys_optimum(noise, penalty):
    forms, targets, _ = problems(noise)
    matrix, target = cp.Variable((4, 4), PSD=True), cp.Parameter(9)
    errors = forms.reshape(9, -1) @ cp.vec(matrix, order="C") - target
    problem = cp.Problem(cp.Minimize(cp.sum_squares(errors) / 9 + penalty * cp.trace(matrix)))
    solutions = semidefinite_step(forms, targets, penalty)
    for ours, target.value in zip(solutions, targets, strict=True):
        problem.solve(solver="CLARABEL")
        loss = np.mean(((forms * ours).sum(axis=(1, 2)) - target.value) ** 2)
        assert loss + penalty * np.trace(ours) == pytest.approx(problem.value, abs=1e-6)
        np.testing.assert_allclose(ours, matrix.value, atol=5e-3 * max(1, np.trace(ours)))
    if noise == 3:
        assert np.linalg.matrix_rank(solutions, tol=1e-6).max() > 1


def test_the_refinement_ends_where_scipys_does():
    forms, targets, truth = problems(0.2)
    ours = refine(forms, targets, truth, 0.01)
    for start, target, own in zip(truth, targets, ours, strict=True):
        peer = least_squares(
            lambda v, c=target: np.append(forms @ v @ v - c, 0.1 * v), start, xtol=1e-14, ftol=1e-14
        )
        np.testing.assert_allclose(own, peer.x, atol=1e-5)


def test_exact_moments_give_the_truth_up_to_sign():
    forms, targets, truth = problems(0)
    found = solve_quadratic(forms, targets, 1e-4, 0)
    np.testing.assert_allclose(found * np.sign(np.vecdot(found, truth))[:, None], truth, atol=1e-8)


def test_a_zero_from_the_first_step_is_kept_only_on_request():
    forms, targets, truth = problems(0)
    assert not solve_quadratic(forms, targets, 1e3, 0, keep_zeros=True).any()
    rescued = solve_quadratic(forms, targets[:1], 1e3, 0, guess=truth[0] + 0.1)
    np.testing.assert_allclose(np.abs(rescued[0]), np.abs(truth[0]), atol=1e-8)
    assert not solve_quadratic(forms, 0 * targets, 0.01, 0.01).any()


def test_the_conditioning_is_the_jacobians():
    forms, _, truth = problems(0)
    expected = [np.linalg.cond(forms @ vector) for vector in truth]
    np.testing.assert_allclose(conditioning(forms, truth), expected)
    assert np.isinf(conditioning(forms[:3], truth)).all()
