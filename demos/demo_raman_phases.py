"""Two components that Raman beams couple: stripes, a plane wave, and a single minimum.

In the plane wave of a uniform gas the mean of sigma_z is sqrt(1 - (W / (2 k^2 - 4 G))^2), with
G = (K11 - K12) n / 4 (Li, Pitaevskii and Stringari, 2012). A trap's mean density gives nearly that.

Run: python demos/demo_raman_phases.py (about 10 s). It writes raman_phases.png.
"""

import numpy as np
from matplotlib.figure import Figure

import bec_dolfinx as bec

K, OWN, BETWEEN = 3, 100, 90
x = np.linspace(-7, 7, 1401)
figure = Figure(figsize=(10, 3), layout="constrained")
for axes, rabi in zip(figure.subplots(1, 3, sharey=True), (5, 12, 22), strict=True):
    coupling = {"spin_orbit": f"-{2 * K}*px*Fz", "rabi": rabi}
    state = bec.solve(bec.Model(1, couplings=(OWN, BETWEEN, OWN), **coupling), tol=1e-5)
    first, second = np.abs(state.evaluate(x)) ** 2
    for density, label in ((first + second, "total"), (first, "up"), (second, "down")):
        axes.plot(x, density, linewidth=1, label=label)
    axes.set(xlabel="$x$", title=f"$W$ = {rabi}: {state.phase}")
    print(f"at W = {rabi}: {state.phase}")
    if state.phase == "plane wave":
        mean = np.trapezoid((first + second) ** 2, x)
        uniform = np.sqrt(1 - (rabi / (2 * K**2 - (OWN - BETWEEN) * mean)) ** 2)
        print(f"sigma_z, and a uniform gas's: {abs(2 * state.magnetisation):.4f} {uniform:.4f}")
figure.axes[0].set_ylabel("density")
axes.legend()
figure.savefig("raman_phases.png", dpi=150)
