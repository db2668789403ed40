"""Turn the advice in a message from Python's words into the shell's."""

import re
from contextvars import ContextVar

READ_OPTIONS = ("sheet", "encoding", "separator", "decimal", "header", "na", "day_first", "labels")
flags: ContextVar[frozenset[str]] = ContextVar("flags", default=frozenset())
"""Those of the command that is running."""

_VALUE = r"""("[^"]*"|'[^']*'|<\w+>|-?\d+(?:\.\d+)?|True|False|\[[^\]]*\]|)"""
# Text in single quotes is the user's own, and is passed over.
_ADVICE = re.compile(rf"(?<!\w)'[^']*'|(?<![\w(=-])([a-z_]+)=(?!=){_VALUE}")
_PHRASES = {
    " (index ": " (number ",
    "Write procova(formula, trial, historical)": "Name their file after the trial's",
    " A scikit-learn estimator also works.": "",
    "PrognosticModel.save()": "procova lock",
    "PrognosticModel": "model file",
    "a column's name or a list of them": "one column's name, and can be repeated",
}


def in_shell_words(message: str) -> str:
    for python, shell in _PHRASES.items():
        message = message.replace(python, shell)
    return _ADVICE.sub(_as_flag, message)


def _as_flag(match: re.Match[str]) -> str:
    if match[1] is None:
        return match[0]
    name, value = match[1].replace("_", "-"), match[2]
    if re.fullmatch(r'"[\w<>.,-]*"', value):
        value = value.strip('"')
    if match[1] in READ_OPTIONS:
        return f"--read {name}={value.lower() if value in ('True', 'False') else value}"
    if f"--{name}" not in flags.get():
        return match[0]
    if value in ("True", "False"):
        return f"--{name}" if value == "True" else f"--no-{name}"
    if value.startswith("["):
        return " ".join(f"--{name} {item}" for item in re.findall(r"\w+", value))
    return f"--{name} {value}".rstrip()
