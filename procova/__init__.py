"""Covariate adjustment for randomized trials, with scores learned on historical controls."""

from importlib import import_module
from types import ModuleType

from procova import datasets
from procova.errors import (
    DataError,
    FitError,
    FormulaError,
    MissingDataWarning,
    OptionError,
    ProcovaError,
    ProcovaWarning,
)
from procova.prognostic.analysis import procova
from procova.prognostic.diagnostics import Diagnostics
from procova.prognostic.first_stage import prognostic_model
from procova.prognostic.general import TwoStageResult, two_stage
from procova.prognostic.locking.reading import load_model
from procova.prognostic.model import PrognosticModel
from procova.prognostic.planning.plan import TrialPlan
from procova.prognostic.planning.sizing import power, sample_size
from procova.prognostic.result import ProcovaResult
from procova.prognostic.survival_result import SurvivalResult
from procova.prognostic.validation import Validation

__version__ = "0.1.0"

__all__ = [
    "DataError",
    "Diagnostics",
    "FitError",
    "FormulaError",
    "MissingDataWarning",
    "OptionError",
    "ProcovaError",
    "ProcovaResult",
    "ProcovaWarning",
    "PrognosticModel",
    "SurvivalResult",
    "TrialPlan",
    "TwoStageResult",
    "Validation",
    "datasets",
    "load_model",
    "power",
    "procova",
    "prognostic_model",
    "rbridge",
    "sample_size",
    "two_stage",
]


def __getattr__(name: str) -> ModuleType:
    """Most programs never use the bridge, so it is loaded on first use."""
    if name == "rbridge":
        return import_module("procova.rbridge")
    raise AttributeError(f"module 'procova' has no attribute {name!r}")
