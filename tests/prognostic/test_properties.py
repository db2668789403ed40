"""Row order, units and labels must not change a result."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from procova import procova
from tests.support.checks import assert_close, assert_same_effect
from tests.support.trials import people

ANALYSES = st.sampled_from(
    [
        ("y ~ A + prog(w1 + ns(w2, df=2) + site)", {}),
        ("y ~ A * prog(poly(w1, 2) + site) + A * x", {"hc": "HC3"}),
        ("event ~ A * prog(w1 * w2) + site", {"family": "binomial", "hc": "HC2"}),
        (
            "count ~ A + prog(w1 + site) + offset(log(exposure))",
            {"family": "poisson", "strata": "site"},
        ),
        ("Surv(time, status) ~ A + prog(w1 + w2) + x", {"strata": "site"}),
    ]
)
SEEDS = st.integers(0, 1000)
UNITS = st.floats(-8, 8).map(lambda power: 10**power)
LABELS = st.lists(
    st.text("abcXYZ é<&", min_size=1).map("L{}.".format),
    min_size=3,
    max_size=3,
    unique_by=lambda text: "".join(text.lower().split()),
)


def frames(seed):
    return people(300, 3, seed), people(200, 1, seed)


@given(ANALYSES, SEEDS)
def test_row_and_column_order(analysis, seed):
    formula, options = analysis
    shuffled = [
        f.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        for f in frames(seed)
    ]
    assert_same_effect(
        procova(formula, *shuffled, **options), procova(formula, *frames(seed), **options), 1e-7
    )


@given(ANALYSES, SEEDS, UNITS, st.floats(-1000, 1000), st.sampled_from([-1, 1]))
def test_units_of_covariates(analysis, seed, unit, origin, sign):
    formula, options = analysis
    moved = [
        f.assign(**{c: sign * unit * (f[c] + origin) for c in ("w1", "w2", "x")})
        for f in frames(seed)
    ]
    assert_same_effect(
        procova(formula, *moved, **options), procova(formula, *frames(seed), **options), 1e-6
    )


@given(SEEDS, UNITS, st.floats(-1e5, 1e5))
def test_units_of_the_outcome(seed, unit, origin):
    formula = "y ~ A * prog(w1 + w2)"
    moved = procova(formula, *(f.assign(y=unit * (f.y + origin)) for f in frames(seed))).effect()
    assert_close(
        moved / [unit, unit, 1, 1, unit, unit], procova(formula, *frames(seed)).effect(), 1e-6
    )


@given(ANALYSES, SEEDS, LABELS, LABELS)
def test_labels(analysis, seed, arms, sites):
    formula, options = analysis
    names = dict(zip(["east", "north", "south"], sites, strict=True))
    renamed = [f.assign(A=np.array(arms)[f.A], site=f.site.map(names)) for f in frames(seed)]
    table = procova(formula, *renamed, control=arms[0], **options).effect()
    expected = procova(formula, *frames(seed), **options).effect()
    assert_close(table.loc[[f"{arm} vs {arms[0]}" for arm in arms[1:]]], expected, 1e-7)


@given(SEEDS, st.booleans())
def test_centering_leaves_the_effect_and_counting_the_first_stage_only_adds(seed, interact):
    formula = f"y ~ A {'*' if interact else '+'} prog(w1 + w2)"
    fits = [procova(formula, *frames(seed), center=center) for center in (False, True, None)]
    assert_same_effect(fits[0], fits[1])
    assert fits[2].center is interact
    added = fits[2].cov_params("estimated") - fits[2].cov_params("fixed")
    assert np.linalg.eigvalsh(added).min() > -1e-12 < 0 < np.trace(added)
