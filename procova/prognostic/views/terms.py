"""A formula's terms, in the words of a study report."""

from procova.prognostic.trial.fit import TrialFit

ALL = 500  # a methods paragraph names every term


def arm_words(fit: TrialFit) -> str:
    column = fit.spec.arms.column
    return "the arm" if column.lower() == "arm" else f"the arm ({column})"


def covariate_words(fit: TrialFit) -> list[str]:
    spec = fit.spec
    names = {spec.score: "the score", spec.arm: arm_words(fit)}
    return [
        names.get(term[0], term[0].label)
        if len(term) == 1
        else f"the interaction of {' with '.join(names.get(each, each.label) for each in term)}"
        for term in spec.terms.terms
        if term != (spec.arm,)
    ]
