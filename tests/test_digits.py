"""Text shows the digits that an error supports, and an error that covers the rounding."""

import re
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bec_dolfinx.digits import supported, with_error


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (19.4751412, 2e-6, "19.47514"),
        (19.4751412, 6e-6, "19.4751"),
        (0.99999999, 1e-5, "1.0000"),
        (-1e-9, 1e-6, "0.00000"),
        (123456.0, 300, "1.23e+05"),
        (2.57291e13, 4e8, "2.5729e+13"),
        (1.23456e-7, 2e-11, "1.235e-07"),
        (1 / 3, None, "0.3333333333"),
        (float("nan"), 1e-3, "nan"),
    ],
)
def test_digits(value, error, expected):
    assert supported(value, error) == expected


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (19.47514037, 3.02e-6, "19.4751404 +- 0.0000031"),
        (89.63, 0.35, "89.63 +- 0.35"),
        (89.634, 0.35, "89.63 +- 0.36"),
        (2.57291e13, 4e9, "(2.57291 +- 0.00040)e+13"),
        (1.23456e-7, 1.1e-10, "(1.2346 +- 0.0012)e-07"),
        (-1.0, 0.0995, "-1.00 +- 0.10"),
        (1257.0, 115.0, "1260 +- 120"),
        (3.0, 9.0, "3.0 +- 9.0"),
        (-1e-9, 2e-3, "0.0000 +- 0.0021"),
        (0.0, 2e-9, "(0.0 +- 2.0)e-09"),
        (1.0, 1e-300, "1.00000000000000000 +- 0.00000000000000023"),
        (0.5, 0.0, "0.5 +- 0"),
        (0.5, float("inf"), "0.5 +- inf"),
        (0.5, None, "0.5"),
    ],
)
def test_a_value_with_its_error(value, error, expected):
    assert with_error(value, error) == expected


@given(st.floats(-1e200, 1e200), st.floats(1e-15, 1e3), st.floats(1e-200, 1))
def test_the_printed_interval_holds_the_true_one_and_little_more(value, relative, floor):
    error = relative * max(abs(value), floor)
    *parts, power = re.fullmatch(
        r"\(?([-\d.]+) \+- ([\d.]+)(?:\)(e[-+]\d+))?", with_error(value, error)
    ).groups("")
    assert len({len(part.partition(".")[2]) for part in parts}) == 1
    shown, bar = (Fraction(part + power) for part in parts)
    value, error = Fraction(str(value)), Fraction(str(error))
    assert abs(shown - value) + error <= bar <= 1.15 * error
