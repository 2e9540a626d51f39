"""A cigar of sodium falls out of its trap, and its aspect ratio inverts.

    i dpsi/dt = -1/2 Lap psi + kappa |psi|^2 psi

Without its kinetic energy the cloud would keep its shape, and each radius would grow by a factor
b_i with b_i'' = omega_i^2 / (b_i b_x b_y b_z) (Castin and Dum, 1996).

Run: python demos/demo_time_of_flight.py (about 10 s). It writes time_of_flight.png.
"""

import numpy as np
from scipy.integrate import solve_ivp

import bec_dolfinx as bec

model = bec.Model.from_lab(species="Na23", atoms=1e6, trap="250 250 20 Hz")
snapshots = list(bec.evolve(model, release=True, time="40ms", tol=1e-3))
print(snapshots[-1])

omega = np.array(model.lab.omega)
times = np.array([each.lab["time_s"] for each in snapshots])
scaling = solve_ivp(
    lambda t, y: [*y[3:], *(omega**2 / y[:3] / np.prod(y[:3]))],
    (0, times[-1]),
    [1, 1, 1, 0, 0, 0],
    t_eval=times,
    rtol=1e-8,
).y
expected = omega[2] / omega[0] * scaling[0] / scaling[2]
ratios = [each.rms[0] / each.rms[2] for each in snapshots]
print(f"aspect ratio at first and at last: {ratios[0]:.4f}, {ratios[-1]:.4f}")
print(f"Castin and Dum's: {expected[0]:.4f}, {expected[-1]:.4f}")

if figure := bec.plot(snapshots):
    (axes,) = (each for each in figure.axes if each.get_ylabel().startswith("aspect"))
    axes.lines[0].set_label("computed")
    axes.plot(1e3 * times, expected, "k--", linewidth=1, label="Castin and Dum")
    axes.legend(frameon=False)
    figure.savefig("time_of_flight.png", dpi=110)
