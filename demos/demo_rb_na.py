"""Rubidium and sodium in one optical trap, under gravity, in laboratory units.

The heavier atoms are held at lower frequencies, so they sag further: g / omega_z^2 each, if they
were alone. The two repel each other strongly enough not to mix. That force is mutual, so the sags
of the two clouds still balance their weights exactly, which the script checks.

Wang, Li, Xiong and Wang made this mixture (J. Phys. B 49, 015302, 2016). The trap, the atom
numbers and the 73 a0 between the species are examples of the right size.

Run: python demos/demo_rb_na.py (about 10 s). It writes rb_na.png.
"""

import math

import bec_dolfinx as bec

model = bec.Model.from_lab(
    components=[
        {"species": "Rb87", "atoms": 4e4, "trap": "70 70 190 Hz"},
        {"species": "Na23", "atoms": 6e4, "trap": "80 80 215 Hz"},
    ],
    scattering_lengths="100.4 73 54.54 a0",
    gravity=True,
)
state = bec.solve(model, tol=1e-5)
print(f"arrangement: {state.arrangement}")

weight = spring = 0.0
for each in state.lab["components"]:
    omega, height = math.tau * each["trap_hz"][2], each["centre_m"][2]
    alone = -9.80665 / omega**2
    heights = f"height {height * 1e6:.3f} um, alone {alone * 1e6:.3f} um"
    print(f"{each['species']}: mu {each['mu_hz']:.1f} Hz, {heights}")
    weight += each["atoms"] * each["mass_kg"] * 9.80665
    spring -= each["atoms"] * each["mass_kg"] * omega**2 * height
print(f"the trap's force over the weight: {spring / weight:.7f}")

bec.plot(state, "rb_na.png")
