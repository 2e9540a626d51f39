"""A term of your own: three-body forces, which hold a 1d gas together without a trap.

    e = kappa/2 n^2 + g3/3 n^3,    kappa < 0

The soliton is known exactly: with s = sqrt(2 g3 / 3), mu = -kappa^2 tanh(s)^2 / (8 s^2).

Run: python demos/demo_own_term.py (about 2 s).
"""

import math

import bec_dolfinx as bec


def three_body(at, g3=1.0):
    return g3 / 3 * at.density**3


model = bec.Model(dim=1, kappa=-2, terms=[three_body])
for state in bec.sweep(model, "g3", [0.1, 1, 10]):
    g3 = state.model.parameters["g3"]
    exact = -(math.tanh(math.sqrt(2 * g3 / 3)) ** 2) * 3 / (4 * g3)
    print(f"g3 = {g3:g}: mu {state.mu:.9f} +- {state.error.mu:.0e}, error {state.mu - exact:.0e}")
