"""Print the last sizes of each kind of run, with their errors, to compare across rank counts."""

import json

from mpi4py import MPI

from dolfinx.mesh import create_unit_square

import bec_dolfinx as bec
from bec_dolfinx import Model

square = create_unit_square(MPI.COMM_WORLD, 5, 5)
runs = {
    "dipoles": (Model((1, 1, 2), 20, dipolar=12), {"release": True}),
    "rotation": (Model((1, 1.2), 5, rotation="9*t"), {"imprint": "x*y"}),
    "periodic": (Model((1, 0), 9), {"box": 1, "periodic": "y", "imprint": "x + sin(pi*y)"}),
    "steep": (Model(dim=2, kappa=5, potential="(r/2)^8 + x*t"), {}),
    "walls": (Model(dim=2, kappa=5), {"box": 2, "walls": True, "release": True}),
    "mesh": (Model(dim=2, kappa="5+900*t"), {"mesh": square, "degree": 8, "time": 0.01}),
    "assembled": (Model(1, couplings=(9, 5, 7), rabi="t"), {"backend": "assembled", "loss": 3}),
}
numbers = {}
for name, (model, options) in runs.items():
    (last,) = bec.evolve(model, samples=1, tol=1e-2, **{"time": 0.1} | options)
    numbers[name] = [last.rms, last.error.rms]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(numbers))
