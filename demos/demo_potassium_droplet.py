"""The fewest atoms that bind into a droplet of two spin states of potassium-39.

Near 56.5 G the attraction between the states just outweighs the repulsion within them, and quantum
fluctuations stop the collapse (Cabrera et al. and Semeghini et al., 2018). Petrov (2015) locks the
two densities in the ratio sqrt(a_22 / a_11), and finds that a droplet needs 18.65 of his units of
atoms. Here each component has its own shape.

Run: python demos/demo_potassium_droplet.py (about 15 s). It writes potassium_droplet.png.
"""

import numpy as np
from matplotlib.figure import Figure

import bec_dolfinx as bec

A11, A22 = 69.5, 34.4  # in Bohr radii
FRACTIONS = np.sqrt([A22, A11]) / np.sqrt([A22, A11]).sum()


def potassium(excess, **more):
    """The mixture whose a_12 + sqrt(a_11 a_22) is `excess`."""
    lengths = f"{A11} {excess - np.sqrt(A11 * A22)} {A22} a0"
    return bec.Model.from_lab(species="K39", scattering_lengths=lengths, lhy="auto", **more)


def petrov(excess):
    """His critical number. The unit of length drops out."""
    kappa = 8 * np.pi * FRACTIONS.prod() * excess
    lhy = 4 / (3 * np.pi**2) * (4 * np.pi * FRACTIONS @ [A11, A22]) ** 2.5
    return 18.65 * (lhy / 2.5) / (-kappa / 3) ** 2.5


excesses = np.array([-2.0, -3.0, -4.5, -6.0])
limits = [bec.critical(potassium(each, fractions=FRACTIONS), tol=1e-4) for each in excesses]
for excess, limit in zip(excesses, limits, strict=True):
    atoms = bec.with_error(limit.atoms_critical, limit.errors["atoms_critical"])
    print(f"at {excess} a0: {limit.atoms_critical / petrov(excess):.4f} of Petrov's, {atoms} atoms")

droplet = bec.solve(potassium(-4.5, atoms=2e5), tol=1e-4)
shed, error = droplet.lab["shed_atoms"][0], droplet.lab["error"]["shed_atoms"][0]
print(f"atoms that an equal mixture of 200,000 sheds: {bec.with_error(shed, error)}")

figure = Figure(figsize=(5, 3.6), layout="constrained")
axes, line = figure.subplots(), np.linspace(-6.5, -1.8)
axes.semilogy(line, petrov(line), label="Petrov")
axes.plot(excesses, [limit.atoms_critical for limit in limits], "o", label="two components")
axes.set(xlabel=r"$a_{12} + \sqrt{a_{11}a_{22}}$ ($a_0$)", ylabel="critical atom number")
axes.legend()
figure.savefig("potassium_droplet.png", dpi=150)
