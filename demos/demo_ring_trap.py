"""A flat ring with hard walls at the radii 3 and 6, on a gmsh mesh, level and then tilted.

    mu phi = -1/2 Lap phi + slope x phi + kappa phi^3,    phi = 0 on the walls

Run: python demos/demo_ring_trap.py (about 5 s). It writes ring_trap.png.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import j0, y0

import bec_dolfinx as bec

MESH = Path(__file__).resolve().parent.parent / "meshes" / "ring.msh"

# The ideal gas has mu = k^2 / 2, with the least k at which a Bessel function fits both walls.
ideal = bec.ground_state(bec.Model(kappa=0), mesh=MESH, tol=1e-4)
exact = brentq(lambda k: j0(3 * k) * y0(6 * k) - j0(6 * k) * y0(3 * k), 0.5, 1.5) ** 2 / 2
print(f"mu of the ideal gas: {ideal.mu:.8f}, exact {exact:.8f}, error {ideal.mu - exact:.1e}")

tilted = bec.ground_state(bec.Model(kappa=100, potential="0.2*x"), mesh=MESH, tol=1e-4)
print(f"mu in the tilted ring: {bec.with_error(tilted.mu, tilted.error.mu)}")
print(f"its centre of mass along x: {tilted.centre[0]:.4f}")

figure, panels = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
r, angle = np.meshgrid(np.linspace(3, 6, 40), np.linspace(0, 2 * np.pi, 120))
x, y = r * np.cos(angle), r * np.sin(angle)
titles = ("Ideal gas", r"$\kappa = 100$, $V = 0.2\,x$")
for axes, state, title in zip(panels, (ideal, tilted), titles, strict=True):
    density = state.evaluate(np.column_stack([x.ravel(), y.ravel()])) ** 2
    image = axes.pcolormesh(x, y, density.reshape(x.shape), cmap="magma", shading="gouraud")
    figure.colorbar(image, label=r"density $\phi^2$")
    axes.set(xlabel="$x$", ylabel="$y$", aspect="equal", title=title)
figure.savefig("ring_trap.png", dpi=130)
