"""From a fitted mixed model and the events to the arrays that imputation works on."""

import numpy as np

from procova.errors import DataError, FitError, joined, listed, quoted
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.repeated.ancova import Ancova, visit_analysis
from procova.estimation.repeated.imputation import MAR, imputer, reference_based
from procova.estimation.repeated.mixed import MixedModel
from procova.estimation.repeated.patterns import panel_of
from procova.estimation.repeated.resampling import Imputation
from procova.prognostic.outcomes.repeated.fit import RepeatedFit
from procova.prognostic.outcomes.repeated.grid import VisitGrid
from procova.prognostic.outcomes.repeated.imputed.events import Events
from procova.prognostic.outcomes.repeated.mixed import fit_structure, groups_of


def check_everyone_has_covariates(grid: VisitGrid) -> None:
    """Imputation leaves no one out, and never replaces an outcome that was observed."""
    records, people, table = grid.records, grid.trial.people, grid.table
    grid.visits.require_order("Imputation")
    is_outside = (people.flow.arms >= 0)[records.whose] & ~np.isin(records.whose, grid.people)
    is_lost = ~records.missed & ~people.sample.kept & (people.flow.arms >= 0)[records.whose]
    if (rows := is_outside | is_lost).any():
        reasons = {**people.sample.dropped, **grid.lacking}
        names = [n for n, own in reasons.items() if rows[own].any() and n != records.outcome_column]
        raise DataError(
            f"Imputation includes everyone, but {table.row_names.name} "
            f"{listed(table.row_names[rows].unique().tolist(), most=5)} cannot be: "
            f"{joined(names, 'or')} is missing, or has a level that no analysed participant has. "
            'Fill it in, merge the level, or fit with missing="impute".'
        )
    if grid.varying and (carried := (grid.source != grid.row).any(axis=1)).any():
        raise DataError(
            f"{listed(grid.varying)} changes between visits, and has no value at a missed visit of "
            f"{grid.named(carried)}. Give it in a row for each visit, or use its baseline value."
        )


def prepare(fit: RepeatedFit, events: Events, reference: int, shift: Array) -> Imputation:
    grid, terms = fit.grid, fit.fitted.terms
    arms, visits = range(len(fit.people.sizes)), range(len(grid.visits))
    outcome, everyone = grid.spread(fit.outcome), np.arange(len(grid.people))
    designs = np.array([[terms.at(visit, arm) for visit in visits] for arm in arms]).swapaxes(1, 2)
    own = designs[grid.arms, everyone]

    informing = grid.seen & ((events.since(len(visits)) < 0) | (events.strategy == MAR)[:, None])
    model = fit.fitted.model
    if (informing != grid.seen).any():
        model = _refit(fit, own[informing], outcome[informing], informing)
    in_model: Codes = np.where(informing.any(axis=1), np.cumsum(informing.any(axis=1)) - 1, -1)

    gaps, groups = ~grid.seen.all(axis=1), groups_of(grid)
    strategy, first = events.strategy[gaps], events.first[gaps]
    design = reference_based(own[gaps], designs[reference, gaps], strategy, first)
    reference_group = reference if groups.any() else 0
    filler = imputer(
        model.panel, outcome[gaps], design, strategy, first, groups[gaps], reference_group
    )
    shares = terms.design.informative_shares()
    ancova = Ancova(tuple(visit_analysis(designs[:, :, t], grid.arms, shares) for t in visits))
    return Imputation(model, in_model, outcome, shift, filler, ancova)


def _refit(fit: RepeatedFit, matrix: Array, outcome: Array, informing: Mask) -> MixedModel:
    """Outcomes after a reference-based event say nothing about staying on treatment."""
    grid, terms, present = fit.grid, fit.fitted.terms, informing.any(axis=1)
    problem = "Without the outcomes observed after the events, the imputation model"
    way_out = "Give some of those events the strategy MAR, or use a simpler model."
    is_empty = len(matrix) <= matrix.shape[1] or len(set(grid.arms[present])) < len(
        fit.people.sizes
    )
    if is_empty or (regression := terms.regress(matrix, outcome)).deficient:
        raise FitError(
            f"{problem} has no one for some of its coefficients. The events of "
            f"{grid.named((informing != grid.seen).any(axis=1))} remove outcomes. {way_out}"
        )
    panel = panel_of(matrix, regression, informing[present], groups_of(grid)[present])
    model = fit_structure(grid, panel, fit.fitted.structure)
    if isinstance(model, str):
        raise FitError(
            f"{problem} cannot be fitted with {quoted(fit.fitted.structure)}. {model} {way_out}"
        )
    return model
