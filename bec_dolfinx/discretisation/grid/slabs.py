"""Arrays that are spread over the ranks in slabs of whole planes along their first axis."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.banded import along
from bec_dolfinx.parallel import share


class Slab:
    """This rank's share of the planes of an array.

    Attributes:
        whole, shape: The array's shape, and the share's.
        starts: Where each rank's share starts, and where the last one ends.
        own: The share's range along each axis.
    """

    def __init__(self, whole: tuple[int, ...], comm: MPI.Comm) -> None:
        self.whole, self.comm, self.starts = whole, comm, share(whole[0], comm)
        self.own = [slice(*self.starts[comm.rank : comm.rank + 2])]
        self.own += [slice(0, count) for count in whole[1:]]
        self.shape = tuple(own.stop - own.start for own in self.own)

    def spread(self, lines: Sequence[np.ndarray]) -> list[np.ndarray]:
        """This rank's part of one vector for each axis, each shaped to broadcast."""
        return [along(line[self.own[a]], a, len(lines)) for a, line in enumerate(lines)]


class PlaneExchange:
    """A plan that brings each rank the planes that it wants. Collective.

    Args:
        starts: Where each rank's slab starts, and where the last one ends.
        wanted: The range of planes that this rank wants.
    """

    def __init__(self, comm: MPI.Comm, starts: list[int], wanted: tuple[int, int]) -> None:
        self._comm, self._wanted = comm, wanted
        if comm.size > 1:
            own = starts[comm.rank : comm.rank + 2]
            sent = np.clip(comm.allgather(wanted), own[0], own[1]) - own[0]
            received = np.clip(starts, *wanted) - wanted[0]
            self._sent = np.array([sent[:, 1] - sent[:, 0], sent[:, 0]])
            self._received = np.array([np.diff(received), received[:-1]])

    def __call__(self, slab: Array) -> Array:
        low, high = self._wanted
        if self._comm.size == 1:
            return slab[low:high]
        plane = math.prod(slab.shape[1:])
        result = np.empty((high - low, *slab.shape[1:]))
        self._comm.Alltoallv(
            [np.ascontiguousarray(slab), tuple(self._sent * plane)],
            [result, tuple(self._received * plane)],
        )
        return result


class Transpose:
    """Turns slabs of whole planes into bundles of whole lines along the first axis, and back.

    Attributes:
        lines: The lines that this rank gets, as a slice of a flattened plane.
    """

    def __init__(self, comm: MPI.Comm, starts: list[int], plane: int) -> None:
        self._comm = comm
        self._cuts = share(plane, comm)
        self.lines = slice(*self._cuts[comm.rank : comm.rank + 2])
        self._planes = starts[comm.rank + 1] - starts[comm.rank]
        self._shape = (starts[-1], self.lines.stop - self.lines.start)
        self._slab_counts = self._planes * np.diff(self._cuts)
        self._line_counts = np.diff(starts) * self._shape[1]

    def to_lines(self, slab: Array) -> Array:
        """From (own planes, plane) to (all planes, own lines). Collective."""
        if self._comm.size == 1:
            return slab
        packed, result = np.empty(slab.size, slab.dtype), np.empty(self._shape, slab.dtype)
        for columns, part in self._parts(packed):
            part[...] = slab[:, columns]
        self._comm.Alltoallv([packed, self._slab_counts], [result, self._line_counts])
        return result

    def to_slab(self, lines: Array) -> Array:
        """The inverse of `to_lines`. Collective."""
        if self._comm.size == 1:
            return lines
        result = np.empty((self._planes, self._cuts[-1]), lines.dtype)
        packed = np.empty(result.size, lines.dtype)
        self._comm.Alltoallv([lines, self._line_counts], [packed, self._slab_counts])
        for columns, part in self._parts(packed):
            result[:, columns] = part
        return result

    def _parts(self, packed: Array) -> list[tuple[slice, Array]]:
        planes = self._planes
        return [
            (slice(low, high), packed[low * planes : high * planes].reshape(planes, high - low))
            for low, high in zip(self._cuts, self._cuts[1:], strict=False)
        ]
