"""Place each row of a repeated outcome at its participant and visit, or say what is in the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from procova.errors import DataError, listed, quoted, warn
from procova.estimation.arrays import Mask
from procova.formula.outcome import Outcome
from procova.formula.records import Records, VisitRecords, missed_rows, varies_within
from procova.formula.table import Table
from procova.formula.values import as_factor, is_missing, select
from procova.formula.variables import columns_of
from procova.formula.visits import Visits, read_visits
from procova.prognostic.trial.identities import (
    check_one_row_each,
    identified,
    participant_codes,
)
from procova.prognostic.trial.selection import SelectedRows


def read_records(
    selected: SelectedRows,
    outcome: Outcome,
    *,
    arm: str | None = None,
    fixed: Sequence[str] = (),
    like: Records | None = None,
) -> Records:
    """`fixed` columns cannot change within a participant. Historical controls are read at the
    visits of the trial's records, `like`."""
    table, term = selected.table, outcome.repeated
    selected.check_participants(arm, one_row_each=term is None)
    if term is None:
        return Records()
    table.require(term.visit)
    ids = table.ids if table.ids is not None else identified(table, term.id).ids
    assert ids is not None
    whose, missed = participant_codes(ids), missed_rows(table, outcome)
    if isinstance(like, VisitRecords):
        visits = like.visits
        _require_visits(visits, _visits_seen(table, visits, ~missed))
    else:
        visits = read_visits(table, term.visit, ~missed)
        _warn_of_empty_visits(table, visits, outcome)
    visit = visits.codes(table)
    missed |= (visit < 0) & ~is_missing(table.column(term.visit))
    # A row with no visit repeats no other.
    cells = np.where(visit < 0, -1 - np.arange(len(table)), whose * len(visits) + visit)
    advice = f"Select one row for each participant and visit with {selected.option}=."
    check_one_row_each(table.named_by(ids), advice, cells, f" at one {term.visit}")
    for name in fixed:
        if (changed := varies_within(table.column(name), whose)).any():
            raise DataError(
                f"A participant is randomized once, but {quoted(name)} differs from their other "
                f"rows in {table.describe(changed)}. Use its value at randomization."
            )
    return VisitRecords(visits, whose, visit, missed, columns_of(outcome.variables)[0])


def _visits_seen(table: Table, like: Visits, seen: Mask) -> Visits:
    levels = as_factor(select(table.column(like.column), np.flatnonzero(seen))).used_levels
    return replace(like, levels=levels, are_dates=table.kind(like.column) == "dates")


def _require_visits(wanted: Visits, known: Visits) -> None:
    if absent := [label for label in wanted.labels if known.find(label) is None]:
        raise DataError(
            f"The historical data has no outcome at {wanted.column} {listed(absent)}, so the trial "
            f"has no score there. It has {listed(known.labels, most=12) or 'none'}. Label the "
            "visits alike, give the nearest historical visit that label, or leave the visit out "
            "of the trial with subset=."
        )


def _warn_of_empty_visits(table: Table, visits: Visits, outcome: Outcome) -> None:
    every = replace(visits, levels=as_factor(table.column(visits.column)).used_levels)
    if empty := [label for label in every.labels if label not in visits.labels]:
        warn(
            f"No one in the {table.role} data has {outcome.label} at {visits.column} "
            f"{listed(empty)}, which is left out and not counted as a visit."
        )
