"""Select one parameter and visit from a 2,000,000-row file. Run: python -m benchmarks.selection"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reporting import print_machine, print_table
from benchmarks.timing import median_seconds
from procova import procova, read_table

PEOPLE, PARAMETERS, VISITS = 5000, 40, 10
SUBSET = 'ITTFL == "Y" & PARAMCD == "P07" & AVISITN == 8 & DTYPE != "LOCF"'


def records():
    random = np.random.default_rng(0)
    who, parameter, visit = np.indices((PEOPLE, PARAMETERS, VISITS)).reshape(3, -1)
    base = random.normal(50, 10, len(who)).round(1)
    return pd.DataFrame(
        {
            "USUBJID": np.array([f"01-{number:05}" for number in range(PEOPLE)])[who],
            "TRTP": np.array(["Placebo", "Drug"])[who % 2],
            "ITTFL": "Y",
            "PARAMCD": np.array([f"P{number:02}" for number in range(PARAMETERS)])[parameter],
            "AVISITN": 2 * visit,
            "DTYPE": np.where(random.random(len(who)) < 0.05, "LOCF", None),
            "BASE": base,
            "CHG": (random.normal(size=len(who)) - base / 10).round(2),
        }
    )


def main():
    print_machine()
    frame, rows = records(), []
    with tempfile.TemporaryDirectory() as folder:
        for kind, write in {"csv": frame.to_csv, "parquet": frame.to_parquet}.items():
            write(path := Path(folder) / f"records.{kind}", index=False)
            fit = partial(procova, "CHG ~ TRTP + BASE", path, subset=SUBSET, id="USUBJID")
            reading, whole = median_seconds([partial(read_table, path), fit], 11)
            rows.append([kind, f"{reading:.2f} s", f"{whole:.2f} s", f"{whole / reading:.2f}"])
    print_table("From the file to the fit", ["File", "read_table", "procova", "Ratio"], rows)


if __name__ == "__main__":
    main()
