"""Print one number from each kind of computation, to compare across rank counts."""

import json
from pathlib import Path

from mpi4py import MPI

from dolfinx.mesh import create_unit_cube

import bec_dolfinx as bec
from bec_dolfinx import Model

section = Path(__file__).parents[2] / "meshes" / "cylinder_section.msh"
cell = "3*cos(pi*x/2)*cos(pi*y/3) + sin(pi*y/3)"
shell = "20*(sqrt(x^2+y^2/1.1+z^2/1.3)-6)^2"
jila = bec.ground_state(Model((1, 1, 4), 1881))
numbers = {
    "cylindrical": jila.mu,
    "rms": jila.rms[2],
    "point": jila.evaluate([[0.5, 0.2, 0.1]])[0],
    "spherical": bec.solve(Model((1, 1, 1), -6), tol=1e-8).mu,
    "3d": bec.solve(Model((1, 2, 3), 20), tol=1e-4).mu,
    "paper": bec.solve(Model((1, 1, 4), 1881), degree=1, cells=12, box=(8, 3)).mu,
    "one cell": bec.solve(Model(1, 3), degree=1, cells=1, box=2).mu,
    "potential": bec.solve(Model(potential="x^2 + y^4 + 3*(x > 1)", kappa=9)).mu,
    "excited": bec.solve(Model(1, 20), excited=3).mu,
    "vortex": bec.solve(Model((1, 1), 100), winding=1).mu,
    "mesh": bec.solve(Model(kappa=50, dim=3), mesh=section, tol=1e-4).mu,
    "solid": bec.solve(Model(kappa=5), mesh=create_unit_cube(MPI.COMM_WORLD, 2, 2, 2), tol=0.01).mu,
    "layers": bec.solve(Model(kappa=500), mesh=section.with_name("ellipse.msh"), tol=1e-5).mu,
    "shell": bec.solve(Model(potential=shell, kappa=200)).mu,
    "curved step": bec.solve(Model((1, 1), 30, potential="5*(x+y^2/9>1)"), tol=1e-2).mu,
    "droplet": bec.solve(Model(dim=3, kappa=-60, lhy=220)).mu,
    "periodic": bec.solve(Model(potential=cell, kappa=40), box=(2, 3), periodic=True).mu,
    "assembled cell": bec.solve(
        Model(potential=cell, kappa=40), box=(2, 3), periodic=True, backend="assembled"
    ).mu,
    "hexahedra": bec.solve(
        Model((1, 2, 0), 20, lhy=9), box=2, periodic="z", backend="assembled", degree=2, cells=4
    ).mu,
    "ring": bec.modes(Model(0, -5), box=2, periodic=True, count=1).omega[0],
    "dipoles": bec.solve(Model((1, 2, 3), 20, dipolar=15, polarisation=(1, 0, 0)), tol=1e-4).mu,
    "reduce": bec.reduce(Model((1, 1, 20), 188.1), 2).kappa_reduced,
    "sweep": list(bec.sweep(Model((1, 2)), "kappa", [50, 51, 52]))[-1].mu,
    "modes": bec.modes(Model((1, 1, 1), 627.4), count=2).omega[1],
    "2d modes": bec.modes(Model((1, 1, 2), 30), angular=0, count=1).omega[0],
}
# These take many small steps, which last minutes where the ranks outnumber the cores.
if MPI.COMM_WORLD.size < 3:
    numbers |= {
        "mixture": bec.solve(Model((1, 1), couplings=(60, 90, 50)), starts=4, tol=1e-8)
        .components[0]
        .centre[0],
        "spin mode": bec.modes(Model(1, couplings=(100, 130, 90), rabi=5), count=1, tol=1e-8).omega[
            0
        ],
        "rotation": bec.solve(Model((1, 1.2), 60, rotation=0.7), starts=3, tol=1e-4).energy,
        "3d modes": bec.modes(Model((1, 1.4, 2), 30), count=3).omega[2],
        "curved modes": bec.modes(
            Model(potential="8*(r-7)^2+x/20", dim=2, kappa=99), count=1
        ).omega[0],
        "windings": bec.modes(Model((1, 1), couplings=(9, 5, 8)), winding=(0, 1), count=2).omega[1],
        "kernel": bec.solve(Model((1, 2), 9, kernel="9*exp(-k^2)", frozen=4, dipolar=3)).mu,
        "gauge": bec.solve(Model((1, 2), 9, vector_potential=(0, "0.3*x"))).mu,
        "leak": bec.solve(Model(dim=1, couplings=(1, 1, 2), potential="x-30*exp(-x^2)")).mu,
        "spinor": bec.solve(
            Model((1, 1), 40, spin=1, spin_couplings=-3, quadratic_zeeman=0.2, magnetisation=0.3)
        ).mu,
        "polar": bec.modes(
            Model(1, 40, spin=2, spin_couplings=(3, -2), quadratic_zeeman=0.2, magnetisation=0),
            count=1,
        ).omega[0],
        "rashba": bec.solve(
            Model((1, 1), couplings=(9, 11, 9), spin_orbit="px*Fy-py*Fx"), starts=2
        ).energy,
        "thermal": bec.solve(
            Model.from_lab(species="Rb87", atoms=5e4, trap="80 80 40 Hz", temperature="80nK"),
            tol=1e-7,
        ).condensate_fraction,
        "soft": bec.critical(Model((1, 1), couplings=(20, 9, 20)), soft=True, tol=1e-8).value,
        "critical": bec.critical(Model((1, 1, 1))).kappa_critical,
        "growth": bec.modes(Model((1, 1), 20), winding=2, angular=2, count=1).growth_rate,
    }
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(numbers))
