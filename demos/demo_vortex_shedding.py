"""A laser beam is drawn through a flat condensate, and sheds a pair of vortices.

    i dpsi/dt = -1/2 Lap psi + (r^2/2 + V(x - v t, y)) psi + kappa |psi|^2 psi

The run keeps the mirror in y. The energy that the gas gains must be the work of the beam, the
integral over time of n dV/dt.

Run: python demos/demo_vortex_shedding.py (about 10 s). It writes vortex_shedding.png.
"""

import numpy as np
from scipy.integrate import simpson

import bec_dolfinx as bec

HEIGHT, WAIST, SPEED, START = 20.0, 0.7, 1.6, -2.5
beam = f"{HEIGHT}*exp(-((x - ({START}) - {SPEED}*t)^2 + y^2) / {WAIST}^2)"
model = bec.Model(gamma=(1, 1), kappa=500, potential=beam)
snapshots = list(bec.evolve(model, time=3, samples=41, tol=1e-3))
print(snapshots[-1])
bec.plot(snapshots, "vortex_shedding.png")

line = np.linspace(-4, 4, 200)
x, y = np.meshgrid(line, line, indexing="ij")
powers = []
for each in snapshots:
    density = (
        np.abs(each.evaluate(np.column_stack([x.ravel() + START + SPEED * each.time, y.ravel()])))
        ** 2
    )
    rate = 2 * SPEED * x / WAIST**2 * HEIGHT * np.exp(-(x**2 + y**2) / WAIST**2)
    powers.append(density @ rate.ravel() * (line[1] - line[0]) ** 2)
work = simpson(powers, x=[each.time for each in snapshots])
print(f"energy gained and work done: {snapshots[-1].energy - snapshots[0].energy:.4f}, {work:.4f}")

# A vortex is a square of the lattice around which the phase turns once.
psi = snapshots[-1].evaluate(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
corners = [psi[:-1, :-1], psi[1:, :-1], psi[1:, 1:], psi[:-1, 1:]]
turns = sum(np.angle(corners[(k + 1) % 4] / corners[k]) for k in range(4)) / (2 * np.pi)
charges = turns.round()[np.hypot(x, y)[1:, 1:] < 4]
print(f"vortices and antivortices: {(charges > 0).sum()}, {(charges < 0).sum()}")
