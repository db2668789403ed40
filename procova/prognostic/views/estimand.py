"""The report's statement of what is estimated, when some outcomes are missing."""

from procova.display.layout import Facts
from procova.display.page import Section
from procova.errors import counted
from procova.prognostic.trial.fit import TrialFit


def state_estimand(fit: TrialFit, size: int, events: str, measure: str, when: str = "") -> Section:
    """`events` says how intercurrent events are handled, and `size` counts the population."""
    people = fit.people
    population = f"those like the trial's {counted(size, 'participant')}"
    if (roster := people.selection.population) and roster.parts:
        population += f", with {' & '.join(roster.parts)}"
    facts = [
        ("Population", population),
        ("Variable", f"{people.rows.label(fit.spec.outcome.label)} {when}".strip()),
        ("Intercurrent events", events),
        ("Summary", f"the {measure} between the arms of {people.arms.column}"),
    ]
    return Section("Estimand", [Facts(facts)])
