"""Reach the formula layer directly."""

import numpy as np
import pandas as pd

from procova.formula.design import learn_design
from procova.formula.scope import Scope
from procova.formula.sides import read_right_side
from procova.formula.syntax import parse_formula
from procova.formula.table import Table


def matrices(right, frame, new=None, scope=None):
    """The design of `right` on `frame`, and on `new` if given, as labelled frames."""
    table = Table(frame, "historical")
    side = read_right_side(
        parse_formula(f"y ~ {right}").right, [table], scope or Scope({}), table.names
    )
    design, values = learn_design(side.terms, table)
    own = pd.DataFrame(design.matrix(table, values), columns=design.names)
    if new is None:
        return own
    return own, pd.DataFrame(design.matrix(Table(new, "trial")), columns=design.names)


def mixed_frame(rows, seed, spread=1.0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "a": random.normal(0, spread, rows),
            "b": random.uniform(1, 5, rows),
            "x": random.integers(1, 12, rows),
            "ties": np.maximum(random.normal(0, 5 * spread, rows), -1).round(),
            "g": random.permutation(np.resize(["lo", "mid", "top"], rows)),
            "h": random.permutation(np.resize(["u", "v"], rows)),
            "k": random.permutation(np.resize([1, 2, 10], rows)),
            "cd4.base": random.uniform(100, 500, rows),
            "body mass": random.uniform(50, 90, rows),
        }
    )
