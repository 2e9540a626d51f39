"""The wells beside the lowest one along each axis, such as the sites of a lattice.

Every error indicator is weighted by the density, so none of them sees a well that is empty. If the
mesh does not resolve that well, its level may come out too low and draw atoms, or too high and
keep them out. So each well that the gas may reach is resolved from the start.
"""

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.planning.potential.scan import PotentialScan

# Samples along a line, by the number of axes: enough for some hundred wells.
_SAMPLES = {1: 2**16, 2: 2**13, 3: 2**12}
# Evenly spaced lines across each other axis, beside those through the lowest wells.
_LINES = 3


def side_wells(known: PotentialScan, symmetry: Symmetry, box: Array, level: float) -> list[Array]:
    """For each axis of the reduced domain, one row for each well under a level.

    A row holds the well's two ends, and the wavenumber that cells between them must resolve.
    """
    through = symmetry.reduce(np.array([well.centre for well in known.wells[:2]]).T)
    found = []
    across = [
        np.append(np.linspace(a, b, _LINES), x) for (a, b), x in zip(box, through, strict=True)
    ]
    for axis, (low, high) in enumerate(box):
        x = np.linspace(low, high, _SAMPLES[len(box)])
        lines = [*across[:axis], x, *across[axis + 1 :]]
        values = known.potential(symmetry.lift(lattice(lines))).reshape(
            [len(line) for line in lines]
        )
        rows = np.minimum(np.moveaxis(values, axis, -1).reshape(-1, len(x)), level)
        found.append(np.vstack([_wells_on_line(x, row) for row in rows]))
    return found


def _wells_on_line(x: Array, values: Array) -> Array:
    lowest = int(values.argmin())
    inward, outward = (
        np.maximum.accumulate(side) for side in (values[lowest::-1], values[lowest:])
    )
    depths = np.concatenate([inward[:0:-1], outward]) - values
    starts, stops = np.flatnonzero(np.diff(depths > 0, prepend=0, append=0)).reshape(-1, 2).T
    if len(starts) == 0:
        return np.zeros((0, 3))
    lows, highs = x[np.maximum(starts - 1, 0)], x[np.minimum(stops, len(x) - 1)]
    fastest = np.sqrt(2 * np.maximum.reduceat(depths, starts))
    # One over the oscillator length of a sinusoidal well, if that holds a level.
    wavenumbers = np.minimum(fastest, np.sqrt(np.pi * fastest / (highs - lows)))
    return np.column_stack([lows, highs, wavenumbers])
