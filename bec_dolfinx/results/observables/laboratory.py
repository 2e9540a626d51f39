"""A state's results in laboratory units, and warnings where the model no longer holds."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field, Samples, amplitude
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.mixture import pairs
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.results.observables.peaks import peak_density
from bec_dolfinx.results.observables.trap import Bottom, bottoms_of
from bec_dolfinx.results.observables.validity import Validity
from bec_dolfinx.results.quantity import Quantity, as_json, quantities_of
from bec_dolfinx.results.state import State

# The radii are given if the interaction's energy is so many times the kinetic one.
_THOMAS_FERMI = 3.0


def in_laboratory_units(state: State, peak: float, outcome: Outcome) -> State:
    """The state with its `lab`, given its peak density. Collective."""
    model = state.model
    lab = model.lab
    assert lab is not None
    report = lab.inputs()
    for term in model.terms:
        report |= term.in_laboratory(lab)[0]
    report |= _of_mixture(state, peak) if state.components else _of_one_gas(state, peak)
    if model._levels:  # which share their well, and the sound of the whole gas
        report |= lab.inputs() | lab.densities(peak)
        del report["scattering_lengths_m"]
        found = _of_well(state, outcome, 0, bottoms_of(outcome)[0])
        if isinstance(model.kappa, float):
            found += _of_sound(state, 0, peak * (model.kappa + _further_coupling(state)))
        return with_laboratory_values(replace(state, lab=report | as_json(found, report)))
    depths = []
    for c, (j, bottom) in enumerate(zip(model.present, bottoms_of(outcome), strict=True)):
        entry = report["components"][j] if state.components else report
        found = raise_collectively(state._field.comm, partial(_of_well, state, outcome, c, bottom))
        depths += [each for each in found if each.name == "trap_depth"]
        entry |= as_json(found + _of_peak(state, outcome.solution.components[c], j, peak), report)
    if state.components and depths:
        report |= as_json([min(depths, key=lambda each: each.value)], report)
    return with_laboratory_values(replace(state, lab=report))


def _of_well(state: State, outcome: Outcome, index: int, bottom: Bottom) -> list[Quantity]:
    """The numbers of the well of one of the components that have atoms."""
    plan, model, j = outcome.plan, state.model, state.model.present[index]
    mass, part = model.all_masses[j], plan.extent.components[index]
    found = bottom.quantities(mass)
    if plan.extensions and (extension := plan.extensions[index]):
        depth = Quantity("trap_depth", *extension.barrier.depth_with_error, "energy")
        found.append(depth.times(1 / mass))
    elif model.has_potential and state.boundary == "open" and part and part.potential_scan:
        found += [] if plan.problem.complex else bottom.depth(part.potential_scan.far / mass)
    # Thomas and Fermi leave out the kinetic energy, and know only the contact interaction.
    plain = model.cubic and not (model.terms or model.varies or state.components)
    if plain and state.energies["interaction"] > _THOMAS_FERMI * state.energies["kinetic"]:
        found += bottom.radii(state.mu, state.error.mu if state.error else 0.0)
    return found


def _of_peak(state: State, field: Field, j: int, peak: float) -> list[Quantity]:
    """The healing length and the speed of sound, from a component's own stiffness. Collective."""
    model, symmetry = state.model, state._symmetry
    assert model.lab is not None
    own = (model.couplings or (model.kappa,))[pairs(model.components).index((j, j))]
    peak = peak_density(field, symmetry) if state.components else peak
    if model.cubic and isinstance(own, Profile):
        weighted = _WeightedField(field, symmetry, own, 0.5, repulsive=True)
        stiffness = peak_density(cast(Field, weighted), symmetry)
    elif model.cubic:
        stiffness = own * peak
    elif state.components or model.varies or properties_of(model).convolutions:
        return []  # whose sound depends on its direction or its branch
    else:
        stiffness = 2 * float(EquationOfState(model)(np.array([peak]))[2, 0])
    return _of_sound(state, j, stiffness)


def _further_coupling(state: State) -> float:
    """What the collisions among the levels add to kappa, on average."""
    own = sum(state.energies[term.name] for term in state.model.terms if term.levels)
    return float(state.model.kappa * own / (state.energies["interaction"] or np.inf))  # type: ignore[operator]


def _of_sound(state: State, j: int, stiffness: float) -> list[Quantity]:
    model = state.model
    assert model.lab is not None
    if not stiffness > 0:
        return []
    mass, speed = model.all_masses[j], model.lab.length_unit_m / model.lab.time_unit_s
    return [
        Quantity("healing_length", (2 * mass * stiffness) ** -0.5, dimension="length"),
        Quantity("sound_speed_m_s", speed * (stiffness / mass) ** 0.5),
    ]


def with_laboratory_values(state: State) -> State:
    """The state with its results and their errors written into its `lab`, if it has one."""
    if (units := state.model.lab) is None or (lab := state.lab) is None:
        return state
    report, key = state.to_dict(), f"peak_density_cm{units.dim}"
    results = quantities_of(report, "mu", "energy", "rms", "centre", "critical_rotation")
    results += _densities(lab, report, lab[key] / units.density_unit_cm)
    if state.error and state.error.atoms is not None:
        results.append(Quantity("atoms", units.atoms, state.error.atoms))
    for shed in quantities_of(report, "shed"):
        results.append(replace(shed.times(units.atoms / (1 - sum(shed.value))), name="shed_atoms"))
    if "vortices" in report:
        places = [vortex.position for vortex in state.vortices]
        results.append(Quantity("vortices", places, state.error and state.error.vortices, "length"))
    lab = _with(lab, results, report, lab)
    parts = zip(
        state.model._laboratories,
        report.get("components", ()),
        lab.get("components", ()),
        strict=True,
    )
    components = []
    for own, numbers, entry in parts:
        results = quantities_of(numbers, "mu", "rms", "centre")
        if results:
            results += _densities(entry, numbers, entry[key] / own.density_unit_cm / entry["atoms"])
        if results and state.model.exchanges_atoms:
            results.append(
                replace(quantities_of(numbers, "fraction")[0], name="atoms").times(units.atoms)
            )
        components.append(_with(entry, results, numbers, lab))
    return replace(state, lab=lab | ({"components": components} if components else {}))


def _with(
    entry: dict[str, Any], results: list[Quantity], report: dict[str, Any], lab: dict[str, Any]
) -> dict[str, Any]:
    """A state's or a component's entry in `lab`, with its results and what follows from them."""
    earlier = entry.get("error") or {}
    if "trap_bottom_hz" in entry:
        (mu,) = quantities_of(report, "mu")
        bottom = quantities_of(entry, "trap_bottom_hz")[0].times(1 / lab["energy_unit_hz"])
        error = mu.error and mu.error + bottom.error
        results = [*results, Quantity("mu_above_bottom", mu.value - bottom.value, error, "energy")]
    for peak in (each for each in results if each.name == "peak_density_cm3" and each.error):
        # Neither changes faster than the density does.
        own = quantities_of(entry, "healing_length_m", "sound_speed_m_s")
        results = results + [replace(q, error=q.value * peak.error / peak.value) for q in own]
    found = as_json(results, lab)
    return entry | found | {"error": found["error"] and earlier | found["error"]}


def _densities(lab: dict[str, Any], report: dict[str, Any], peak: float) -> list[Quantity]:
    """The entries that are proportional to a peak density, with its error in a report."""
    error = (report["error"] or {}).get("peak_density")
    # Where the scattering length is not one number, the gas parameter peaks elsewhere.
    names = ("peak_density", "gas_parameter")[: 1 + (lab["scattering_length_m"] is not None)]
    keys = (key for key in lab if key.startswith(names) and lab[key] is not None)
    return [Quantity(key, lab[key], error and lab[key] * error / peak) for key in keys]


def _of_one_gas(state: State, peak: float) -> dict[str, Any]:
    """The densities, with warnings where the model no longer holds."""
    model, symmetry, field = state.model, state._symmetry, amplitude(state._fields)
    lab, weighted, mean_field = model.lab, None, 0.0
    assert lab is not None

    def weighted_peak(kappa: Profile, power: float) -> float:
        return peak_density(cast(Field, _WeightedField(field, symmetry, kappa, power)), symmetry)

    if isinstance(kappa := model.kappa, Profile):
        weighted = weighted_peak(kappa, 1.5)
        mean_field = weighted_peak(kappa, 0.5) if lab.frozen else 0.0
    elif lab.frozen and not model.varies:
        mean_field = peak * float(EquationOfState(model).coupling_at(np.array([peak]))[0])
    else:
        mean_field = peak * kappa
    if field.comm.rank == 0:
        lab.warn_if_dense(peak, weighted, further_terms=not model.cubic)
        lab.warn_if_not_frozen(mean_field)
        lab.warn_if_correlated(peak, mean_field, state.rms)
    return lab.densities(peak, weighted)


def _of_mixture(state: State, peak: float) -> dict[str, Any]:
    """The densities and an entry for each component, with warnings as for one gas."""
    model, symmetry, parts = state.model, state._symmetry, 1 + state._complex
    lab = model.lab
    assert lab is not None
    channels = {j: state._fields[parts * j :][:parts] for j in model.present}
    Validity().check(model, [field for each in channels.values() for field in each], state.rms)
    entries, in_cm3 = [], []
    for j, (own, each) in enumerate(zip(model._laboratories, state.components, strict=True)):
        entry: dict[str, Any] = {"species": own.species, "mass_kg": own.mass_kg, "atoms": 0.0}
        if each.fraction:
            in_cm3 += [
                field.scaled((own.density_unit_cm3 * lab.atoms) ** 0.5) for field in channels[j]
            ]
            own = replace(own, atoms=lab.atoms * each.fraction)
            entry = {key: value for key, value in own.inputs().items() if "_unit_" not in key}
            entry |= own.densities(peak_density(amplitude(channels[j]), symmetry) / each.fraction)
        entries.append(entry)
    report = lab.densities(peak)
    if lab.frozen:  # each component has its own width along those axes
        density = peak_density(amplitude(in_cm3), symmetry)
        report |= {"peak_density_cm3": density, "peak_density_m3": density * 1e6}
    return report | {
        **dict.fromkeys(("species", "scattering_length_m")),
        "scattering_lengths_m": list(lab.scattering_lengths_m),
        "gas_parameter": max(entry.get("gas_parameter") or 0.0 for entry in entries),
        "components": entries,
    }


@dataclass(frozen=True)
class _WeightedField:
    """A field times a power of |kappa|: its square goes as n |a| for 1/2, and n |a|^3 for 3/2."""

    field: Field
    symmetry: Symmetry
    kappa: Profile
    power: float
    repulsive: bool = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.field, name)

    def __call__(self, coordinates: Array) -> Array:
        return self.field(coordinates) * self._weight(coordinates)

    def samples(self) -> Samples:
        coordinates, weights, values = self.field.samples()
        weight = self._weight(_flat(coordinates, values)).reshape(values.shape)
        return coordinates, weights, values * weight

    def _weight(self, coordinates: Array) -> Array:
        points = self.symmetry.lift(coordinates)
        kappa = raise_collectively(self.field.comm, lambda: self.kappa.unchecked(points))
        # Beyond the box, where the field is zero, the formula need not be finite.
        return (
            np.abs(np.where(np.isfinite(kappa) & ((kappa > 0) | (not self.repulsive)), kappa, 0.0))
            ** self.power
        )


def _flat(coordinates: list[Array], values: Array) -> Array:
    return np.array([np.broadcast_to(q, values.shape).ravel() for q in coordinates])
