"""A number with its standard error, as text, for the library's results and those of `stars run`."""

import math

_AFFECTS_RUNS = False


def with_error(value: float, stderr: float) -> str:
    """To the digits that the standard error warrants."""
    if not math.isfinite(value):
        return "unknown"
    if not math.isfinite(stderr):
        return f"{value:.6g} ± unknown"
    if not stderr or not value:
        return f"{value:.10g} ± {stderr:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2
    whole = len(f"{abs(value):.0f}") if abs(value) < 1e9 else 1
    return f"{value:.{min(10, max(1, digits, whole))}g} ± {float(f'{stderr:.2g}'):g}"
