"""A constant vector potential A twists the phase around a ring, or across a lattice's cell.

The energy against A is the lowest Bloch band, and its slope is the current. Its curvature at A = 0
is the superfluid fraction, which in 1d is also Leggett's 1 / (<n> <1/n>).

Run: python demos/demo_twist.py (about 15 s). It writes twist.png.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import mathieu_a, mathieu_b

import bec_dolfinx as bec


def twisted(potential, kappa, half_width, twists):
    model = bec.Model(dim=1, kappa=kappa, potential=potential)
    options = {"box": half_width, "periodic": True, "tol": 1e-9}
    return list(bec.sweep(model, "vector_potential_x", twists, **options))


def velocity(state):
    """The mean of p - A, from the term's energy A^2 / 2 - A <p>."""
    (twist,) = state.model.vector_potential
    return -twist / 2 - state.energies["vector_potential"] / twist


figure = Figure(figsize=(8, 3.4), layout="constrained")
bands, currents = figure.subplots(1, 2)

twists = np.linspace(0, 1, 9)
for kappa in (0, 1):
    energies = np.array([each.energy for each in twisted("cos(2*x)", kappa, np.pi / 2, twists)])
    bands.plot(twists, energies - energies[0], "o-", label=rf"$\kappa$ = {kappa}")
    if not kappa:
        width = (mathieu_b(1, 1) - mathieu_a(0, 1)) / 2
        print(f"the ideal band's width, and Mathieu's: {np.ptp(energies):.8f} {width:.8f}")
bands.set(xlabel="quasimomentum $A$", ylabel="$E(A) - E(0)$", title="a Bloch band")
bands.legend()

still, slow = twisted("cos(2*x)", 3, np.pi / 2, [0, 1e-3])
density = np.abs(still.evaluate(np.linspace(0, np.pi, 200, endpoint=False))) ** 2
leggett = 1 / (density.mean() * (1 / density).mean())
print(f"the superfluid fraction, and Leggett's: {-velocity(slow) / 1e-3:.5f} {leggett:.5f}")

twists = np.linspace(0.05, 0.95, 10)
flow = [velocity(each) for each in twisted("4*exp(-8*x^2)", 10, np.pi, twists)]
print(f"the current through the link at A = 0.25 and 0.75: {flow[2]:.6f} {flow[7]:.6f}")
currents.plot(twists, flow, "o")
currents.set(xlabel="flux $A$", ylabel="mean velocity", title="a ring with a weak link")
figure.savefig("twist.png", dpi=150)
