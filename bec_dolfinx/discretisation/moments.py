"""The moments of a field's density."""

from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import raise_collectively, total


@dataclass(frozen=True, eq=False)
class Shape:
    """The moments of a density: its integral, and along each Cartesian axis its centre and size."""

    norm: float
    centre: Array
    rms: Array


def shape_of(field: Field, symmetry: Symmetry) -> Shape:
    """The moments of the field's square. Collective."""
    coordinates, weights, values = field.samples()
    density = values * values * weights * symmetry.weight(coordinates)
    norm = total(field.comm, float(density.sum()))
    centre, rms = np.zeros((2, symmetry.dim))
    for axis, q in zip(symmetry.axes, coordinates, strict=True):
        across = tuple(a for a, count in enumerate(q.shape) if count == 1)
        marginal = density.sum(axis=across, keepdims=True) / norm
        mean = 0.0 if axis.half_axis else total(field.comm, float((marginal * q).sum()))
        variance = total(field.comm, float((marginal * (q - mean) ** 2).sum()))
        centre[list(axis.cartesian)] = mean
        rms[list(axis.cartesian)] = np.sqrt(variance / len(axis.cartesian))
    return Shape(norm, centre, rms)


def overlap(one: Field, other: Field, symmetry: Symmetry) -> float:
    """The squared overlap of the sizes of two fields on one mesh, from 0 to 1. Collective."""
    coordinates, weights, first = one.samples()
    second, volume = other.samples()[2], weights * symmetry.weight(coordinates)
    products = (np.abs(first * second), first**2, second**2)
    both, *norms = total(one.comm, np.array([(each * volume).sum() for each in products]))
    return float(both**2 / np.prod(norms))


def mean_of(function: PointFunction, field: Field, symmetry: Symmetry) -> float:
    """The mean of a function of Cartesian position, weighted by the field's square. Collective."""
    coordinates, weights, values = field.samples()
    density = np.ravel(values * values * weights * symmetry.weight(coordinates))
    flat = np.array([np.broadcast_to(q, values.shape).ravel() for q in coordinates])
    weighted = raise_collectively(field.comm, lambda: density @ function(symmetry.lift(flat)))
    return float(np.divide(*total(field.comm, np.array([weighted, density.sum()]))))
