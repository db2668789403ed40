"""Reading a large CSV against pandas, and `procova fit` against a statsmodels script."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reporting import print_machine, print_table
from benchmarks.timing import median_seconds
from procova import datasets, read_table

ROWS = 1_000_000
COVARIATES = "baseline + age + bmi + sex + stage"
SCRIPT = f"""
import pandas as pd, statsmodels.formula.api as smf
trial, past = pd.read_csv("trial.csv"), pd.read_csv("past.csv")
trial["prog"] = smf.ols("Y ~ {COVARIATES}", past).fit().predict(trial)
print(smf.ols("Y ~ A + prog", trial).fit(cov_type="HC0").summary())
"""


def compare(name, ours, peer, repeats):
    own, other = median_seconds([ours, peer], repeats)
    return [name, f"{own:.2f} s", f"{other:.2f} s", f"{own / other:.2f}"]


def reading(path):
    trial, _ = datasets.simulated_trial(ROWS, 1)
    frames = {
        "5 numbers and 2 labels": trial,
        "the same, with identifiers and gaps": trial.assign(
            id=[f"P-{n}" for n in range(ROWS)], Y=trial.Y.mask(trial.age == 50)
        ),
        "10 numbers of 17 digits": pd.DataFrame(
            np.random.default_rng(0).normal(size=(ROWS, 10))
        ).add_prefix("x"),
    }
    for name, frame in frames.items():
        frame.to_csv(path, index=False)
        yield compare(name, lambda: read_table(path), lambda: pd.read_csv(path), 11)


def main():
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        rows = list(reading(Path(folder) / "large.csv"))
        print_table(f"A CSV of {ROWS:,} rows", ["Columns", "procova", "pandas", "Ratio"], rows)

        for name, frame in zip(("trial", "past"), datasets.simulated_trial(), strict=True):
            frame.to_csv(Path(folder) / f"{name}.csv", index=False)

        def python(*arguments):
            command = [sys.executable, *arguments]
            return lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)

        fit = python("-m", "procova", "fit", f"Y ~ A + prog({COVARIATES})", "trial.csv", "past.csv")
        row = compare("procova fit", fit, python("-c", SCRIPT), 9)
        print_table("From the shell", ["", "procova", "statsmodels script", "Ratio"], [row])


if __name__ == "__main__":
    main()
