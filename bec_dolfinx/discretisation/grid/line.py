"""The cells along one axis of a grid, and how they are cut and added to."""

from dataclasses import dataclass, field, replace

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import subdivided
from bec_dolfinx.discretisation.mesh_pair import DEGREE_STEP, NODES_PER_RADIAN

# The most pieces that a cell is cut into at once; predictions from coarse cells are poor.
_MOST_PIECES = 4.0
# The narrowest cell, relative to its axis, that rounding leaves useful.
_NARROWEST = 1e-9
# The narrowest last cell of the answer's box, relative to the margin beyond it.
_SLIVER = 1e-3
# A relative box error so large that the margin doubles when the box grows.
_FAR_TOO_SMALL = 1e-5


@dataclass(frozen=True, eq=False)
class Line:
    """The cells along one axis.

    Attributes:
        edges: The check's cell edges. It reaches past the answer's box by a margin.
        core: The ends of the answer's box; an end without a margin is a wall or a mirror.
        marks: Edges that must stay, such as a step in the potential.
        grows: Whether the box may grow.
        wells: Rows of two ends, and a wavenumber that the cells between them must resolve.
    """

    edges: Array
    core: tuple[float, float]
    marks: Array
    grows: bool = True
    wells: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @property
    def core_edges(self) -> Array:
        """The answer's cell edges."""
        low, high = self.core
        gaps = np.array([self.edges - low, high - self.edges])
        keep = gaps.min(axis=0) > 0
        # An edge just inside a margin would leave a sliver, so it goes unless it is marked.
        slivers = (gaps < _SLIVER * self.margins[:, None]).any(axis=0)
        keep &= ~slivers | np.isin(self.edges, self.marks)
        return np.concatenate([[low], self.edges[keep], [high]])

    @property
    def margins(self) -> Array:
        """How far the check's box reaches past each end."""
        return np.abs(self.edges[[0, -1]] - self.core)

    def moved(self, stretch: float, shift: float) -> "Line":
        """With each coordinate x at stretch * x + shift."""
        low, high = (stretch * end + shift for end in self.core)
        edges, marks = (stretch * x + shift for x in (self.edges, self.marks))
        return replace(self, edges=edges, core=(low, high), marks=marks)

    def resolving_wells(self, degree: int) -> "Line":
        """With the cells cut until they resolve the wells."""
        edges, (lows, highs, wavenumbers) = self.edges, self.wells.T
        while True:
            first, last = np.searchsorted(edges, lows, "right") - 1, np.searchsorted(edges, highs)
            needed = np.zeros(len(edges) - 1)
            for start, stop, wavenumber in zip(
                np.maximum(first, 0), last, wavenumbers, strict=True
            ):
                needed[start:stop] = np.maximum(needed[start:stop], wavenumber)
            pieces = needed * np.diff(edges) * NODES_PER_RADIAN / (degree + DEGREE_STEP)
            if pieces.max() <= 1:
                return replace(self, edges=edges)
            # Halves first, so that a narrow well in a wide cell is closed in on.
            pieces = np.where(pieces > _MOST_PIECES, 2, np.maximum(np.ceil(pieces), 1))
            edges = subdivided(edges, pieces)


@dataclass(frozen=True, eq=False)
class Findings:
    """One axis's relative indicators."""

    tails: Array
    ends: Array
    roughness: Array


def refined(line: Line, found: Findings, budget: float, degree: int) -> Line:
    """Cut the cells so that each new one should hold an equal share of the budget."""
    widths = np.diff(line.edges)
    pieces = np.ones(len(widths))
    if found.tails.sum() > budget / 2:
        for _ in range(3):
            allowed = budget / 4 / pieces.sum()
            # The error falls as h^2p in the end; on coarse cells it falls more slowly.
            pieces = np.clip((found.tails / allowed) ** (1 / (1.6 * degree + 1)), 1, _MOST_PIECES)
    if found.roughness.sum() > budget / 4:
        worst = found.roughness > max(budget / 8 / len(widths), found.roughness.max() / 100)
        pieces[worst] = np.maximum(pieces[worst], 2)
    pieces[widths < _NARROWEST * widths.sum()] = 1

    # Within a run of cells that all need more, the edges are free to move.
    cut = pieces > 1
    stays = np.isin(line.edges, line.marks)
    stays[[0, -1]] = True
    stays[1:-1] |= ~(cut[1:] & cut[:-1])
    position = np.concatenate([[0], np.cumsum(pieces)])
    anchors = position[stays]
    counts = np.concatenate([[0], np.cumsum(np.ceil(np.diff(anchors) - 1e-9))])
    edges = np.interp(np.interp(np.arange(counts[-1] + 1), counts, anchors), position, line.edges)
    return replace(line, edges=edges)


def grown(line: Line, ends: Array, budget: float, degree: int) -> Line:
    """Where the box is too small, make the margin part of it and add a new one."""
    if not line.grows:
        return line
    edges, core = line.edges, list(line.core)
    margins = line.margins * np.where(ends > _FAR_TOO_SMALL, 2, 1.25)
    if ends[0] > budget / 8:
        core[0], edges = edges[0], np.append(edges[0] - margins[0], edges)
    if ends[1] > budget / 8:
        core[1], edges = edges[-1], np.append(edges, edges[-1] + margins[1])
    return replace(line, edges=edges, core=(core[0], core[1])).resolving_wells(degree)
