import copy
import pickle

import pandas as pd
import pyreadstat
import pytest

from procova import read_table
from procova.data.reading.tables import load
from tests.support.r import run_r

LABELS = {"AVAL": "Analysis Value"}


@pytest.mark.parametrize("ending", ["xport", "dta", "sav", "rds", "rda"])
def test_variable_labels_are_kept(ending, tmp_path):
    path = tmp_path / "a"
    if ending.startswith("rd"):
        write = "saveRDS" if ending == "rds" else "save"
        frame = 'd <- data.frame(AVAL = 1:2 / 2, x = 3); attr(d$AVAL, "label") <- "Analysis Value"'
        run_r(f'{frame}; {write}(d, file = "{path}")')
    else:
        frame = pd.DataFrame({"AVAL": [0.5, 1], "x": 3.0})
        getattr(pyreadstat, f"write_{ending}")(frame, path, column_labels=LABELS)
    assert load(path).variable_labels == LABELS
    if ending == "rds":
        frame = read_table(path)
        assert pd.concat([frame, frame[:1]]).attrs == {"variable_labels": LABELS}
        assert copy.deepcopy(frame.attrs)["variable_labels"] is not frame.attrs["variable_labels"]
        assert b"procova" not in pickle.dumps(frame)
        assert pickle.loads(pickle.dumps(frame)).attrs == frame.attrs
        frame.to_parquet(path)
        assert pd.read_parquet(path).attrs == frame.attrs


def test_a_file_without_them_has_none(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    assert read_table(tmp_path / "a.csv").attrs == load(tmp_path / "a.csv").variable_labels == {}
