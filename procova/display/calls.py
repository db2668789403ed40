"""A call as its user could type it again."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def as_code(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        is_quoting = '"' in value and "'" not in value  # such as a subset
        return repr(value) if is_quoting else json.dumps(value, ensure_ascii=False)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_code, value))}]"
    if isinstance(value, np.random.Generator):
        return "<a numpy Generator>"
    return str(getattr(value, "__name__", None) or repr(value))


def changed_arguments(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, str]:
    """The keyword arguments that are not at their defaults, as code."""
    return {
        name: as_code(given[name])
        for name, default in (function.__kwdefaults__ or {}).items()
        if type(given[name]) is not type(default) or given[name] != default
    }


def call(name: str, *positional: str, **keywords: str) -> str:
    return f"{name}({', '.join([*positional, *(f'{k}={v}' for k, v in keywords.items())])})"
