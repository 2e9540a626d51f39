"""The interaction between aligned dipoles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.kernel import Kernel
from bec_dolfinx.physics.terms.starts import Modulation
from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter


@dataclass(frozen=True)
class Dipolar(Term):
    """D/2 n (U * n), where U has the transform 3 cos^2(theta) - 1 about the polarisation.

    With "auto", D = 4 pi a_dd N / L, from the laboratory's dipolar length.
    """

    name = "dipolar"
    topic = "dipoles"
    dim = 3
    observables = ("droplets",)
    noun = "dipoles"
    dipolar: Any = parameter(
        "D",
        "the dipoles' strength; in laboratory units the dipolar length, "
        "such as 130.8a0, or auto for the species' own",
        kind="length",
        words=("auto",),
        symbol="$D$",
    )
    polarisation: tuple[float, ...] = parameter(
        "E", "the dipoles' direction, as x y z; 0 0 1 by default", kind="direction"
    )

    @property
    def direction(self) -> tuple[float, ...]:
        """The polarisation, of length 1."""
        return tuple(part / math.hypot(*self.polarisation) for part in self.polarisation)

    def coefficients(self, lab: Any) -> dict[str, float]:
        if self.dipolar != "auto":
            return {"dipolar": self.dipolar}
        if lab is None or lab.dipolar_length_m is None:
            raise InputError("dipolar = auto is for laboratory units: give a species, or D itself")
        return {"dipolar": lab.kappa_per_metre * lab.dipolar_length_m}

    def rescaled(self, atoms: float, shrink: float, dim: int) -> Self:
        auto = self.dipolar == "auto"
        return self if auto else self.with_parameters(dipolar=self.dipolar * atoms * shrink)

    def check(self, dim: int | None, components: int) -> None:
        if components > 1:
            raise InputError(
                "the components of a mixture may have different dipoles, and dipolar is one "
                "number: leave it out"
            )
        if dim not in (None, 3):
            raise InputError(
                f"dipoles act through all of space, and this gas is {dim}d: solve it in 3d, "
                "with the tight frequencies in the trap"
            )

    def starts(self, lab: Any, trap: Sequence[float]) -> list[Modulation]:
        import numpy as np  # the command reads this file for --help

        along = np.outer(self.direction, self.direction)
        # Dipoles gather in needles along themselves, or if they are negative, in disks across.
        across = np.eye(3) - along if self.coefficients(lab)["dipolar"] > 0 else along
        tight = np.diag(np.eye(3) - across)
        # A roton's kinetic energy is the tight trap's quantum (Santos et al., 2003).
        roton = float(4 * tight @ np.square(trap) / tight.sum()) ** 0.25
        return [Modulation(roton, tuple(map(tuple, across)))]

    def in_laboratory(self, lab: Any) -> tuple[dict[str, Any], str]:
        length, source = lab.dipolar_length_m, lab.dipolar_length_source
        if length is None:
            return {}, ""
        entries = {"dipolar_length_m": length, "dipolar_length_source": source}
        return entries, f"dipolar length = {length * 1e9:.6g} nm ({source})"

    def energy(self, at: Point, dipolar: Expr) -> Expr:
        return dipolar / 2 * at.density * at.convolution(Kernel(-1.0, 3.0, self.direction))
