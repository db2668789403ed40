import re

import numpy as np
from typer.testing import CliRunner

from procova.cli import app


def test_the_demo_needs_no_data(tmp_path, monkeypatch):
    monkeypatch.delenv("PROCOVA_DATA", raising=False)
    monkeypatch.setattr("procova.data.actg175._cache", lambda: tmp_path)
    result = CliRunner().invoke(app, ["demo"])
    assert result.exit_code == 0
    assert "What the score bought" in result.stdout
    assert "ACTG 175 is not on this machine" in result.stdout


def test_table_one_has_the_papers_layout_and_pattern(actg_file):
    result = CliRunner().invoke(app, ["demo"], env={"PROCOVA_DATA": str(actg_file.parent)})
    assert max(map(len, result.stdout.splitlines())) <= 80
    rows = re.findall(r"(\d00) +(\S+) +(\S+) +(\S+) +\[.*\] +\[.*\]", result.stdout)
    size, _, fixed, estimated = np.array(rows, dtype=float).reshape(3, 3, 4).transpose(2, 0, 1)
    assert (size == [400, 200, 100]).all()
    intercept, effect, slope = estimated / fixed
    assert effect.max() < 1.01
    assert 1.05 < intercept[0] < intercept[1] < intercept[2]
    assert 1.05 < slope[0] < slope[1] < slope[2]


def test_a_wrong_path_is_one_message(tmp_path):
    result = CliRunner().invoke(app, ["demo", "--data", str(tmp_path)])
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: There is no file")
