"""A persistent current in a thin ring loses one quantum as a weak link is raised and lowered.

    (i - G) dpsi/dt = (-1/2 d^2/dx^2 + V(x, t) + kappa |psi|^2 - mu) psi

Once the flow through the link is too fast, the density there falls to 0, and the phase slips by
2 pi. The damping then takes away the soliton and the sound that this made. What is left is an even
flow of winding M, whose energy is known exactly: kappa / (2 L) + (2 pi M / L)^2 / 2.

Run: python demos/demo_phase_slip.py (about 5 s). It writes phase_slip.png.
"""

import numpy as np
from matplotlib.figure import Figure

import bec_dolfinx as bec

LENGTH, WINDING = 32, 2  # with kappa = L, the density and the speed of sound are 1

model = bec.Model(dim=1, kappa=LENGTH, potential="0.85*sin(pi*t/60)^2*(t<60)*exp(-x^2/4)")
ring = {"box": LENGTH / 2, "periodic": True, "imprint": f"2*pi*{WINDING}*x/{LENGTH}"}
run = list(bec.evolve(model, time=120, samples=81, damping=0.15, tol=1e-3, **ring))

x, times = np.linspace(-LENGTH / 2, LENGTH / 2, 640, endpoint=False), [each.time for each in run]
psi = np.array([each.evaluate(x) for each in run])
windings = np.rint(np.angle(np.roll(psi, -1, axis=1) / psi).sum(axis=1) / (2 * np.pi))
print(f"the winding at the start and at the end: {windings[0]:.0f} and {windings[-1]:.0f}")
print(f"the energy at the end: {bec.with_error(run[-1].energy, run[-1].error.energy)}")
print(f"that of an even flow: {(1 + (2 * np.pi * windings[-1] / LENGTH) ** 2) / 2:.6f}")

figure = Figure(figsize=(7, 4.6), layout="constrained")
above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
image = above.pcolormesh(times, x, LENGTH * np.abs(psi.T) ** 2, cmap="magma", rasterized=True)
above.set(ylabel="$x$")
figure.colorbar(image, label="density")
below.step(times, windings, where="post")
below.set(xlabel="$t$", ylabel="winding", yticks=range(WINDING + 1))
figure.savefig("phase_slip.png", dpi=150)
