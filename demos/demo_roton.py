"""The roton of dysprosium in an endless tube goes soft as the scattering length is lowered.

The tube has 2500 atoms for each micrometre, and its cell holds one wavelength of the roton. W. K.
Wong's solver (kuchris/spinodal-freezeout-dipolar-supersolid) puts the instability at 92.32 a0.

Run: python demos/demo_roton.py (about 20 s). It writes roton.png.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.constants import physical_constants

import bec_dolfinx as bec

BOHR_NM = 1e9 * physical_constants["Bohr radius"][0]
TUBE = {"box": "1.415um", "periodic": "z", "tol": 1e-3}


def dysprosium(length):
    return bec.Model.from_lab(
        mass="164u",
        atoms=7075,
        trap="150 150 0 Hz",
        scattering_length=f"{length}a0",
        dipolar="130.8a0",
        polarisation=(0, 1, 0),
        lhy="auto",
    )


limit = bec.critical(dysprosium(95), over="scattering_length", **TUBE)
soft = limit.value / BOHR_NM
print(f"the roton goes soft at: {bec.with_error(soft, limit.errors['value'] / BOHR_NM)} a0")

lengths = soft + np.array([0.3, 1.0, 2.5])
spectra = [bec.modes(dysprosium(length), count=1, starts=1, **TUBE) for length in lengths]
hertz = [each.omega[0] * each.state.lab["energy_unit_hz"] for each in spectra]
root = np.polynomial.Polynomial.fit(np.square(hertz), lengths, 2)(0)
print(f"its frequency extrapolates to 0 at: {root:.2f} a0")

figure = Figure(figsize=(5, 3.6), layout="constrained")
axes = figure.subplots()
axes.plot([soft, *lengths], [0, *hertz], "o:")
axes.set(xlabel="scattering length ($a_0$)", ylabel="the roton's frequency (Hz)")
figure.savefig("roton.png", dpi=150)
