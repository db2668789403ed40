"""What is needed to reproduce an analysis: the call, the inputs' hashes and the versions."""

import platform
from importlib.metadata import version
from pathlib import Path

from procova.display.calls import as_code, call
from procova.display.layout import Facts
from procova.errors import counted, joined
from procova.formula.hashing import content_hash
from procova.formula.nodes import Name
from procova.formula.table import Table
from procova.prognostic.finding import Finding
from procova.prognostic.history import Record
from procova.prognostic.trial_result import TrialResult
from procova.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "scikit-learn")


def inputs(fit: TrialResult) -> list[Table]:
    source = fit.prognostic._source if fit.prognostic else None
    return [fit._participants.source.table, *([source.table] if source else [])]


def model_file(fit: TrialResult) -> Path | None:
    history = fit.prognostic._history if fit.prognostic else None
    return history.path if isinstance(history, Record) else None


def files(fit: TrialResult) -> list[Path]:
    paths = [table.origin.path for table in inputs(fit) if table.origin]
    return paths + list(filter(None, [model_file(fit)]))


def the_call(finding: Finding) -> str:
    fit = finding.fit
    model, lines = fit.prognostic, []
    for table in inputs(fit):
        if origin := table.origin:
            options = {name: as_code(value) for name, value in origin.options.items()}
            lines.append(
                f"{table.role} = {call('read_table', as_code(origin.path.name), **options)}"
            )
    for side in [fit._specification.side, *([model._side] if model else [])]:
        lists = {node.name: names for node, names in side.shorthands.items() if type(node) is Name}
        lines += [f"{name} = {as_code(names)}" for name, names in lists.items()]
    frames = ["trial"]
    if model and fit._specification.score_terms is None:
        frames.append("model")
        if path := model_file(fit):
            lines.append(f"model = {call('load_model', as_code(path.name))}")
        else:
            lines.append(f"# model: the {model.learner} prognostic model {as_code(model.formula)}")
    elif model:
        frames.append("historical")
    lines.append(f"fit = {call('procova', as_code(fit.formula), *frames, **fit._arguments)}")
    lines.append(call("fit.effect", **{key: as_code(v) for key, v in finding.asked.items()}))
    return "\n".join(dict.fromkeys(lines))


def record(fit: TrialResult) -> Facts:
    facts = []
    for table in inputs(fit):
        role = table.role.capitalize()
        if origin := table.origin:
            facts.append((f"{role} file", f"{origin.path.name}, with SHA-256 {origin.sha256}"))
        used = f"{counted(len(table), 'row')} of {joined(table.names, most=30)}"
        facts.append((f"{role} data", f"{used}, with SHA-256 {content_hash(table, table.names)}"))
    if fingerprint := fit._fingerprint:
        facts.append(("Model fingerprint", fingerprint))
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    python = f"Python {platform.python_version()} on {platform.system()}"
    return Facts([*facts, ("Software", f"procova {__version__}, {python}, {libraries}")])
