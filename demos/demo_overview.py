"""The README's picture: six condensates, each from a few words of physics and a tolerance.

Two clouds that start a distance d apart and fly for a time t have fringes 2 pi t / d apart.

Run: python demos/demo_overview.py (about 25 s). It writes readme.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import find_peaks

import bec_dolfinx as bec

TOL, APART, FLIGHT = 1e-3, 12, 4
figure, panels = plt.subplots(2, 3, figsize=(9, 4.6), layout="constrained")
places = iter(panels.flat)


def grid(half_width):
    x = np.linspace(-half_width, half_width, 360)
    return x, 2 / 3 * x[::2]


def density(gas, half_width):
    """Each component's density in the plane z = 0."""
    x, y = np.meshgrid(*grid(half_width))
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])[:, : gas.model.dim]
    return np.abs(gas.evaluate(points)).reshape(-1, *x.shape) ** 2


def draw(title, values):
    axes = next(places)
    if len(values) == 2:
        values = np.einsum("jyx,jc->yxc", values / values.max(), [[1, 0.5, 0], [0, 0.5, 1]])
    axes.imshow(values.squeeze(), cmap="magma", origin="lower", aspect=4 / 3)
    axes.set_title(title)
    axes.set_axis_off()


warm = bec.Model.from_lab(species="Rb87", atoms=1e5, trap="40 80 80 Hz", temperature="120nK")
state = bec.solve(warm, tol=TOL)
cloud = state.thermal.density(*grid(13), [0.0])[:, :, 0].T
draw("A condensate in its thermal cloud", np.sqrt(density(state, 13) + cloud))

state = bec.solve(bec.Model((1, 1), 500, rotation=0.7), tol=TOL)
draw("A lattice of vortices", density(state, 9))

dysprosium = {"scattering_length": "92a0", "dipolar": "auto", "lhy": "auto"}
model = bec.Model.from_lab(species="Dy162", atoms=3.5e4, trap="18.5 53 81 Hz", **dysprosium)
draw("A dipolar supersolid", np.sqrt(density(bec.solve(model, tol=TOL), 6)))

state = bec.solve(bec.Model((1, 1.3), couplings=(200, 260, 190)), tol=TOL)
draw("Two components that separate", density(state, 5.5))

model = bec.Model((1, 1.3), couplings=(100, 60, 100), spin_orbit="-8*px*Fz", rabi=10)
draw("Stripes from spin-orbit coupling", density(bec.solve(model, tol=TOL), 5).sum(axis=0)[None])

wells = bec.Model(dim=2, kappa=0, potential=f"2*(abs(x)-{APART / 2})^2 + y^2/8")
*_, flown = bec.evolve(wells, release=True, time=FLIGHT, samples=1, tol=TOL)
fringes = density(flown, 14)
draw("Two clouds that meet in flight", fringes)

peaks = grid(14)[0][find_peaks(fringes[0, 90], height=fringes.max() / 2)[0]]
print(f"fringes apart: {np.diff(peaks).mean():.2f}, far away {2 * np.pi * FLIGHT / APART:.2f}")
figure.savefig("readme.png", dpi=100)
