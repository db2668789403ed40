"""Numbers that stay readable in any unit."""

import math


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
    return f"{value:z.2f}" if abs(value) < 1e5 else f"{value:.2e}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def percent(share: float) -> str:
    return ">99.9%" if share > 0.9995 else f"{share:z.1%}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"
