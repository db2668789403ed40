"""Numbers that stay readable in any unit."""

import math
from collections.abc import Callable, Iterable


def format_estimate(value: float, error: float) -> str:
    """`value` to the decimal place that shows `error` with four significant digits."""
    if not (math.isfinite(value) and math.isfinite(error) and error):
        return f"{value:.4g}"
    magnitude = math.floor(math.log10(abs(error)))
    fixed = f"{value:z.{max(0, 3 - magnitude)}f}"
    if -3 <= magnitude < 7 and len(fixed) <= 14:
        return fixed
    excess = math.floor(math.log10(abs(value))) - magnitude if value else 0
    return f"{value:z.{min(max(3, excess + 2), 12)}e}"


def statistic(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:z.2f}" if abs(value) < 1e5 else f"{value:.2e}"


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def percent(share: float) -> str:
    return ">99.9%" if share > 0.9995 else f"{share:z.1%}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def column_format(errors: Iterable[float]) -> Callable[[float], str]:
    """One number of decimals for values whose standard errors are `errors`."""
    sizes = [abs(error) for error in errors if math.isfinite(error) and error]
    smallest, largest = min(sizes, default=0.0), max(sizes, default=0.0)
    if largest > 1e5 * smallest:
        return lambda value: f"{value:z.4e}"
    # The smallest error keeps at least three significant digits.
    return lambda value: format_estimate(value, min(largest, 10 * smallest))
