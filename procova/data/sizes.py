"""The check that the example data's size arguments share."""

import numbers

from procova.errors import OptionError, quoted


def check_size(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        raise OptionError(
            f"{name} must be a whole number from {least:,} to {most:,}, not {quoted(value)}."
        )
