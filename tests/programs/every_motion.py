"""Print the last numbers of each kind of run, with their errors, to compare across rank counts."""

import json

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_unit_square

import bec_dolfinx as bec
from bec_dolfinx import Model

square = create_unit_square(MPI.COMM_WORLD, 5, 5)
x = np.linspace(-5, 5, 50)
runs = {
    "dipoles": (Model((1, 1, 2), 20, dipolar=12), {"release": True}),
    "rotation": (Model((1, 1.2), 5, rotation="9*t"), {"imprint": "x*y"}),
    "periodic": (Model((1, 0), 9), {"box": 1, "periodic": "y", "imprint": "x + sin(pi*y)"}),
    "steep": (Model(dim=2, kappa=5, potential="(r/2)^8 + x*t"), {}),
    "walls": (Model(dim=2, kappa=5), {"box": 2, "walls": True, "release": True}),
    "mesh": (Model(dim=2, kappa="5+900*t"), {"mesh": square, "degree": 8, "time": 0.01}),
    "initial": (
        Model((1, 1), 5),
        {"initial": ((x, x[8:-8]), np.exp(-(x[:, None] ** 2) - x[8:-8] ** 2))},
    ),
    "initial mesh": (
        Model(dim=2, kappa=5),
        {"mesh": square, "initial": "x*(1-x)*sin(pi*y)^3*sin(pi*x)^2", "time": 1e-3},
    ),
    "assembled": (Model(1, couplings=(9, 5, 7), rabi="t"), {"backend": "assembled", "loss": 3}),
}
numbers = {}
for name, (model, options) in runs.items():
    (last,) = bec.evolve(
        model, samples=1, tol=1e-2, measure="right=x>0.3", **{"time": 0.1} | options
    )
    numbers[name] = [
        (*each.rms, each.peak_density, each.measured["right"]) for each in (last, last.error)
    ]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(numbers))
