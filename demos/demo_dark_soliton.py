"""A notch in the density and a step in the phase make a dark soliton, which swings in the trap.

    i dpsi/dt = -1/2 psi'' + x^2/2 psi + kappa |psi|^2 psi

A thin barrier cuts the notch, and is switched off as the phase is imprinted. In a large condensate
the soliton then swings at the trap's frequency over root 2 (Busch and Anglin, 2000).

Run: python demos/demo_dark_soliton.py (about 10 s). It writes dark_soliton.png.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import bec_dolfinx as bec

model = bec.Model(gamma=1, kappa=100, potential="30*exp(-(x/0.22)^2)*(t<=0)")
x = np.linspace(-7, 7, 701)
times, densities = [], []
for snapshot in bec.evolve(model, imprint="1.2*tanh(x/0.25)", time=10, samples=101, tol=1e-2):
    times.append(snapshot.time)
    densities.append(np.abs(snapshot.evaluate(x)) ** 2)
print(snapshot)

# The soliton is the deepest dip in the inner part of the cloud.
inner = np.abs(x) < 3.5
places = x[inner][(np.array(densities) / np.median(densities, axis=0))[:, inner].argmin(axis=1)]


def swing(t, amplitude, frequency, phase):
    return amplitude * np.sin(frequency * np.asarray(t) + phase)


fitted = curve_fit(swing, times[10:], places[10:], (places[22], 0.7, 0))[0]
print(f"the soliton's frequency: {fitted[1]:.3f}, in a large condensate {2**-0.5:.3f}")

figure = Figure(figsize=(7, 3.6), layout="constrained")
axes = figure.add_subplot(xlabel="$t$", ylabel="$x$")
image = axes.pcolormesh(times, x, np.transpose(densities), cmap="magma", rasterized=True)
axes.plot(times, swing(times, *fitted), "w--", linewidth=0.8)
figure.colorbar(image, label="density")
figure.savefig("dark_soliton.png", dpi=150)
