"""Seeded random tilted rings and deformed shells, with their states from plane waves.

Nothing here imports bec_dolfinx, or uses its results.
"""

import numpy as np
from laboratory_traps import Problem, ground_state, spread

KINDS = ("ring", "shell", "ring in 2d", "elliptic ring", "sagging shell", "ring with a barrier")
# In oscillator lengths across the ring: the room beyond its radius, and the plane waves' spacing.
ROOM, SPACING = 7.0, 0.5


def ring_problem(seed: int) -> Problem:
    """Any radius from 9 to 15 oscillator lengths, stretched, rippled, moved and tilted."""
    rng = np.random.default_rng([8, seed])
    kind, length = KINDS[seed % len(KINDS)], spread(rng, 0.2, 2)
    dim, shell = 2 if kind in ("ring in 2d", "ring with a barrier") else 3, "shell" in kind
    radius = spread(rng, 9, 11 if shell else 15)

    def some(size: float, chance: float, count: int = dim) -> np.ndarray:
        return np.round(rng.uniform(-size, size, count) * (rng.uniform(size=count) < chance), 4)

    stretch = 1 + some(0.2, kind != "ring")
    centre, slope = some(2, 0.3), some(0.1 if kind == "sagging shell" else 0.04, 0.6)
    ripple, lean = some(1, 0.5, 2) * [0.5, 0.04]
    barrier = spread(rng, 1, 10) * (kind == "ring with a barrier")
    # About what makes the mean field from a third to three times the oscillator's quantum.
    kappa = float(f"{spread(rng, 0.3, 3) * radius ** (1 + shell) * (15 if dim == 2 else 30):.4g}")

    def potential(*r):
        x, y, z = [(q / length - c) / s for q, c, s in zip(r, centre, stretch, strict=True)] + [
            0
        ] * (3 - dim)
        across = np.sqrt(x**2 + y**2 + shell * z**2) - radius - ripple * np.sin(3 * x / radius)
        height = 0 if shell else (z - lean * x) ** 2 * (dim == 3)
        hump = barrier * np.exp(-((x - radius) ** 2) / 20 - y**2 / 2)
        tilt = sum(a * q for a, q in zip(slope, (x, y, z), strict=False))
        return ((across**2 + height) / 2 + hump + tilt) / length**2

    x, y, z = [
        f"(({q}/{length}-({c}))/{s})" for q, c, s in zip("xyz", centre, stretch, strict=False)
    ] + ["0"] * (3 - dim)
    text = f"(sqrt({x}^2+{y}^2+{z if shell else 0}^2)-{radius}-({ripple})*sin(3*{x}/{radius}))^2/2"
    text += f"+({z}-({lean})*{x})^2/2" * (dim == 3 and not shell)
    text += f"+{barrier}*exp(-({x}-{radius})^2/20-{y}^2/2)" * bool(barrier)
    text += "".join(f"+({a})*{q}" for a, q in zip(slope, (x, y, z), strict=False) if a)
    reach = [radius + ROOM] * 2 + [radius + ROOM if shell else ROOM]
    box, steps = (
        length * stretch * reach[:dim],
        length * stretch * SPACING * (1 if dim == 3 else 0.6),
    )
    model = {"potential": f"({text})/{length}^2", "dim": dim, "kappa": kappa * length ** (dim - 2)}

    def references() -> list[dict]:
        def start(*r):
            return np.exp(-np.maximum(potential(*r) * length**2 - 1, 0))

        return [ground_state(box, steps, potential, model["kappa"], start, length * centre)]

    return Problem(kind, model, spread(rng, 1e-8, 1e-3), references, binds_size=False)
