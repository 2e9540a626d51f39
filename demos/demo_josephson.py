"""A Josephson junction: atoms tunnel between two wells, until their repulsion traps them in one.

    i dpsi/dt = -1/2 psi'' + V psi + kappa |psi|^2 psi

The double well is Razavy's (1980), whose two lowest states are known exactly. They differ in
energy by GAP. All atoms begin in one well, so an ideal gas swings over as cos(GAP t). In the
two-mode model, a gas with more than kappa_c never does (Smerzi, Fantoni, Giovanazzi and Shenoy,
1997).

Run: python demos/demo_josephson.py (about 6 s). It writes josephson.png.
"""

import numpy as np
from matplotlib.figure import Figure

import bec_dolfinx as bec

GAP = 0.1
WELL = f"{GAP}^2/16*(cosh(4*x)-1) - {GAP}*cosh(2*x)"

x = np.linspace(-6, 6, 600)
even, odd = (f(x) * np.exp(-GAP / 4 * np.cosh(2 * x)) for f in (np.cosh, np.sinh))
even, odd = (psi / np.trapezoid(psi**2, x) ** 0.5 for psi in (even, odd))
right = (even + odd) / 2**0.5
fullest = np.trapezoid(np.sign(x) * right**2, x)
kappa_c = GAP / np.trapezoid(even**2 * odd**2, x)

figure = Figure(figsize=(7, 3.6), layout="constrained")
axes = figure.add_subplot(xlabel="$t$", ylabel="imbalance")
for ratio in (0, 0.7, 1.4):
    model = bec.Model(potential=WELL, kappa=ratio * kappa_c)
    options = {
        "time": 1.25 * np.pi / GAP,
        "samples": 21,
        "measure": "imbalance=sign(x)",
        "tol": 1e-2,
    }
    run = list(bec.evolve(model, initial=(x, right), **options))
    times, imbalance = np.transpose([(each.time, each.measured["imbalance"]) for each in run])
    bar = run[-1].error.measured["imbalance"]
    print(f"the least imbalance at {ratio} kappa_c: {bec.with_error(imbalance.min(), bar)}")
    axes.plot(times, imbalance, "o-", markersize=3, label=rf"$\kappa = {ratio}\kappa_c$")
    if not ratio:
        gap = np.abs(imbalance - fullest * np.cos(GAP * times)).max()
        print(f"the ideal gas, off its exact cosine by {gap:.1e} with an error bar of {bar:.1e}")
axes.legend()
figure.savefig("josephson.png", dpi=150)
