"""Print a number with only the digits that its error supports."""

import math
from decimal import Context, Decimal, localcontext

# Plain notation is used from 1e-4 up to, but not including, 1e9.
_PLAIN = range(-4, 9)


def supported(value: float, error: float | None) -> str:
    """The value, rounded so that the error is at most half a unit of its last digit.

    With no error known, ten digits are given.
    """
    if error is None or error == 0 or not math.isfinite(error + value):
        return f"{value:.10g}"
    last = math.ceil(math.log10(2 * max(error, math.ulp(value))))
    rounded = round(value, -last) + 0.0
    if rounded == 0:
        return f"{0:.{min(max(-last, 0), 15)}f}" if abs(value) < 1 else f"{value:.0e}"
    first = math.floor(math.log10(abs(rounded)))
    if first in _PLAIN and last <= 0:
        return f"{rounded:.{-last}f}"
    return f"{rounded:.{first - last}e}"


def with_error(value: float, error: float | None) -> str:
    """A value and its error, such as "89.63 +- 0.35" or "(1.2346 +- 0.0012)e-07".

    The error is rounded up to two digits, and covers the rounding of the value too.
    """
    if error is None:
        return supported(value, None)
    if error == 0 or not math.isfinite(error + value):
        return f"{supported(value, None)} +- {error:g}"
    # Binary rounding would widen a bar such as 0.35. Sums of doubles are exact at this precision.
    with localcontext(Context(prec=700)):
        exact, needed = (Decimal(str(float(x))) for x in (value, max(error, math.ulp(value))))
        for last in (needed.adjusted() - 1, needed.adjusted()):
            unit = Decimal(1).scaleb(last)
            shown = exact.quantize(unit)
            units = math.ceil((needed + abs(shown - exact)) / unit)
            if units < 100:
                break
        bar = units * unit
        power = max(abs(shown), bar).adjusted()
        if power in _PLAIN:
            return f"{shown:zf} +- {bar:f}"
        return f"({shown.scaleb(-power):zf} +- {bar.scaleb(-power):f})e{power:+03d}"
