"""The phases of a trapped gas of spin 1, against q and the magnetisation M.

With c1 < 0, as in rubidium, and M = 0, the polar phase begins under q = 2 |c1| n, for the peak
density n. With c1 > 0, as in sodium, m = 0 appears near q = c1 n (1 - sqrt(1 - M^2)). Both are
exact in a uniform gas, which is checked first.

Run: python demos/demo_spin_phases.py (about 25 s). It writes spin_phases.png.
"""

import numpy as np
from matplotlib.figure import Figure

import bec_dolfinx as bec

for c1, held, exact in ((-4, 0, 0.8), (4, 0.6, 0.08)):
    ring = bec.Model(0, 100, spin=1, spin_couplings=c1, magnetisation=held, quadratic_zeeman=0.3)
    found = bec.critical(ring, over="quadratic_zeeman", box=5, periodic=True, tol=1e-5)
    print(f"the uniform gas's boundary at c1 = {c1}, and the exact one: {found.value:.5f} {exact}")

figure = Figure(figsize=(9, 3.8), layout="constrained")
for axes, c1, most in zip(figure.subplots(1, 2), (-4, 4), (1.5, 0.5), strict=True):
    points = {}
    for q in most * np.linspace(-0.25, 1, 9):
        for held in (0, 0.2, 0.4, 0.6, 0.8):
            model = bec.Model(
                1, 100, spin=1, spin_couplings=c1, magnetisation=held, quadratic_zeeman=q
            )
            points.setdefault(bec.solve(model, tol=1e-5).phase, []).append((q, held))
    for phase, places in sorted(points.items()):
        axes.plot(*np.transpose(places), "s", markersize=11, label=phase)
    axes.set(xlabel="$q$", ylabel="magnetisation", title=f"$c_0$ = 100, $c_1$ = {c1}")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize="small")
    print(f"the phases at c1 = {c1}: {', '.join(sorted(points))}")
figure.savefig("spin_phases.png", dpi=150)
