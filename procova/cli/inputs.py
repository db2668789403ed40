"""The files that a command reads, and its --read options."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from procova.cli.wording import READ_OPTIONS
from procova.errors import OptionError, check_choice, quoted
from procova.files import FileContent

_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_inputs(paths: Mapping[str, Path], settings: Sequence[str] | None) -> list[FileContent]:
    """Each file's table. `paths` is by role, such as "trial", and `settings` are from --read."""
    from procova.data.reading.tables import load

    options = _by_role(settings or (), list(paths))
    contents = []
    for role, path in paths.items():
        try:
            content = load(path, **options[role])
        except OptionError as error:
            hint = f" For one file only, write --read {next(iter(paths))}.NAME=VALUE."
            raise OptionError(f"{error}{hint * (len(paths) > 1)}") from None
        frame = content.frame
        if type(frame.index).__name__ == "RangeIndex":
            frame = frame.set_axis(range(1, len(frame) + 1))  # messages then count rows as R does
        contents.append(replace(content, frame=frame))
    return contents


def _by_role(settings: Sequence[str], roles: list[str]) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {role: {} for role in roles}
    # A setting for one file overrides a setting for all.
    for setting in sorted(settings, key=lambda each: "." in each.partition("=")[0]):
        key, equals, value = setting.partition("=")
        if not equals:
            raise OptionError(f"--read takes NAME=VALUE, not {quoted(setting)}.")
        role, _, name = key.strip().replace("-", "_").rpartition(".")
        check_choice("The name after --read", name, READ_OPTIONS)
        if role:
            check_choice("The file before the dot in --read", role, roles)
        if name == "na" and "," in value and not re.fullmatch(r"-?\d+,\d+", value):
            raise OptionError(f"Repeat --read for each missing value, instead of {quoted(value)}.")
        for each in [role] if role else roles:
            earlier = options[each].get("na", [])
            options[each][name] = [*earlier, value] if name == "na" else _typed(name, value)
    return options


def _typed(name: str, value: str) -> object:
    if name == "header" and value.isascii() and value.isdigit():
        return int(value[:20])
    if name in ("day_first", "labels"):
        return _TRUTHS.get(value.lower(), value)
    return _SEPARATORS.get(value, value) if name == "separator" else value
