"""The effective coupling of pancakes and cigars."""

import numpy as np
import pytest
from reference import DIGITS

import bec_dolfinx as bec


@pytest.mark.parametrize(
    ("gamma", "kappa", "to", "axes", "expected"),
    [
        ((1, 1, 20), 188.1, 2, ("x", "y"), 306.69490553),
        ((20, 1, 1), 188.1, 2, ("y", "z"), 306.69490553),
        ((1, 20, 20), 18.81, 1, ("x",), 49.0836561951),
    ],
)
def test_the_reduced_coupling(gamma, kappa, to, axes, expected):
    found = bec.reduce(bec.Model(gamma, kappa), to, tol=1e-8)
    assert abs(found.kappa_reduced - expected) <= found.error + DIGITS * expected
    assert found.error <= 1e-8 * expected
    assert found.axes == axes


def test_a_weak_gas_gives_the_gaussian_estimate_and_is_fair():
    found = bec.reduce(bec.Model((1, 30, 20), 1e-4), 1, tol=1e-5)
    assert found.kappa_gaussian == pytest.approx(1e-4 * np.sqrt(600) / (2 * np.pi))
    assert found.kappa_reduced == pytest.approx(found.kappa_gaussian, rel=1e-4)
    assert found.fair and found.size_mismatch < 1e-4
    assert "to x is fair." in str(found) and "Solve" not in str(found)


def test_a_round_condensate_is_no_pancake_and_the_text_says_why():
    found = bec.reduce(bec.Model((1, 1, 2), 5000), 2)
    text = " ".join(str(found).split())
    assert not found.fair and "to x, y is not fair." in text
    assert f"{found.tightness:.3g} trap quanta above the zero-point energy along z, beyond" in text
    assert f"by {found.size_mismatch:.2%}" in text and "not frozen" in text
    assert "Solve this gas in 3d" in text and "fewer atoms or a tighter trap along z" in text


def test_an_attractive_gas_is_not_advised_a_tighter_trap():
    found = bec.reduce(bec.Model((1, 1, 20), -2.86), 2, tol=1e-3)
    text = " ".join(str(found).split())
    assert not found.fair and "more than the limit of 5%" in text
    assert "weaker attraction" in text and "tighter" not in text


def test_only_a_3d_harmonic_trap_is_reduced():
    with pytest.raises(bec.InputError, match="three gammas"):
        bec.reduce(bec.Model((1, 5), 10), 1)
