"""The average effect among the people who meet a condition."""

import pickle

import numpy as np
import polars as pl
import pytest

from procova import DataError, FormulaError, MissingDataWarning, OptionError, ProcovaWarning
from tests.support.checks import assert_close
from tests.support.synthesis import example, lengthened, quiet

TRIAL, OBSERVED = example()
FIT = quiet(TRIAL, OBSERVED)


def test_a_condition_averages_the_predictions_of_those_who_meet_it():
    oldest, condition = 70, 'age > oldest & sex == "male"'
    table = FIT.effect(population=condition)
    assert table.index.tolist() == [condition]
    members = (OBSERVED.age > oldest) & (OBSERVED.sex == "male")
    assert_close(table["estimate"], FIT.predict()[members].mean())
    assert_close(FIT.compare(condition).loc["direct"], table.iloc[0])
    treated = FIT.effect(population="`T` == 1")["estimate"]
    assert_close(treated, FIT.predict()[OBSERVED["T"] == 1].mean())


@pytest.mark.parametrize("options", [{}, {"method": "two_step", "learner": "linear"}])
def test_a_condition_gets_the_same_draws_as_the_parts(options):
    fit = quiet(TRIAL, OBSERVED, **options)
    inside = " & ".join(
        f"{x} >= {float(TRIAL[x].min())!r} & {x} <= {float(TRIAL[x].max())!r}"
        for x in ("age", "severity")
    )
    for part, condition in {"all": "age > 0", "inside": inside, "outside": f"!({inside})"}.items():
        assert_close(fit.effect(population=condition), fit.effect().loc[[part]])
        assert_close(fit.effect(population=part), fit.effect().loc[[part]])


def test_layout_row_order_and_later_changes_to_the_frame_do_not_matter():
    frame = OBSERVED.sample(frac=1, random_state=0).set_axis(np.zeros(len(OBSERVED), int))
    fits = [
        quiet(TRIAL, frame),
        quiet(TRIAL, lengthened(OBSERVED), period="M", unit="id"),
        quiet(TRIAL, pl.DataFrame(OBSERVED.to_dict("list"))),
        pickle.loads(pickle.dumps(FIT)),
    ]
    frame.loc[:, "age"] = 0
    for fit in fits:
        assert_close(fit.effect(population="age > 70"), FIT.effect(population="age > 70"))


def test_another_column_and_a_missing_condition_are_warned_of():
    frame = OBSERVED.assign(frail=(OBSERVED.age / 10).mask(OBSERVED.index < 3))
    frame.loc[5, "severity"] = np.nan
    fit = quiet(TRIAL, frame)
    with (
        pytest.warns(ProcovaWarning, match="uses 'frail', which the formula does not"),
        pytest.warns(MissingDataWarning, match="Left 3 observational participants out"),
    ):
        table = fit.effect(population="frail > 7")
    assert_close(table["estimate"], fit.predict()[frame.frail > 7].mean())
    with pytest.raises(DataError, match="was dropped for a missing value"):
        fit.effect(population="is.na(severity)")


@pytest.mark.parametrize(
    ("population", "error", "message"),
    [
        ("outsde", OptionError, "Did you mean 'outside'"),
        (OBSERVED.age > 70, OptionError, "condition written as text"),
        ("age > 200", DataError, "keeps no observational row"),
        ("agee > 70", (DataError, FormulaError), "Did you mean 'age'"),
        ('sex == "Male"', DataError, "Did you mean 'male'"),
        ("age", FormulaError, "true or false"),
        ("Y > 50", DataError, "cannot use the outcome"),
    ],
)
def test_a_bad_population_is_named(population, error, message):
    with pytest.raises(error, match=message):
        FIT.effect(population=population)


def test_a_condition_cannot_part_a_persons_periods():
    fit = quiet(TRIAL, lengthened(OBSERVED), period="M", unit="id")
    with pytest.raises(DataError, match="one of a person's two periods"):
        fit.effect(population="M == 1")
