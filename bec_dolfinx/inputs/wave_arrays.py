"""Which of a file's arrays make up a wave function, as their names tell."""

import re
from itertools import product

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.array_file import Stored
from bec_dolfinx.inputs.grid_values import Recipe, named_arrays

_USUAL = "psi|phi|wave_?function|wf"
_DENSITY = r"n|rho|(.*_)?dens(ity)?(_cm\d)?"
_PHASE = r"(psi_?)?(phase|theta|arg|angle)(_?psi|_rad)?"
# The names of a real part and of its imaginary part, which stand before a name or after it.
_PARTS = {
    "R": "I",
    "real": "imag",
    "Real": "Imag",
    "REAL": "IMAG",
    "RE": "IM",
    "re": "im",
    "Re": "Im",
    "_r": "_i",
}


def wave_recipes(arrays: Stored, name: str) -> list[Recipe]:
    """For each component, how its wave function is made. `name` is the user's choice, or empty."""
    found = _with_parts_joined(arrays)
    chosen = name and next((stem for stem, own in found.items() if own.names[0] == name), name)
    names = named_arrays(arrays, list(found), chosen, (_USUAL, _DENSITY), _PHASE)
    return [_with_phase(arrays, each, found[each]) for each in names]


def _with_parts_joined(arrays: Stored) -> dict[str, Recipe]:
    found = {name: Recipe((name,), np.asarray) for name in arrays}
    for name, (real, imaginary) in product(arrays, _PARTS.items()):
        for stem, other in (
            (name.removesuffix(real), name.removesuffix(real) + imaginary),
            (name.removeprefix(f"{real}_"), name.replace(real, imaginary, 1)),
            (f"{name}_", f"{name}_{imaginary.lstrip('_')}"),
        ):
            if name != stem and name != other and found.keys() >= {name, other}:
                del found[name], found[other]
                found[stem.rstrip("_")] = Recipe((name, other), lambda a, b: a + 1j * b)
    return found


def _with_phase(arrays: Stored, stem: str, recipe: Recipe) -> Recipe:
    """An amplitude or a density with the phase that is stored beside it, if one is."""
    if len(recipe.names) > 1:
        return recipe
    if re.search("(^|_)(re|im|real|imag)(_|$)", stem, re.I):
        raise InputError(f"{stem} is one part of a complex field: give both, or name it psi")
    group, own, number = re.split(r"([^/]*?)(_\d)?$", stem, maxsplit=1)[:3]

    def beside(pattern: str) -> tuple[str, ...]:
        whole = f"{re.escape(group)}({pattern}){number or ''}"
        same = (name for name, each in arrays.items() if each.shape == arrays[stem].shape)
        return tuple(name for name in same if name != stem and re.fullmatch(whole, name, re.I))[:1]

    if re.fullmatch(_DENSITY, own, re.I):
        return Recipe((stem, *beside(f"{_PHASE}|phi")), _of_density)
    if own.lower() == "phi" and (density := beside(_DENSITY)) and not beside(_PHASE):
        return Recipe((stem, *density), _amplitude_or_phase)
    return Recipe((stem, *beside(_PHASE)), _of_amplitude)


def _of_density(density: np.ndarray, phase: np.ndarray | float = 0.0) -> np.ndarray:
    if np.iscomplexobj(density) or density.min() < -1e-6 * density.max():
        raise InputError("the density is negative or complex: name a wave function psi")
    return np.asarray(np.sqrt(density.clip(0)) * np.exp(1j * phase))


def _of_amplitude(psi: np.ndarray, phase: np.ndarray | None = None) -> np.ndarray:
    return psi if phase is None or np.iscomplexobj(psi) else np.abs(psi) * np.exp(1j * phase)


def _amplitude_or_phase(phi: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Both are called phi, but only the amplitude's square is the density."""
    same = np.allclose(
        phi**2 * density.max(), density * (phi**2).max(), 1e-3, 1e-3 * (density * phi**2).real.max()
    )
    return phi if np.iscomplexobj(phi) or (same and phi.any()) else _of_density(density, phi)
