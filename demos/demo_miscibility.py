"""Two components in a flat trap stop mixing as the repulsion between them grows.

    e = K11/2 n1^2 + K12 n1 n2 + K22/2 n2^2,    K11 = K22 = 200

A uniform gas separates at K12 = 200. In a trap it takes a little more, since a boundary costs
kinetic energy. The mixed state is that of one component with kappa = (K11 + K12) / 2.

Run: python demos/demo_miscibility.py (about 10 s). It writes miscibility.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import bec_dolfinx as bec

BETWEEN = [160, 180, 200, 210, 220, 230, 245, 260, 300]
DRAWN = [180, 230, 300]

model = bec.Model(gamma=(1, 1), couplings=(200, 160, 200))
states = dict(zip(BETWEEN, bec.sweep(model, "coupling_12", BETWEEN), strict=True))
for between, state in states.items():
    mixed = bec.solve(bec.Model(gamma=(1, 1), kappa=(200 + between) / 2))
    gain = mixed.energy - state.energy
    print(f"K12 = {between}: energy {state.energy:.6f}, under the mixed state's by {gain:.1e}")

figure, panels = plt.subplots(1, 4, figsize=(13, 3.3), layout="constrained")
apart = [np.linalg.norm(np.subtract(*(c.centre for c in s.components))) for s in states.values()]
panels[0].plot(BETWEEN, apart, "k.-")
panels[0].set(xlabel="$K_{12}$", ylabel="distance between the centres")
line = np.linspace(-5, 5, 401)
for axes, between in zip(panels[1:], DRAWN, strict=True):
    densities = states[between].evaluate(np.column_stack([line, 0 * line])) ** 2
    axes.plot(line, densities[0], color="#0072B2", label="component 1")
    axes.plot(line, densities[1], "--", color="#E69F00", label="component 2")
    title = f"$K_{{12}}$ = {between}: {states[between].arrangement}"
    axes.set(xlabel="$x$", ylabel="density at $y = 0$", ylim=(0, 0.05), title=title)
panels[1].legend(frameon=False)
figure.savefig("miscibility.png", dpi=130)
