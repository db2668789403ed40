"""What the holder of a model file, who has no data, can work out from its figures.

Each recovery is first shown to work on a file written without the guard against it.
"""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from procova import (
    DataError,
    OptionError,
    ProcovaError,
    ProcovaWarning,
    load_model,
    procova,
    prognostic_model,
)
from procova.prognostic.score.file.disclosure import Disclosure
from tests.support.checks import assert_close
from tests.support.trials import people

pytestmark = pytest.mark.filterwarnings("ignore::procova.MissingDataWarning")
TRIAL, HISTORICAL = people(150), people(300, arms=1)


@pytest.fixture
def saved(tmp_path):
    def content(formula, frame, **options):
        prognostic_model(formula, frame, **options).save(tmp_path / "model.json")
        return json.loads((tmp_path / "model.json").read_text())

    return content


@pytest.fixture
def unguarded(saved, monkeypatch):
    def content(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(Disclosure, "check", lambda self: [])
            patch.setattr(Disclosure, "safe_groups", lambda self, groups: groups)
            patch.setattr(Disclosure, "fill", lambda self, name: self.stage.fills[name])
            return saved(*arguments, **options)

    return content


def estimates(content):
    return np.array([entry["estimate"] for entry in content["coefficients"]])


def column(content, name):
    return next(entry for entry in content["columns"] if entry["name"] == name)


def with_level(rows):
    return HISTORICAL.assign(site=HISTORICAL.site.mask(HISTORICAL.index.isin(rows), "west"))


@pytest.mark.parametrize(
    ("lacking", "missing"), [("y", "drop"), ("y", "impute"), ("x", "drop"), ("exposure", "impute")]
)
def test_nothing_in_the_file_depends_on_a_dropped_rows_values(saved, lacking, missing):
    """So no combination of figures, such as (n + 1) fill − n mean, can give them."""
    formula = "y ~ scale(w1) + ns(w2, df=3) + cut(x, 3) + site + offset(log(exposure))"
    frame = HISTORICAL.assign(site=np.resize(["east", "north"], 300))  # a tie, for the row to break
    frame.loc[5, "w1"] = np.nan if missing == "impute" else 0

    def content(**values):
        dropped = frame.head(1).assign(**values | {lacking: np.nan})
        return saved(formula, pd.concat([frame, dropped], ignore_index=True), missing=missing)

    one = content(w1=1.0, w2=0.0, x=0.0, site="north", y=0.0)
    assert one == content(w1=-3.0, w2=4.5, x=4.0, site="west", y=3.0)
    assert one["nobs"] == 300
    assert_close(column(one, "w1")["fill"], column(one, "w1")["spread"]["mean"])


def test_a_row_alone_in_its_level(saved, unguarded):
    content = unguarded("y ~ w1 + w2 + site", with_level([7]))
    null = np.linalg.eigh(content["covariance"])[1][:, 0]
    row = null / null[0]
    assert_close([*row[1:3], row @ estimates(content)], HISTORICAL.loc[7, ["w1", "w2", "y"]], 1e-6)
    with pytest.raises(OptionError, match=r"fits 1 historical row \(index 7\) exactly"):
        saved("y ~ w1 + w2 + site", with_level([7]))


def test_two_rows_alone_in_their_level(saved, unguarded):
    content = unguarded("y ~ site", with_level([7, 9]))
    west = np.array([1, 0, 0, 1])
    mean, gap = west @ estimates(content), np.sqrt(2 * west @ content["covariance"] @ west)
    assert_close([mean - gap, mean + gap], np.sort(HISTORICAL.y[[7, 9]]))
    for right in ("site", "w1 + C(site, Sum)", 'w1 + relevel(factor(site), "west")'):
        with pytest.raises(OptionError, match=r"2 historical rows \(index 7 and 9\) apart"):
            saved(f"y ~ {right}", with_level([7, 9]))


def test_a_cell_of_two_rows(saved):
    frame = HISTORICAL.assign(flag=(HISTORICAL.x > 0) & (HISTORICAL.site != "east"))
    frame.loc[frame.index[frame.site == "east"][:2], "flag"] = True
    with pytest.raises(OptionError, match="apart from the rest"):
        saved("y ~ w1 + site * flag", frame)


@pytest.mark.parametrize("size", [3, 4])
def test_a_few_rows_alone_in_their_level(saved, size):
    with pytest.warns(ProcovaWarning, match=f"sets {size} historical rows"):
        saved("y ~ w1 + w2 + site", with_level(range(size)))
    saved("y ~ w1 + w2 + site", with_level(range(5)))


def test_the_only_row_with_an_event(saved, unguarded):
    frame = HISTORICAL.assign(y=(HISTORICAL.index == 7) * 1.0)
    content = unguarded("y ~ w1", frame)
    spread = column(content, "w1")["spread"]
    assert_close(spread["mean"] + estimates(content)[1] * 299 * spread["sd"] ** 2, frame.w1[7])
    with pytest.raises(OptionError, match=r"0 in all but 1 historical row \(index 7\)"):
        saved("y ~ w1", frame)


def test_a_term_that_differs_from_its_column_in_one_row(saved, unguarded):
    frame = HISTORICAL.assign(x=HISTORICAL.x.mask(HISTORICAL.index == 7))
    formula = "y ~ ifelse(is.na(x), 0, w1) + ifelse(is.na(x), 0, w2)"
    content = unguarded(formula, frame)
    means = np.array([column(content, name)["spread"]["mean"] for name in ("w1", "w2")])
    assert_close(300 * (means - content["centred"]["centres"][1:]), frame.loc[7, ["w1", "w2"]])
    with pytest.raises(OptionError, match=r"'w1' and 'w2' differently in 1 historical row"):
        saved(formula, frame)
    with pytest.warns(ProcovaWarning, match="'w1' differently in 1 historical row"):
        saved(f"y ~ pmin(w1, {frame.w1.nlargest(2).mean()}) + w2", frame)


def test_a_calibration_group_that_is_a_level_but_for_one_row(saved, unguarded):
    random = np.random.default_rng(0)
    high = np.arange(100) >= 11
    frame = pd.DataFrame({"high": high, "y": 10 * high + random.normal(size=100)})

    def leftovers(content):
        sizes, _, means, _ = np.array(content["validation"]["groups"]).T
        return (11 * estimates(content)[0] - np.cumsum(sizes * means))[np.cumsum(sizes) == 10]

    found = leftovers(unguarded("y ~ high", frame))
    assert np.isclose(frame.y, found[0], rtol=0, atol=1e-9).sum() == 1
    groups = np.array(saved("y ~ high", frame)["validation"]["groups"])
    assert not {9, 10, 12, 13} & set(np.cumsum(groups[:, 0]))
    assert_close(groups[:, 0] @ groups[:, 2], frame.y.sum())


def test_the_most_common_of_values_that_are_all_different(saved, unguarded, tmp_path):
    notes = [f"note {row}" if row % 3 else None for row in range(300)]
    frame = HISTORICAL.assign(comment=notes)
    assert column(unguarded("y ~ w1 + is.na(comment)", frame), "comment")["fill"] in notes
    assert "note" not in json.dumps(saved("y ~ w1 + is.na(comment)", frame))
    model = prognostic_model("y ~ w1 + is.na(comment)", frame)
    assert load_model(tmp_path / "model.json").predict(frame).equals(model.predict(frame))


def test_more_figures_than_values(saved):
    with pytest.warns(ProcovaWarning, match="enough to solve for them"):
        saved("y ~ poly(w1, 9)", HISTORICAL.head(36).assign(w1=np.cos(np.linspace(0, np.pi, 36))))


def test_default_knots_are_values_of_the_column_and_given_ones_are_not(saved):
    (learned,) = saved("y ~ ns(w1, df=2)", HISTORICAL)["learned"].values()
    assert learned["boundary"] == [HISTORICAL.w1.min(), HISTORICAL.w1.max()]
    text = json.dumps(saved("y ~ ns(w1, knots=0, Boundary.knots=c(-2, 2))", HISTORICAL))
    assert not any(repr(value) in text for value in HISTORICAL.w1)


def test_a_callers_value_for_each_row_is_not_saved(saved):
    weight = HISTORICAL.exposure.tolist()  # noqa: F841
    with pytest.raises(ProcovaError, match="weight"):
        saved("y ~ I(w1 * weight)", HISTORICAL)


@pytest.mark.parametrize("learner", ["linear", "ridge"])
def test_a_pickle_holds_only_the_columns_that_were_used(learner):
    def annotated(frame):
        remarks = pd.Series({3: "lives alone", 8: "in prison"})
        return frame.assign(comment=remarks, ward="oncology", secret=123456.789)

    trial, historical = annotated(TRIAL), annotated(HISTORICAL)
    model = prognostic_model("y ~ w1 + site", historical, learner=learner)
    direct = procova("y ~ A + prog(w1 + site)", trial, historical, learner=learner)
    for kept in (model, direct, procova("y ~ A + prog()", trial, model)):
        data = pickle.dumps(kept)
        for word in ("lives alone", "in prison", "comment", "oncology", "secret", "exposure"):
            assert word.encode() not in data
        assert HISTORICAL.x.to_numpy()[:2].tobytes() not in data


def test_a_pickled_model_still_knows_that_its_rows_were_treated():
    def analyse(historical):
        model = prognostic_model("y ~ w1", historical)
        return procova("y ~ A + prog()", TRIAL, pickle.loads(pickle.dumps(model)))

    for arm in (1, np.arange(300) % 2):
        with pytest.raises(DataError, match="must hold controls only"):
            analyse(HISTORICAL.assign(A=arm))
    for arm in (0, False, "0"):
        analyse(HISTORICAL.assign(A=arm))
