"""Warn of a call that a user's R would compute otherwise."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from procova.errors import listed, shorten, warn
from procova.formula.nodes import Call
from procova.formula.values import Factor

# Unicode's default order, which most locales follow. All of these come before digits and letters.
_PUNCTUATION = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
_CONTRASTS_BY_POSITION = ("helmert", "poly", "diff")


def warn_if_r_differs(
    call: Call, arguments: Sequence[Any], keywords: Mapping[str, Any], result: Any
) -> None:
    if call.function in ("as.numeric", "as.integer", "ifelse"):
        for value in (*arguments, *keywords.values()):
            if isinstance(value, Factor) and value.declared:
                _warn_of_codes(call, value)
    elif call.function in ("factor", "ordered", "C"):
        last = ("contrast",) if call.function == "C" else ("levels", "labels")
        given = dict(zip(("x", *last), arguments, strict=False)) | dict(keywords)
        by_position = given.get("labels") is not None or result.contrast in _CONTRASTS_BY_POSITION
        if by_position and given.get("levels") is None and isinstance(given["x"], Factor):
            _warn_of_locale(call, given["x"])


def _warn_of_codes(call: Call, factor: Factor) -> None:
    labels = factor.used_levels
    are_codes = all(str(label) == str(code) for code, label in enumerate(labels, start=1))
    if call.function == "ifelse" or not are_codes:
        warn(
            f"{shorten(call.text)} takes the factor's labels ({listed(labels, most=4)}), where R "
            "takes its codes (1, 2 and so on). Wrap the factor in as.character() to get the "
            "labels in both."
        )


def _warn_of_locale(call: Call, factor: Factor) -> None:
    if factor.order != "sorted" or not factor.is_text:
        return
    free = [str(level) for level in factor.used_levels if level != factor.reference]
    if (here := sorted(free)) != (there := sorted(free, key=_dictionary_order)):
        warn(
            f"{shorten(call.text)} depends on the order of the levels, which is {listed(here)} "
            f"here, but {listed(there)} in R in most locales. Give the order with levels=."
        )


def _dictionary_order(text: str) -> tuple[list[tuple[int, str]], str, str]:
    """By letters, then by accents, and only then by case, with small letters first."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = [each for each in letters if not unicodedata.combining(each)]
    ranks = [
        (len(_PUNCTUATION) if each.isalnum() else _PUNCTUATION.find(each), each) for each in plain
    ]
    return ranks, letters, text.swapcase()
