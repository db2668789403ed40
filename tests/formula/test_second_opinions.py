"""Design matrices against formulaic's own and patsy's."""

import formulaic
import numpy as np
import patsy
import pytest

from tests.support.designs import matrices, mixed_frame

OLD, NEW = mixed_frame(200, seed=1), mixed_frame(30, seed=2, spread=0.3)
COMMON = [
    "a + b + x",
    "g + h + a",
    "g * h * a",
    "a:g",
    "0 + g + a",
    "g / a",
    "(a + b + g)**2",
    "C(k) + a",
    "C(g, Treatment('mid')) * a",
    "C(g, Treatment(reference='top'))",
    "C(g, levels=['top', 'mid', 'lo'])",
    "C(g, Sum) + C(k, Helmert)",
    "C(g, Poly) + C(k, Diff)",
    "center(a) + standardize(b)",
    "np.log(b) + np.sqrt(x) + I(a ** 2) + I(x // 2) + I(x % 2)",
    "Q('body mass') + np.log(Q('cd4.base'))",
    "np.where(a > 0, b, 0) + np.maximum(a, 0)",
    "bs(a, df=5)",
    "0 + bs(a, df=5, include_intercept=True)",
    "I(k.astype(float))",
]


def by_content(matrix):
    """The libraries order and name columns differently, so order them by what they hold."""
    values = np.asarray(matrix, dtype=float)
    return values[:, np.argsort(np.cos(np.arange(len(values))) @ values)]


@pytest.mark.parametrize("right", [*COMMON, "poly(a, 3)", "scale(a)", "{a + b}", "`body mass`"])
def test_formulaic_gives_the_same_matrix(right):
    theirs = formulaic.model_matrix(right, OLD)
    for ours, other in zip(
        matrices(right, OLD, NEW), [theirs, theirs.model_spec.get_model_matrix(NEW)], strict=True
    ):
        np.testing.assert_allclose(ours, other, atol=1e-12)


@pytest.mark.parametrize("right", COMMON)
def test_patsy_gives_the_same_matrix(right):
    theirs = patsy.dmatrix(right, OLD)
    (new,) = patsy.build_design_matrices([theirs.design_info], NEW)
    for ours, other in zip(matrices(right, OLD, NEW), [theirs, new], strict=True):
        np.testing.assert_allclose(by_content(ours), by_content(other), atol=1e-12)


@pytest.mark.parametrize(
    "right", ["g * h * a", "0 + g", "C(k) + np.log(b)", "C(g, Sum)", "poly(a, 2)"]
)
def test_columns_have_formulaics_names(right):
    assert list(matrices(right, OLD)) == list(formulaic.model_matrix(right, OLD))
