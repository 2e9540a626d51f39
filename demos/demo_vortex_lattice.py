"""A fast rotating gas in 2d, whose vortices make a triangular lattice.

    mu psi = -1/2 Lap psi + r^2/2 psi + kappa |psi|^2 psi - Omega L_z psi

The gas turns almost as a rigid body, so its vortices have nearly Feynman's density, Omega / pi.
The cloud's fall toward its edge lowers that by a few percent.

Run: python demos/demo_vortex_lattice.py (about 30 s). It writes vortex_lattice.png.
"""

import numpy as np

import bec_dolfinx as bec

model = bec.Model(gamma=(1, 1), kappa=1000, rotation=0.92)
state = bec.solve(model, tol=1e-4)
print(state)
bec.plot(state, "vortex_lattice.png")

places = np.array([vortex.position for vortex in state.vortices]) @ [1, 1j]
# They come from the centre outward. Each of the first seven has six neighbours.
spacing = np.sort(np.abs(places[:7, None] - places))[:, 1:7].mean()
density, feynman = 2 / (np.sqrt(3) * spacing**2), model.rotation / np.pi
print(f"vortices in all: {len(places)}")
print(f"their density in the middle: {density:.4f}, Feynman's {feynman:.4f}")
