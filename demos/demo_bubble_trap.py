"""A bubble between hard spheres of the radii 4 and 5, and how gravity drains its top.

    mu phi = -1/2 Lap phi + g z phi + kappa phi^3,    phi = 0 on the walls

The trap is symmetric about z, so a mesh of its (r, z) section is enough.

Run: python demos/demo_bubble_trap.py (about 8 s). It writes bubble_trap.png.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bec_dolfinx as bec

MESH = Path(__file__).resolve().parent.parent / "meshes" / "shell_section.msh"

# The ideal gas is sin(pi (r - 4)) / r.
ideal = bec.ground_state(bec.Model(kappa=0, dim=3), mesh=MESH, tol=1e-4)
exact = np.pi**2 / 2
print(f"mu of the ideal gas: {ideal.mu:.8f}, exact {exact:.8f}, error {ideal.mu - exact:.1e}")

figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
r, angle = np.meshgrid(np.linspace(4, 5, 25), np.linspace(0, 2 * np.pi, 160))
x, z = r * np.sin(angle), r * np.cos(angle)
points = np.column_stack([x.ravel(), 0 * x.ravel(), z.ravel()])
# One scale for all three panels.
colours = {"cmap": "magma", "vmin": 0, "vmax": 0.02, "shading": "gouraud"}
for axes, g in zip(panels, (0, 0.3, 1.2), strict=True):
    model = bec.Model(kappa=500, potential=f"{g}*z", dim=3)
    state = bec.ground_state(model, mesh=MESH, tol=1e-4)
    mu = bec.with_error(state.mu, state.error.mu)
    print(f"mu at g = {g}: {mu}, mean z {state.centre[2]:z.3f}")
    image = axes.pcolormesh(x, z, state.evaluate(points).reshape(x.shape) ** 2, **colours)
    axes.set(xlabel="$x$", aspect="equal", title=rf"$\kappa = 500$, $g = {g}$")
panels[0].set_ylabel("$z$")
figure.colorbar(image, ax=panels, label=r"density $\phi^2$ at $y = 0$")
figure.savefig("bubble_trap.png", dpi=130)
