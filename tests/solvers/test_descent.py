"""A descent does not follow a coarse grid's own error along a zero mode."""

from mpi4py import MPI

import numpy as np

import bec_dolfinx as bec
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.spectral.mesh_pair import SpectralPair
from bec_dolfinx.discretisation.symmetry import no_symmetry
from bec_dolfinx.discretisation.zero_modes import zero_modes
from bec_dolfinx.solvers.descent import descend
from bec_dolfinx.solvers.iterate import normalised

ANGLE = 0.35


def test_a_pair_of_vortices_keeps_its_angle_on_a_square_grid():
    model, symmetry = bec.Model((1, 1), 100, rotation=0.58), no_symmetry(2)
    problem = Problem(model, symmetry, (0, 0), complex=True, turning=((0, 1),))
    pair = SpectralPair(symmetry, (0, 0), np.array([[-5.5, 5.5]] * 2), np.full(2, 6.5))
    system = pair.system(problem, MPI.COMM_SELF, check=False)
    z = system.space.points[0] + 1j * system.space.points[1]
    psi = (z**2 - np.exp(2j * ANGLE)) / (abs(z) ** 2 + 1) * np.exp(-(abs(z) ** 2) / 6)
    start = normalised(system, np.array([psi.real, psi.imag]))

    def turned(held):
        density = (descend(system, start, 1e-9, held=held).phi ** 2).sum(axis=0)
        return abs(np.sin(np.angle(density @ z**2) - 2 * ANGLE)) / 2

    assert turned(zero_modes(system, start)) < 0.01 < 0.1 < turned(())
