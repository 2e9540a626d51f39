"""The fastest atoms of a gas whose hard walls vanish.

A wall leaves a kink. The atoms faster than k then number only 1 / k^3, but they hold 1 / k of the
energy, and no mesh could follow enough of them. So they are filtered out of the start. In free
flight nothing much deflects them, and what they add to the sizes and to the energy is known.
The coarse run loses more of them than the fine one, which shows the error of all this.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.start import Parts, RunStart
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.axis_operators import axis_operators
from bec_dolfinx.discretisation.grid.cells import Grid, free_lines
from bec_dolfinx.discretisation.grid.fast_diagonalisation import GridLine, eigenbasis
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.indicators import legendre_tails
from bec_dolfinx.discretisation.grid.mesh_pair import DEFAULT_DEGREE
from bec_dolfinx.discretisation.mesh_pair import DEGREE_STEP
from bec_dolfinx.discretisation.moments import shape_of
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import ConvergenceError
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.winding import windings_of

logger = logging.getLogger(__name__)

# The part of the atoms that the fine run may lose, over the accuracy.
_LOST = 5.0
# The coarse run's cut-off over the fine one's. Its error is then nearly three times as large.
_COARSER = 0.72
# In radians of the cut-off: the widest cell, and how far the filter's ripples reach.
_CELL, _RIPPLES = 8.0, 40.0
# Nodes for each radian that the fastest atoms lay out in flight; the frame takes up the rest.
_NODES_PER_RADIAN = 1.0
_ROUNDS = 4


def without_fast_atoms(
    start: RunStart, plan: RunPlan, accuracy: float, limit: int, tol: float
) -> RunStart:
    """The start, filtered if it leaves its walls for free flight. Collective.

    Raises:
        ConvergenceError: If even so the mesh would outgrow the limit on unknowns.
    """
    held = any(
        m.has_potential or any(m.gamma or ()) or properties_of(m).flowing for m in plan.samples
    )
    if start.fast and (held or plan.experiment.imprint):
        return _forgetting(start)
    if plan.walls or held or start.boundary not in ("walls", "mesh"):
        return start
    speed = math.sqrt(_momenta(start, start.fine).sum())
    cut = 3 * speed
    for _ in range(_ROUNDS):
        lost = _filtered(start, start.fine, cut, 1.0)[1]
        wanted = max(cut * (lost / (_LOST * accuracy)) ** (1 / 3), 3 * speed)
        _require_room(start, plan, wanted, speed, limit, tol)
        done, cut = wanted < 1.1 * cut, wanted
        if done:
            break
    runs = [
        _filtered(start, start.fine, cut, 1.0)[0],
        _filtered(start, start.coarse, cut, _COARSER)[0],
    ]
    pairs = zip((start.fine, start.coarse), runs, strict=True)
    fast = tuple(_momenta(start, whole) - _momenta(start, slow) for whole, slow in pairs)
    lost = math.sqrt(_LOST * accuracy)
    return replace(
        start,
        fine=runs[0],
        coarse=runs[1],
        fast=fast,
        flown=0.0,
        field_error=start.field_error + lost,
    )


def _forgetting(start: RunStart) -> RunStart:
    """A snapshot whose fast atoms can no longer be accounted for, and so count as its error."""
    if start.field.comm.rank == 0:
        logger.warning(
            "the start's fastest atoms, with %.1g of its energy, are known only in free flight: "
            "the error bars include them",
            start.fast_share,
        )
    energy = start.energy_error + start.fast[0].sum() / min(start.masses)
    return replace(start, fast=(), error=start.error + 2 * start.fast_share, energy_error=energy)


def _require_room(
    start: RunStart, plan: RunPlan, cut: float, speed: float, limit: int, tol: float
) -> None:
    sides = np.diff(start.field.box)[:, 0]
    both_ways = np.array([2 - axis.half_axis for axis in start.symmetry.axes])
    # Once the gas has doubled its size, the frame keeps up with it.
    flight = min(plan.experiment.duration, sides.max() / 2 / speed)

    def unknowns(cut: float) -> float:
        return float(np.prod(_NODES_PER_RADIAN * cut * (sides + both_ways * cut * flight)))

    looser = 1.0
    while unknowns(cut / looser ** (1 / 3)) > limit and looser * tol < 0.1:
        looser *= 10
    if unknowns(cut) > limit:
        raise ConvergenceError(
            f"hard walls leave a kink, whose fast atoms would need about {unknowns(cut):.0e} "
            f"unknowns, over the limit of {limit}: try tol = {looser * tol:.1g}, a shorter time, "
            "or a start in a steep potential such as 100*(r/5)^20"
        )


def _momenta(start: RunStart, parts: Parts) -> Array:
    """The integral of |d psi / dx|^2 for each component, along each Cartesian axis."""
    found = np.zeros((len(parts), start.symmetry.dim))
    for row, own in zip(found, parts, strict=True):
        for part in own:
            for axis, value in zip(
                start.symmetry.axes, _squared_slopes(part, start.symmetry), strict=True
            ):
                row[list(axis.cartesian)] += value / len(axis.cartesian)
    return found


def _squared_slopes(field: Any, symmetry: Symmetry) -> Array:
    if isinstance(field, GridField):
        return 2 * np.array([cells.sum() for _, cells in legendre_tails(field, symmetry, 0, 0.0)])
    return field.squared_slopes(symmetry)


def _filtered(start: RunStart, parts: Parts, cut: float, share: float) -> tuple[Parts, float]:
    """The fields up to a share of the cut-off, at their old norms, and the part that is lost."""
    symmetry, comm = start.symmetry, start.field.comm
    grid = Grid(
        tuple(_edges(start, a, cut) for a in range(len(symmetry.axes))),
        DEFAULT_DEGREE + DEGREE_STEP,
    )

    @cache
    def along(a: int, orders: tuple[int, ...]) -> Array | None:
        axis, free = symmetry.axes[a], free_lines(grid, symmetry, orders)[a]
        operators, nodes = axis_operators(grid.edges[a], grid.degree, axis), grid.nodes[a]
        barrier = axis.power * orders[a] ** 2 / 2 / np.where(nodes > 0, nodes, np.inf) ** 2
        levels, basis = eigenbasis(GridLine(operators, nodes, free, axis), barrier)
        passed = np.exp(-((2 * levels / (share * cut) ** 2) ** 4))
        return None if axis.periodic else (basis * passed) @ (basis.T * operators.volume)

    found, lost = [], 0.0
    for own, winding in zip(parts, windings_of(start.winding, len(parts)), strict=True):
        fields, orders = [], symmetry.orders(winding, start.odd)
        filters = [along(a, orders) for a in range(len(orders))]
        for part in own:
            whole = GridField.interpolating(part, grid, comm)
            values = whole.planes(0, grid.shape[0])
            for a, matrix in enumerate(filters):
                values = (
                    values
                    if matrix is None
                    else np.moveaxis(np.tensordot(matrix, values, (1, a)), 0, a)
                )
            fields.append(
                replace(
                    whole, values=values[slice(*whole.starts[comm.rank : comm.rank + 2])].copy()
                )
            )
            lost += _norm(start, [fields[-1].plus(-1.0, whole)])
        factor = math.sqrt(_norm(start, own) / (_norm(start, fields) or 1.0))
        found.append(tuple(field.scaled(factor) for field in fields))
    return tuple(found), lost


def _norm(start: RunStart, fields: Sequence[Field]) -> float:
    with np.errstate(invalid="ignore"):
        return sum(shape_of(field, start.symmetry).norm for field in fields)


def _edges(start: RunStart, index: int, cut: float) -> Array:
    """Cells that resolve the start and the cut-off, with room for the ripples beyond the walls."""
    field, axis = start.field, start.symmetry.axes[index]
    edges = field.grid.edges[index] if isinstance(field, GridField) else field.box[index]
    if not axis.periodic:
        edges = np.concatenate(
            [
                [edges[0] - _RIPPLES / cut] * (not axis.half_axis),
                edges,
                [edges[-1] + _RIPPLES / cut],
            ]
        )
    places = np.append(0, np.cumsum(np.ceil(np.diff(edges) * cut / _CELL)))
    return np.interp(np.arange(places[-1] + 1), places, edges)
