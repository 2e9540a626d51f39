"""A droplet of dysprosium that holds itself together, with no trap.

    E = kinetic + contact + dipolar + lhy,    with a = 80 a0 and a_dd = 130.8 a0

Dipoles that lie head to tail attract more than the atoms repel, and quantum fluctuations stop the
collapse. A state is stationary when it is stretched, which gives the virial identity

    2 kinetic + 3 contact + 3 dipolar + 9/2 lhy = 0.

Run: python demos/demo_droplet.py (about 5 s). It writes droplet.png.
"""

import bec_dolfinx as bec

model = bec.Model.from_lab(
    species="Dy164", atoms=5e3, scattering_length="80a0", dipolar="auto", lhy="auto"
)
state = bec.solve(model)
print(state)
bec.plot(state, "droplet.png")

weights = {"kinetic": 2, "interaction": 3, "dipolar": 3, "lhy": 4.5}
virial = sum(weight * state.energies[name] for name, weight in weights.items())
print(f"virial sum over the kinetic energy: {virial / state.energies['kinetic']:.1e}")
print(f"length over width: {state.rms[2] / state.rms[0]:.2f}")
