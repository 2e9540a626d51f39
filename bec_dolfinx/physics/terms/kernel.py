"""The Fourier transform of an interaction between atoms at different places."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Spectral = float | Callable[[Any], Any]


@dataclass(frozen=True)
class Kernel:
    """U(k) = isotropic + directional (direction . k)^2 / k^2, for `Point.convolution`.

    Attributes:
        isotropic, directional: Each is a number, or a NumPy function of the wave number that is
            finite at 0.
        direction: A Cartesian vector of length 1, if there is a directional part.
    """

    isotropic: Spectral
    directional: Spectral = 0.0
    direction: tuple[float, ...] = ()

    @property
    def scale_free(self) -> bool:
        """Whether U depends on the direction of k alone."""
        return not (callable(self.isotropic) or callable(self.directional))

    def parts(self, wavenumbers: Any) -> tuple[Any, Any]:
        """The isotropic and the directional part at these wave numbers."""
        first, second = self.isotropic, self.directional
        return (
            first(wavenumbers) if callable(first) else first + 0 * wavenumbers,
            second(wavenumbers) if callable(second) else second + 0 * wavenumbers,
        )

    def keeps(self, axes: tuple[int, ...]) -> bool:
        """Whether U is the same after any turn or reflection among these Cartesian axes."""
        # Turning the direction end over end changes nothing.
        along = {axis for axis, part in enumerate(self.direction) if part}
        return not along & set(axes) or len(along) == len(axes) == 1
