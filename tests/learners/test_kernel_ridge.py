import tracemalloc

import numpy as np
import pytest
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import check_estimator

from procova import InkKernelRidge, OptionError
from procova.learners.ink_kernel import ink_kernel
from tests.support.synthesis import literal_kernel, literal_ridge


def sample(rows, seed=0):
    random = np.random.default_rng(seed)
    points = np.column_stack([random.random((rows, 2)), random.integers(2, size=rows)])
    return points, 5 + np.sin(4 * points[:, 0]) * points[:, 1] + random.normal(0, 0.2, rows)


@pytest.mark.parametrize("landmarks", [None, 15])
def test_it_passes_scikit_learns_checks(landmarks):
    results = check_estimator(InkKernelRidge(landmarks=landmarks), on_skip=None)
    assert sum(each["status"] == "passed" for each in results) > 40


def test_the_kernel_is_the_formula_up_to_and_beyond_1():
    first, second = sample(300)[0] * [1, 3, 1], sample(70, 1)[0]
    np.testing.assert_allclose(ink_kernel(first, second), literal_kernel(first, second), 1e-12)


def test_the_fit_is_scikit_learns_on_the_scaled_columns():
    (points, target), new = sample(80), sample(20, 1)[0]
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    new = low + span * new
    fit = InkKernelRidge().fit(points, target)
    points_01, new_01 = (points - low) / span, (new - low) / span
    peer = KernelRidge(alpha=80 * fit.penalty_, kernel="precomputed")
    peer.fit(literal_kernel(points_01, points_01), target - target.mean())
    expected = target.mean() + peer.predict(literal_kernel(new_01, points_01))
    np.testing.assert_allclose(fit.predict(new), expected, 1e-9)


def test_the_errors_are_those_of_leaving_each_row_out():
    points, target = sample(30)
    fit = InkKernelRidge(bounds=(0, 1)).fit(points, target)
    expected = [
        np.mean(
            [
                (
                    target[~out].item()
                    - literal_ridge(points[out], target[out], 30 * p, points[~out])
                )
                ** 2
                for out in ~np.eye(30, dtype=bool)
            ]
        )
        for p in fit.penalties
    ]
    np.testing.assert_allclose(fit.errors_, expected, 1e-6)
    assert fit.penalty_ == fit.penalties[np.argmin(expected)]


def test_landmarks_give_scikit_learns_nystroem_fit():
    (points, target), new = sample(300), sample(20, 1)[0]
    fit = InkKernelRidge(landmarks=25, bounds=(0, 1)).fit(points, target)
    centres = fit._fit.function.centres
    basis = Nystroem(lambda x, y: literal_kernel(x[None], y[None]).item(), n_components=25)
    basis.fit(centres)
    peer = Ridge(300 * fit.penalty_, fit_intercept=False)
    peer.fit(basis.transform(points), target - target.mean())
    np.testing.assert_allclose(fit.predict(new), target.mean() + peer.predict(basis.transform(new)))


def test_landmarks_are_exact_when_few_rows_are_distinct():
    points, target = sample(200)
    points = (2 * points).round()
    exact, reduced = (InkKernelRidge(landmarks=m).fit(points, target) for m in (None, 50))
    np.testing.assert_allclose(reduced.predict(points), exact.predict(points), 1e-8)
    np.testing.assert_allclose(reduced.errors_, exact.errors_, 1e-6)
    counts = np.random.default_rng(0).poisson(1, (3, 200))
    draws = [fit._fit.reweighted(counts)(points / 2) for fit in (reduced, exact)]
    np.testing.assert_allclose(*draws, 1e-8)


def test_reweighting_adds_up_what_leaving_each_row_out_does():
    (points, target), new = sample(30), sample(5, 1)[0]
    fit = InkKernelRidge(bounds=(0, 1)).fit(points, target)
    others = ~np.eye(30, dtype=bool)
    moves = fit.predict(new) - np.array(
        [literal_ridge(points[k], target[k], 30 * fit.penalty_, new) for k in others]
    )
    counts = np.random.default_rng(0).multinomial(30, np.full(30, 1 / 30), 4)
    expected = fit.predict(new) + (counts - 1) @ moves
    np.testing.assert_allclose(fit._fit.reweighted(counts)(new).T, expected, 1e-8)


def test_below_the_range_the_fit_is_its_tangent():
    points, target = sample(60)
    fit = InkKernelRidge(bounds=(0, 1)).fit(points, target)
    x = np.array([-5, -1, -1e-4, 0, 1e-6])
    slopes = np.diff(fit.predict(np.column_stack([x, np.full(5, 0.8), np.ones(5)]))) / np.diff(x)
    assert abs(slopes[0]) > 0.5
    np.testing.assert_allclose(slopes, slopes[0], 1e-4)


def test_landmarks_hang_on_neither_order_units_nor_labels():
    points, target = sample(200)
    target = target.round()
    other = np.column_stack([1 - points[:, 2], 1000 * points[:, 1] - 7, points[:, 0]])
    first = InkKernelRidge(landmarks=12).fit(points, target)
    second = InkKernelRidge(landmarks=12).fit(other[::-1], 3 * target[::-1])
    np.testing.assert_allclose(3 * first.predict(points), second.predict(other), 1e-7)


def test_a_large_fit_never_holds_its_whole_kernel():
    points, target = sample(60_000)
    tracemalloc.start()
    fit = InkKernelRidge(landmarks=200).fit(points, target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60_000 * 200 * 8
    assert fit.errors_.min() == pytest.approx(0.2**2, rel=0.03)


def test_a_constant_column_and_a_constant_outcome():
    points, target = sample(40)
    padded = InkKernelRidge().fit(np.column_stack([points, np.full(40, 7)]), target)
    expected = InkKernelRidge().fit(points, target).predict(points)
    np.testing.assert_allclose(padded.predict(np.column_stack([points, target])), expected)
    np.testing.assert_allclose(InkKernelRidge().fit(points, np.full(40, 2)).predict(points), 2)


@pytest.mark.parametrize(
    "options",
    [
        {"penalties": []},
        {"penalties": [0.1, 0]},
        {"penalties": "small"},
        {"landmarks": 0},
        {"landmarks": 2.5},
        {"bounds": (1, 0)},
        {"bounds": ([0, 0], [1, 1])},
    ],
)
def test_bad_settings_are_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        InkKernelRidge(**options).fit(*sample(20))
