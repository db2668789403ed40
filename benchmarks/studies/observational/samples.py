"""The data of section IV of Robust Causal Learning: its simulation, IHDP and Twins."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from procova.errors import DataError, check_choice
from procova.estimation.arrays import Array, Codes
from procova.files import PathLike, as_path

ASSIGNMENTS = ("most probable", "drawn")
IHDP_FILE, TWINS_FILE = "ihdp.csv.xz", "twins.csv.gz"
_DOSES, _NOISE = np.array([0.1, 0.5, 1]), np.array([3.0, 2, 1])
_SURVIVED = 9999  # in place of a day of death


@dataclass(frozen=True)
class Draw:
    covariates: Array
    arms: Codes
    outcome: Array
    truth: Array  # each unit's mean outcome under each arm

    def frame(self) -> pd.DataFrame:
        names = [f"Z{number + 1}" for number in range(self.covariates.shape[1])]
        return pd.DataFrame(self.covariates, columns=names).assign(Y=self.outcome, D=self.arms)


@dataclass(frozen=True)
class Simulation:
    """Three arms, and an outcome that is quadratic in p covariates.

    The paper gives each unit its most probable arm, which leaves no overlap at all. A "drawn"
    arm follows the probabilities instead.
    """

    n: int = 10_000
    p: int = 5
    confounding_ratio: float = 1.0
    assignment: str = ASSIGNMENTS[0]

    def __call__(self, random: np.random.Generator) -> Draw:
        check_choice("assignment", self.assignment, ASSIGNMENTS)
        confounders = int(self.p * self.confounding_ratio + 1e-9)  # 100 × 0.29 is just under 29
        z = random.normal(size=(self.n, self.p))
        logits = z[:, :confounders] @ random.uniform(-0.1, 0.1, (confounders, 3))
        if self.assignment == "drawn":
            logits += random.gumbel(size=logits.shape)  # the largest then follows the softmax
        arms = logits.argmax(axis=1)
        truth = np.exp(np.sqrt(_DOSES)) * (z @ random.uniform(0.1, 0.5, (self.p, 3)) + 1) ** 2
        return Draw(z, arms, random.normal(truth[np.arange(self.n), arms], _NOISE[arms]), truth)


def load_ihdp(folder: PathLike | None = None) -> list[Draw]:
    """Each realization of Hill's simulated outcomes, on the 747 children's real covariates."""
    return [
        Draw(
            rows.filter(regex=r"^x\d+$").to_numpy(dtype=float),
            rows["treatment"].to_numpy(dtype=np.intp),
            rows["y_factual"].to_numpy(dtype=float),
            rows[["mu0", "mu1"]].to_numpy(dtype=float),
        )
        for _, rows in _read(IHDP_FILE, folder).groupby("replicate")
    ]


@dataclass(frozen=True)
class Twins:
    """Both twins' outcomes are known. Each draw reveals one: arm 1 is the heavier twin."""

    covariates: Array
    deaths: Array

    @classmethod
    def load(cls, folder: PathLike | None = None) -> "Twins":
        values = _read(TWINS_FILE, folder).to_numpy(dtype=float)
        return cls(values[:, :-2], (values[:, -2:] < _SURVIVED) * 1.0)

    def __call__(self, random: np.random.Generator) -> Draw:
        rows, columns = self.covariates.shape
        logits = self.covariates @ random.uniform(-0.01, 0.01, columns) + random.normal(0, 0.1)
        arms = (random.random(rows) < special.expit(logits)).astype(np.intp)
        return Draw(self.covariates, arms, self.deaths[np.arange(rows), arms], self.deaths)


def _read(name: str, folder: PathLike | None) -> pd.DataFrame:
    folder = folder or os.environ.get("PROCOVA_DATA")
    file = as_path(folder) / name if folder else Path(name)
    if not file.is_file():
        raise DataError(f"There is no file {file}. Set PROCOVA_DATA to the folder that holds it.")
    return pd.read_csv(file)
