"""Prognostic adjustment: the first stage, the fit to the trial, and their results."""

from procova.pickling import refuse_pickles_from

# Where the pickles of 0.1.0 look for their classes.
refuse_pickles_from(
    [
        "procova.prognostic.diagnostics",
        "procova.prognostic.general",
        "procova.prognostic.model",
        "procova.prognostic.result",
        "procova.prognostic.survival_result",
        "procova.prognostic.validation",
        "procova.rbridge.comparison",
    ]
)
