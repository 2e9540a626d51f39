"""The names of the phases of a gas with spin, from its order parameters."""

import math
from dataclasses import dataclass

# Under this a fraction or an order parameter counts as 0.
_NONE = 1e-6
# Past this impurity, the spin state differs from place to place.
_VARIED = 0.02


@dataclass(frozen=True)
class Order:
    """A state's order parameters. Each up to `spread` is a mean over the atoms, from 0 to 1.

    Attributes:
        fractions: For each m, from f down.
        length, transverse: The local spin's length and its part across z, over f.
        singlet: The size of a pair's singlet amplitude, over its greatest.
        impurity: The part of the atoms that are not in the commonest spin state.
        drift: The mean of the velocity that the spin gives an atom, over its greatest.
        spread: The least spread of the momentum in the plane of x and y, over the greatest.
        minima: How many minima a lone atom's lowest band has; 0 without spin-orbit coupling.
        even: Whether that band is the same at opposite momenta.
        turning: In a plane, the mean square of the total angular momentum about the centre.
    """

    fractions: tuple[float, ...]
    length: float
    transverse: float
    singlet: float
    impurity: float
    drift: float = 0.0
    spread: float = 0.0
    minima: int = 0
    even: bool = True
    turning: float = math.inf


def phase_of_spinor(order: Order, ferromagnet: bool) -> str:
    """For spin 1 or 2, given whether c1 is negative."""
    spin = len(order.fractions) // 2
    filled = {spin - j for j, fraction in enumerate(order.fractions) if fraction > _NONE}
    unmagnetised = "polar" if spin == 1 else "nematic" if order.singlet > 0.7 else "cyclic"
    if order.minima:  # whose waves wind the spin
        return "ferromagnetic" if order.length > 0.5 else unmagnetised
    if filled == {0}:
        return "polar" if spin == 1 else "uniaxial nematic"
    if order.length > 1 - _NONE and order.impurity < _VARIED:
        return "ferromagnetic"
    if len(filled) == 1:
        return f"ferromagnetic in m = {min(filled):+d}"
    if len(filled) == 2 and not sum(filled):
        if ferromagnet and order.impurity > _VARIED and order.length > 0.5:
            return "ferromagnetic domains"
        return "biaxial nematic" if spin == 2 and order.length < 1e-3 else "antiferromagnetic"
    if spin == 2 and order.transverse < 1e-3:
        return "nematic" if order.singlet > 0.999 else "cyclic"
    if spin == 1 and order.length < 1e-3 and min(order.fractions) > 1e-3:
        return "polar"
    if order.impurity < _VARIED:
        return "broken-axisymmetry"
    if not ferromagnet:
        return "polar and antiferromagnetic domains" if spin == 1 else "spin domains"
    if order.length < 0.9:
        return "broken-axisymmetry"
    return "ferromagnetic domains" if order.transverse < 0.3 else "ferromagnetic texture"


def phase_of_waves(order: Order) -> str:
    """Under spin-orbit coupling."""
    spin = (len(order.fractions) - 1) / 2
    # Either of two that are each other's time reverse, or a sum of both.
    if order.turning < spin * (spin + 1) and order.minima > 1:
        return "half-quantum vortex" if spin < 1 else "coreless vortex"
    if order.impurity > _VARIED and order.minima > 1:
        return "lattice" if order.spread > 0.5 else "stripes"
    # Interactions move the point at which an even band's two minima merge.
    return (
        "plane wave"
        if (order.drift > 1e-3 if order.even else order.minima > 1)
        else "single minimum"
    )
