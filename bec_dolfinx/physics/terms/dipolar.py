"""The interaction between aligned dipoles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.kernel import Kernel
from bec_dolfinx.physics.terms.starts import Modulation
from bec_dolfinx.physics.terms.term import Atoms, Expr, Point, Term, parameter


@dataclass(frozen=True)
class Dipolar(Term):
    """D/2 s (U * s), where U has the transform 3 cos^2(theta) - 1 about the polarisation.

    s is the sum of the densities times the moments. Frozen axes are integrated out of U.
    With "auto", D = 4 pi a_dd N / L, from the laboratory's dipolar length.
    """

    name = "dipolar"
    topic = "dipoles"
    dim = 3
    observables = ("droplets",)
    noun = "dipoles"
    knows_frozen = True
    dipolar: Any = parameter(
        "D",
        "the dipoles' strength; in laboratory units the dipolar length, "
        "such as 130.8a0, or auto for the species' own",
        kind="length",
        words=("auto",),
        symbol="$D$",
    )
    polarisation: tuple[float, ...] = parameter(
        "E",
        "the dipoles' direction, as x y z; 0 0 1 by default",
        kind="direction",
        default=(0.0, 0.0, 1.0),
    )
    moments: tuple[float, ...] = parameter(
        "D_J",
        "each component's moment, as a factor of either sign; 1 by default",
        each="component",
        default=1.0,
        optional=True,
    )
    atoms: Atoms = field(default_factory=Atoms)

    @property
    def direction(self) -> tuple[float, ...]:
        """The polarisation, of length 1."""
        return tuple(part / math.hypot(*self.polarisation) for part in self.polarisation)

    def coefficients(self, lab: Any) -> dict[str, float]:
        if self.dipolar != "auto":
            return {"dipolar": self.dipolar}
        if lab is None or lab.dipolar_length_m is None:
            raise InputError("dipolar = auto is for laboratory units: give a species, or D itself")
        return {"dipolar": 4 * math.pi * lab.atoms * lab.dipolar_length_m / lab.length_unit_m}

    def among(self, atoms: Atoms) -> Self:
        return replace(self, atoms=atoms)

    @classmethod
    def from_laboratory(
        cls, values: dict[str, Any], lab: Any, length: float | None, energy: float | None
    ) -> dict[str, Any]:
        if not lab.components or lab.dipolar_length_source == "given":
            return {}
        # A dipolar length goes as the mass times the square of the moment.
        unit = lab.dipolar_length_m / lab.mass_kg
        own = [(each.dipolar_length_m / each.mass_kg / unit) ** 0.5 for each in lab.components]
        factors = values.get("moments") or [1.0] * len(own)
        return {
            "moments": [a * b for a, b in zip(own + [1.0] * len(factors), factors, strict=False)]
        }

    def rescaled(self, atoms: float, shrink: float, dim: int) -> Self:
        auto = self.dipolar == "auto"
        return self if auto else self.with_parameters(dipolar=self.dipolar * atoms * shrink)

    def check(self, dim: int | None, components: int) -> None:
        if dim not in (None, 3 - len(self.atoms.frozen[0])):
            raise InputError(
                f"dipoles feel the width of a {dim}d gas across itself: give frozen, with the "
                "frequency of each axis that is left out"
            )

    def starts(self, lab: Any, trap: Sequence[float]) -> list[Modulation]:
        import numpy as np  # the command reads this file for --help

        along, dim = np.outer(self.direction, self.direction), len(trap)
        # Dipoles gather in needles along themselves, or if they are negative, in disks across.
        across = np.eye(3) - along if self.coefficients(lab)["dipolar"] > 0 else along
        tight = np.diag(np.eye(3) - across)
        # A roton's kinetic energy is the tight trap's quantum (Santos et al., 2003).
        roton = float(4 * tight @ np.square([*trap, *self.atoms.frozen[0]]) / tight.sum()) ** 0.25
        shares, frame = np.linalg.eigh(across[:dim, :dim])
        across = across if dim == 3 else (frame * (shares > 0.5)) @ frame.T
        return [Modulation(roton, tuple(map(tuple, across)))] * bool(across.any())

    def in_laboratory(self, lab: Any) -> tuple[dict[str, Any], str]:
        length, source = lab.dipolar_length_m, lab.dipolar_length_source
        if length is None:
            return {}, ""
        entries = {"dipolar_length_m": length, "dipolar_length_source": source}
        if len({each.species for each in lab.components}) > 1 and source != "given":
            own = (
                f"{(c.dipolar_length_m or 0) * 1e9:.6g} nm ({c.species})" for c in lab.components
            )
            return entries, f"dipolar lengths = {', '.join(own)}"
        return entries, f"dipolar length = {length * 1e9:.6g} nm ({source})"

    def energy(self, at: Point, dipolar: Expr) -> Expr:
        frozen, moments = self.atoms.frozen, self.moments or (1.0,) * len(at.densities)

        def among(some: Sequence[int], widths: tuple[float, ...]) -> Expr:
            weights = [d * (j in some) for j, d in enumerate(moments)]
            source = sum(w * n for w, n in zip(weights, at.densities, strict=True))
            return dipolar / 2 * source * at.convolution(_kernel(self.direction, widths), weights)

        if len(set(frozen)) == 1:
            return among(range(len(moments)), frozen[0])
        # Each pair has its own width: 2 n_j U n_k is that of their sum, less their own.
        energy = sum(among([j], own) for j, own in enumerate(frozen))
        for j, k in combinations(range(len(moments)), 2):
            widths = tuple(2 / (1 / a + 1 / b) for a, b in zip(frozen[j], frozen[k], strict=True))
            energy += among([j, k], widths) - among([j], widths) - among([k], widths)
        return energy


@lru_cache(maxsize=64)
def _kernel(direction: tuple[float, ...], frozen: tuple[float, ...]) -> Kernel:
    """U, averaged over Gaussians of these inverse squared widths along z, or along y and z."""
    if not frozen:
        return Kernel(-1.0, 3.0, direction)
    import numpy as np
    from scipy.special import erfcx

    overlap, (x, y, z) = Atoms(frozen=(frozen,)).overlap(), np.square(direction)

    def in_the_plane(k: Any) -> Any:
        """The mean of 3 k^2 / (k^2 + k_z^2)."""
        scaled = k / (2 * frozen[0]) ** 0.5
        return 3 * np.pi**0.5 * scaled * erfcx(scaled)

    def on_a_line(k: Any) -> Any:
        """With 1 / K^2 as the integral of exp(-s K^2), by the trapezoidal rule in log(s)."""
        s = np.exp(np.arange(-60, 36, step := 0.3))
        a, b = (s + 1 / (2 * each) for each in frozen)
        weights = np.exp(-np.multiply.outer(k**2, s)) * (step * s / (4 * np.pi * (a * b) ** 0.5))
        # Each part vanishes by itself at the magic angle, so that no rounding is left there.
        across = weights @ ((3 * y - 1) / a + (3 * z - 1) / b) / 2
        return (3 * x - 1) * k**2 * weights.sum(axis=-1) + across

    if len(frozen) == 2:
        return Kernel(on_a_line)
    return Kernel(
        lambda k: overlap * (3 * z - 1 - z * in_the_plane(k)),
        (lambda k: overlap * (x + y) * in_the_plane(k)) if x + y else 0.0,
        tuple(part / (x + y) ** 0.5 for part in direction[:2]) if x + y else (),
    )
