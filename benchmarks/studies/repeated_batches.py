"""The default analysis of many trials at once. A test holds it equal to procova()'s."""

import numpy as np

from benchmarks.studies.repeated import design_of, scores_of
from procova.estimation.arrays import gram
from procova.estimation.inference import infer
from procova.estimation.repeated.newton import maximize, starting_values
from procova.estimation.repeated.patterns import Patterns
from procova.estimation.repeated.structures import structure

SEEN = np.tri(4, dtype=bool)  # the four patterns of dropout
EFFECT, SCORE = 10, np.arange(2, 12, 3)  # the coefficients of the last effect, and of the scores
SHAPE = structure("us", 4)


def _fit(trials, covariates):
    """Each trial's solution, and its participants' designs and outcomes, 0 at a missed visit."""
    y = np.array([trial.y for trial in trials])
    x = np.array([design_of(t.arm, c) for t, c in zip(trials, covariates, strict=True)])
    z = np.concatenate([x, np.nan_to_num(y)[..., None]], axis=-1) * ~np.isnan(y)[..., None]
    pattern = (~np.isnan(y)).sum(axis=-1) - 1
    members = pattern[:, None] == np.arange(4)[:, None]
    # A participant's rows are linear in these nine numbers, so each pattern needs nine rows.
    base = np.array([np.column_stack([t.x, t.arm, np.nan_to_num(t.y)]) for t in trials])
    base = base[:, None] * members[..., None]
    values, vectors = np.linalg.eigh(gram(base))
    scales = np.where(values > 1e-9, np.abs(values) + 1e-300, np.inf) ** -0.5
    rows = (base @ (vectors * scales[..., None, :])).mT @ z.reshape(len(z), 1, -1, 52)
    own = np.repeat(np.arange(4), 9)
    counts, weights = members.sum(axis=-1), np.ones((1, len(own)))
    data = Patterns(SEEN, np.zeros(4, dtype=int), counts, rows.reshape(-1, 36, 4, 13), weights, own)
    found = maximize(data, SHAPE, starting_values(data, SHAPE), reml=True)
    assert found.converged.all()
    return found.point, z, pattern


def mixed_models(scenario, random, count):
    """The last effect with the score, and its estimate with the baseline alone."""
    trials, histories = zip(*map(scenario.draw, random.spawn(count)), strict=True)
    scores, on_scores = zip(*map(scores_of, trials, histories), strict=True)
    point, z, pattern = _fit(trials, scores)
    whiteners = point.whiteners[np.arange(count)[:, None], pattern]
    white = whiteners @ (z.reshape(count, -1, 13) @ point.basis).reshape(z.shape)
    x, e, root = white[..., :-1], white[..., -1], point.basis[:, :-1, :-1]
    along = np.einsum("fitp,fp->fit", x, root[:, EFFECT])

    # a = (I − XX′)^−½ Xl, from the binomial series: a leverage here is far below 1.
    leverage, a, term = gram(x.mT), along.copy(), along
    for order in range(1, 25):
        term = np.einsum("fist,fit->fis", leverage, term) * (1 - 0.5 / order)
        a += term
    h = np.einsum("fitp,fit->fip", x, a)
    d, q = np.square(a).sum(axis=-1), np.square(h).sum(axis=-1)
    df = (d - q).sum(axis=1) ** 2 / ((d * (d - 2 * q)).sum(axis=1) + (gram(h) ** 2).sum((1, 2)))

    residual, design = (np.einsum("fist,fis->fit", whiteners, each) for each in (e, along))
    phi = (root @ root.mT)[:, None, EFFECT, SCORE]
    pull = phi * residual - design * point.coefficients[:, None, SCORE]
    by_gamma = pull.mT @ np.array([trial.x for trial in trials])
    added = np.square(np.einsum("fthk,ftk->fh", on_scores, by_gamma)).sum(axis=1)
    error = np.sqrt(np.square((a * e).sum(axis=-1)).sum(axis=1) + added)
    baseline = _fit(trials, [trial.x[:, [1]] for trial in trials])[0]
    table = np.transpose(infer(point.coefficients[:, EFFECT], error, df))
    return table[:, [0, 1, 4, 5]], baseline.coefficients[:, EFFECT]
