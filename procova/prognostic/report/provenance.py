"""What is needed to reproduce an analysis: the call, the inputs' hashes and the versions."""

import platform
from importlib.metadata import version
from pathlib import Path

from procova.display.calls import as_code, call
from procova.display.layout import Facts
from procova.errors import counted, joined
from procova.files import Origin
from procova.formula.hashing import content_hash
from procova.formula.nodes import Name
from procova.formula.table import Table
from procova.prognostic.trial.fit import TrialFit
from procova.prognostic.views.requested_effect import RequestedEffect
from procova.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "scikit-learn")


def inputs(fit: TrialFit) -> list[Table]:
    source = fit.stage.source if fit.stage else None
    return [fit.people.source.table, *([source.table] if source else [])]


def model_file(fit: TrialFit) -> Path | None:
    return fit.stage.file.path if fit.stage and fit.stage.file else None


def files(fit: TrialFit) -> list[Path]:
    paths = [table.origin.path for table in inputs(fit) if table.origin]
    roster = _participants_file(fit)
    return paths + list(filter(None, [model_file(fit), roster.path if roster else None]))


def _participants_file(fit: TrialFit) -> Origin | None:
    population = fit.people.selection.population
    return population.origin if population else None


def _reading(name: str, origin: Origin) -> str:
    options = {key: as_code(value) for key, value in origin.options.items()}
    return f"{name} = {call('read_table', as_code(origin.path.name), **options)}"


def the_call(requested: RequestedEffect) -> str:
    fit = requested.fit
    stage, origins = fit.stage, {table.role: table.origin for table in inputs(fit)}
    origins["participants"] = _participants_file(fit)
    lines = [_reading(name, origin) for name, origin in origins.items() if origin]
    for side in [fit.spec.side, *([stage.side] if stage else [])]:
        lists = {node.name: names for node, names in side.shorthands.items() if type(node) is Name}
        lines += [f"{name} = {as_code(names)}" for name, names in lists.items()]
    selection = fit.people.selection
    lines += [f"{name} = {as_code(value)}" for name, value in selection.constants.items()]
    frames, options = ["trial"], fit.trial.options.as_code()
    if selection.population:
        options["participants"] = "participants"
    if stage and fit.trial.is_locked:
        frames.append("model")
        if path := model_file(fit):
            lines.append(f"model = {call('load_model', as_code(path.name))}")
        else:
            lines.append(f"# model: the {stage.learner} prognostic model {as_code(stage.formula)}")
    elif stage:
        frames.append("historical")
    analysis = call("procova", as_code(fit.spec.formula.text), *frames, **options)
    lines.append(f"fit = {analysis}{fit.derivation}")
    lines.append(call("fit.effect", **{key: as_code(v) for key, v in requested.asked.items()}))
    return "\n".join(dict.fromkeys(lines))


def record(fit: TrialFit) -> Facts:
    facts = []
    for table in inputs(fit):
        role = table.role.capitalize()
        if origin := table.origin:
            facts.append((f"{role} file", f"{origin.path.name}, with SHA-256 {origin.sha256}"))
        used = f"{counted(len(table), 'row')} of {joined(table.names, most=30)}"
        facts.append((f"{role} data", f"{used}, with SHA-256 {content_hash(table, table.names)}"))
    if origin := _participants_file(fit):
        facts.append(("Participants file", f"{origin.path.name}, with SHA-256 {origin.sha256}"))
    if fingerprint := fit.trial.fingerprint:
        facts.append(("Model fingerprint", fingerprint))
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    python = f"Python {platform.python_version()} on {platform.system()}"
    return Facts([*facts, ("Software", f"procova {__version__}, {python}, {libraries}")])
