"""The first guesses that a term can offer to the search, as data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Populations:
    """The cloud with these shares of the atoms in its components, if a term exchanges them."""

    shares: tuple[float, ...]


@dataclass(frozen=True)
class Modulation:
    """The cloud gathered into droplets.

    Attributes:
        wavenumber: The wave number of the ripple that the term favours.
        across: The matrix that projects onto the directions in which the droplets lie apart.
        exact: Whether the droplets keep close to that wave number, however many atoms they have.
    """

    wavenumber: float
    across: tuple[tuple[float, ...], ...]
    exact: bool = False
