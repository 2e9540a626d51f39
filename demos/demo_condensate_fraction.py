"""The condensate's fraction against the temperature, beside that of an ideal gas.

An ideal gas has 1 - (T / T0)^3. Repulsion and the gas's finite size both lower the transition, by
1.33 (a / L) N^(1/6) and 0.73 N^(-1/3) at first order (Giorgini, Pitaevskii and Stringari, 1996).

Run: python demos/demo_condensate_fraction.py (about 5 s). It writes condensate_fraction.png.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import zeta

import bec_dolfinx as bec

ATOMS = 2e5
model = bec.Model.from_lab(species="Rb87", atoms=ATOMS, trap="60 60 60 Hz")
ideal = model.lab.energy_unit_nk * (ATOMS / zeta(3)) ** (1 / 3)

shift = bec.critical(model, over="temperature", tol=1e-4).value / ideal - 1
first_order = -1.326 * model.lab.scattering_length_m / model.lab.length_unit_m * ATOMS ** (1 / 6)
first_order -= 0.7275 * ATOMS ** (-1 / 3)
print(f"the shift of the transition, and its first order: {shift:.4f} {first_order:.4f}")

parts = np.linspace(0, 1.1, 23)
states = bec.sweep(model, "temperature", [f"{part * ideal}nK" for part in parts], tol=1e-4)
figure = Figure(figsize=(5, 3.6), layout="constrained")
axes, fine = figure.subplots(), np.linspace(0, 1.1, 221)
axes.plot(fine, np.maximum(1 - fine**3, 0), "--", label="ideal gas")
axes.plot(parts, [each.condensate_fraction for each in states], "o", label="Hartree-Fock")
axes.axvline(1 + shift, color="0.7", linewidth=0.8)
axes.set(xlabel=f"$T$ / {ideal:.1f} nK", ylabel="condensate fraction")
axes.legend()
figure.savefig("condensate_fraction.png", dpi=150)
