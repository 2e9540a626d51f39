"""The vortices of a complex field, where they cross a plane of constant z."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.field import on_lattice
from bec_dolfinx.discretisation.symmetry import Symmetry

# Under this part of the peak density in the plane, space counts as empty.
EMPTY = 0.01
# The least and the most points along an axis, and how many there are for each of the mesh's nodes.
_POINTS, _FOR_EACH_NODE = (65, 701), 1.5
# The lattice is off centre by this part of a step, so that no zero lies on it by symmetry.
_OFFSETS = (0.23, 0.37)
_NEWTON_STEPS = 5


@dataclass(frozen=True, eq=False)
class Vortices:
    """The vortices' places x + i y, their charges, and how coarsely each place was found."""

    places: np.ndarray
    charges: np.ndarray
    resolutions: Array


def vortices_of(parts: Sequence[Field], symmetry: Symmetry, height: float) -> Vortices:
    """The vortices that gas surrounds, from the real and the imaginary part. Collective.

    Zeros that share an empty hole are one vortex with all of their charge, at the hole's middle.
    """
    from scipy import ndimage  # slow to load

    field = parts[0]
    sizes = np.diff(field.box[:2])[:, 0]
    counts = np.clip(_FOR_EACH_NODE * field.degree * sizes / field.cell_size()[:2], *_POINTS)
    steps = sizes / counts.astype(int)
    starts = field.box[:2, 0] + (np.array(_OFFSETS) - 1) * steps
    lines = [a + h * np.arange(int(n) + 2) for a, h, n in zip(starts, steps, counts, strict=True)]
    rest = [np.array([abs(height) if a.half_axis else height]) for a in symmetry.axes[2:]]
    real, imaginary = (on_lattice(part, [*lines, *rest]) for part in parts)
    psi = (real + 1j * imaginary).reshape(len(lines[0]), -1)
    windings, density = _windings(np.angle(psi)), np.abs(psi) ** 2
    # The lattice begins outside the box, so the first label is that of the outskirts.
    labels = ndimage.label(density <= EMPTY * density.max(), np.ones((3, 3)))[0]
    holes = np.maximum.reduce([labels[:-1, :-1], labels[1:, :-1], labels[:-1, 1:], labels[1:, 1:]])
    middles = (lines[0][:-1, None] + steps[0] / 2) + 1j * (lines[1][:-1] + steps[1] / 2)
    lone: Mask = (holes == 0) & (windings != 0)
    places, charges = list(middles[lone]), list(windings[lone])
    for label in range(2, labels.max() + 1):
        if charge := windings[holes == label].sum():
            zeros = middles[(holes == label) & (windings != 0)]
            places.append(zeros[0] if len(zeros) == 1 else middles[holes == label].mean())
            charges.append(charge)
    rough, step = np.array(places, dtype=complex), float(steps.max())
    exact = _zeros_beside(rough, parts, rest, step)
    near = (np.abs(exact - rough) < 2 * step) & (np.abs(charges) == 1)
    return Vortices(np.where(near, exact, rough), np.array(charges, dtype=int), step * ~near)


def _windings(phase: Array) -> np.ndarray:
    """The turns of the phase around each square. Their sum is that around a region's rim."""
    along_x, along_y = (np.round(np.diff(phase, axis=a) / (2 * np.pi)) for a in (0, 1))
    return np.asarray(np.diff(along_x, axis=1) - np.diff(along_y, axis=0)).astype(int)


def _zeros_beside(
    places: np.ndarray, parts: Sequence[Field], rest: list[Array], step: float
) -> np.ndarray:
    """By Newton's method. Where that fails, the place that comes back is far away."""
    stencil = 1e-4 * step * np.array([[0], [1], [1j]])
    for _ in range(_NEWTON_STEPS if len(places) else 0):
        flat = np.ravel(places + stencil)
        points = np.array([flat.real, flat.imag, *(np.full(len(flat), z[0]) for z in rest)])
        psi, right, up = (parts[0](points) + 1j * parts[1](points)).reshape(3, -1)
        by_x, by_y = (right - psi).conj(), (up - psi).conj()
        with np.errstate(all="ignore"):
            move = ((by_y * psi).imag - 1j * (by_x * psi).imag) / (by_x * by_y.conj()).imag
        places = places + np.where(np.abs(move) < 1e6, stencil[1] * move, 4 * step)
    return places


def distances(places: np.ndarray) -> Array:
    """From the origin and between all pairs, each sorted. No turn or reflection changes them."""
    pairs = np.abs(places[:, None] - places)[np.triu_indices(len(places), 1)]
    return np.concatenate([np.sort(np.abs(places)), np.sort(pairs)])
