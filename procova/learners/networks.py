"""TARNet and Dragonnet: one representation of the covariates, and an outcome head for each arm.

Dragonnet also predicts the arm from the representation, and adds targeted regularization. TARNet
leaves the arm to a ridge logistic regression on the covariates themselves.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from procova.errors import OptionError
from procova.estimation.arrays import Array, Codes
from procova.learners.conditional import check_rows, is_featureless, predict_arms
from procova.learners.folds import balanced_folds
from procova.learners.named import Standardizer
from procova.learners.perceptron import best_epoch
from procova.learners.stacking import FOLDS

REPRESENTATION, HEAD = (200, 200, 200), (100, 100, 1)
HEAD_PENALTY = 0.01
LEARNING_RATE, SMALLEST_BATCH, MOST_BATCHES = 1e-3, 64, 30
# Training ends after this many steps with no progress, or five epochs if that is longer.
PATIENCE_STEPS = 150
# Keeps the inverse propensity in the targeted loss below about 100.
PROPENSITY_MARGIN = 0.01
PREDICTED_ROWS = 10_000

Layers = list[tuple[Any, Any]]


def require_torch(name: str) -> Any:
    try:
        import torch
    except ImportError as error:
        raise OptionError(
            f'The learner "{name}" needs PyTorch. Install it from procova\'s folder with '
            'pip install ".[torch]", or use "mlp", which needs nothing more.'
        ) from error
    return torch


def predict_jointly(
    name: str, features: Array, outcome: Array, arms: Codes, new: Array, binary: bool, seed: int
) -> tuple[Array, Array]:
    """For the `new` rows, the mean outcome under each arm and each arm's probability."""
    torch = require_torch(name)
    check_rows(name, len(outcome))
    sizes = np.bincount(arms)
    if is_featureless(features) or not np.ptp(outcome):
        means: Array = np.tile(np.bincount(arms, outcome) / sizes, (len(new), 1))
        return means, predict_arms("linear", features, arms, new, seed)
    centre, scale = (0.0, 1.0) if binary else (outcome.mean(), outcome.std())
    target = np.round((outcome - centre) / scale, 7)
    standardize = Standardizer.learn(features, target)
    x = torch.tensor(standardize(features), dtype=torch.float32)
    random = np.random.default_rng(seed)
    with _one_thread(torch):
        network = _Network(torch, x.shape[1], len(sizes), name == "dragonnet", binary, random)
        watched = balanced_folds(arms.astype(float), seed, FOLDS) == 0
        y = torch.tensor(target, dtype=torch.float32)
        network.train(x, y, torch.tensor(arms, dtype=torch.int64), watched, random)
        means, shares = network.predict(torch.tensor(standardize(new), dtype=torch.float32))
    if name == "tarnet":
        # Penalized, as a head that is stopped early would be. A rare level could separate the arms.
        shares = predict_arms("ridge", features, arms, new, seed)
    return centre + scale * means, shares


@contextmanager
def _one_thread(torch: Any) -> Iterator[None]:
    """Sums then do not depend on the machine's cores, and layers this small gain nothing."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class _Network:
    """Its weights are drawn by numpy, which leaves torch's global random state alone."""

    def __init__(
        self,
        torch: Any,
        width: int,
        arm_count: int,
        targeted: bool,
        binary: bool,
        random: np.random.Generator,
    ) -> None:
        def tensor(values: Array) -> Any:
            return torch.tensor(values, dtype=torch.float32, requires_grad=True)

        def layers(sizes: Sequence[int], spread: float | None = None) -> Layers:
            return [
                (tensor(random.normal(0, spread or m**-0.5, (m, n))), tensor(np.zeros(n)))
                for m, n in pairwise(sizes)
            ]

        self.torch, self.targeted, self.binary = torch, targeted, binary
        self.body = layers((width, *REPRESENTATION), spread=0.05)
        self.heads = [layers((REPRESENTATION[-1], *HEAD)) for _ in range(arm_count)]
        self.arm_head = layers((REPRESENTATION[-1], arm_count))
        self.epsilon = tensor(np.zeros(arm_count))
        parts = [self.body, *self.heads, self.arm_head]
        self.parameters = [self.epsilon, *(p for part in parts for pair in part for p in pair)]

    def _through(self, layers: Layers, x: Any) -> Any:
        for position, (weights, bias) in enumerate(layers):
            x = self.torch.addmm(bias, self.torch.nn.functional.elu(x) if position else x, weights)
        return x

    def _forward(self, x: Any) -> tuple[Any, Any]:
        """Each arm's outcome on the link scale, and the logarithm of its probability."""
        shared = self.torch.nn.functional.elu(self._through(self.body, x))
        outcomes = self.torch.cat([self._through(head, shared) for head in self.heads], dim=1)
        return outcomes, self._through(self.arm_head, shared).log_softmax(dim=1)

    def _loss(self, x: Any, y: Any, arms: Any) -> Any:
        """Summed over the rows."""
        own, log_share = (each.gather(1, arms[:, None])[:, 0] for each in self._forward(x))
        if self.binary:
            loss = self.torch.nn.functional.binary_cross_entropy_with_logits(
                own, y, reduction="sum"
            )
            own = own.sigmoid()
        else:
            loss = ((y - own) ** 2).sum()
        if self.targeted:
            nudged = own + self.epsilon[arms] / (log_share.exp() + PROPENSITY_MARGIN)
            loss = loss - log_share.sum() + ((y - nudged) ** 2).sum()
        return loss

    def train(self, x: Any, y: Any, arms: Any, watched: Any, random: np.random.Generator) -> None:
        torch = self.torch
        penalized = {id(weights) for head in self.heads for weights, _ in head}
        groups = [
            {"params": [p for p in self.parameters if (id(p) in penalized) == flag]}
            | {"weight_decay": 2 * HEAD_PENALTY * flag}
            for flag in (False, True)
        ]
        optimizer = torch.optim.Adam(groups, lr=LEARNING_RATE, foreach=True)
        training, check = np.flatnonzero(~watched), torch.tensor(np.flatnonzero(watched))
        batches = int(np.clip(len(training) // SMALLEST_BATCH, 1, MOST_BATCHES))

        def epoch() -> float:
            for rows in torch.tensor(random.permutation(training)).tensor_split(batches):
                optimizer.zero_grad()
                self._loss(x[rows], y[rows], arms[rows]).backward()
                optimizer.step()
            with torch.no_grad():
                return float(self._loss(x[check], y[check], arms[check]))

        patience = max(5, PATIENCE_STEPS // batches)
        best = best_epoch(epoch, lambda: [p.detach().clone() for p in self.parameters], patience)
        with torch.no_grad():
            for parameter, value in zip(self.parameters, best, strict=True):
                parameter.copy_(value)

    def predict(self, x: Any) -> tuple[Array, Array]:
        with self.torch.no_grad():
            parts = zip(*map(self._forward, x.split(PREDICTED_ROWS)), strict=True)
            means, log_shares = (self.torch.cat(part).double() for part in parts)
        return (means.sigmoid() if self.binary else means).numpy(), log_shares.softmax(1).numpy()
