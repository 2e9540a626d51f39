"""The numbers of a run at one time, under their JSON keys."""

from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.evolution.attempt import RunSample
from bec_dolfinx.adaptivity.evolution.observables import EMPTY
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.spectral.field import SpectralField, on_elements
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.gas import evaluate_field
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.observables.means import Mean
from bec_dolfinx.results.observables.peaks import highest_of_many_peaks
from bec_dolfinx.results.quantity import Quantity, as_json, quantities_of
from bec_dolfinx.results.rows import Row

_NUMBERS = ("rms", "centre", "energy", "norm", "angular_momentum")
# For each of a component's keys, the observable that has it.
_COMPONENT = {"fraction": "populations", "rms": "sizes", "centre": "centres"}


class Observer:
    """Makes the rows of one run. Its methods are collective."""

    def __init__(self, plan: RunPlan, tol: float) -> None:
        self._plan, self._tol, self._symmetry = plan, tol, plan.problem.symmetry
        self._means = {
            name: Mean(f, self._symmetry) for name, f in plan.experiment.measures.items()
        }

    def row_of(self, sample: RunSample, model: Model) -> Row:
        """The numbers of a sample, at whose time this model holds."""
        values, errors = sample.values, sample.errors
        found = [Quantity(name, values[name], errors[name]) for name in _NUMBERS if name in values]
        peak, missed = highest_of_many_peaks(sample.fine, self._symmetry)
        found.append(Quantity("peak_density", peak, missed + peak * errors["density"]))
        found += [self._measured(sample)] if self._means else []
        if (points := self._plan.experiment.phase_between) is not None:
            found.append(self._phase_between(sample, model, points, peak))
        row: Row = {"time": sample.restart.time} | as_json(found)
        row["error"]["field"] = errors["field"]
        if model.components > 1:
            row["components"] = _components(sample, model)
        row = plain(row)
        if model.lab:
            row["lab"] = row_in_laboratory(row, model.lab)
        if isinstance(first := sample.fine[0], SpectralField):
            row["spectral_points"] = first.grid.size
        return row | {"degree": first.degree, "dofs": first.size}

    def _measured(self, sample: RunSample) -> Quantity:
        fields, values, errors = [on_elements(each) for each in sample.fine], {}, {}
        for (name, mean), apart in zip(self._means.items(), sample.errors["measured"], strict=True):
            values[name], error, spread, _ = mean.of([fields], self._tol)
            errors[name] = apart + error + 2 * spread * sample.errors["floor"]
        return Quantity("measured", values, errors)

    def _phase_between(
        self, sample: RunSample, model: Model, points: Array, peak: float
    ) -> Quantity:
        """For a mixture, each component's."""
        symmetry, problem = self._symmetry, self._plan.problem
        orders = symmetry.orders(0, symmetry.odd_axes(problem.orders))
        parts = np.array([evaluate_field(f, symmetry, orders, points) for f in sample.fine])
        psi = parts[::2] + 1j * parts[1::2]
        psi *= np.exp(1j * np.outer(sample.masses, sample.frame.flow(symmetry.reduce(points.T))))
        if problem.winding:
            psi *= np.exp(1j * np.outer(problem.windings, symmetry.axes[0].angle(points.T)))
        bars = _angle_errors(np.abs(psi), sample.errors["pointwise"] * peak**0.5).sum(axis=1)
        values, errors = np.zeros(model.components), np.full(model.components, np.pi)
        values[list(model.present)] = np.angle(psi[:, 1] * psi[:, 0].conj())
        errors[list(model.present)] = np.minimum(bars, np.pi)
        own = slice(None) if model.components > 1 else 0
        return Quantity("phase_between", values[own], errors[own])


def _angle_errors(sizes: Array, errors: Array | float) -> Array:
    """The errors in the phases of complex numbers; pi where a number may be 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(errors < sizes, np.arcsin(errors / sizes), np.pi)


def _components(sample: RunSample, model: Model) -> list[Row]:
    values, errors = sample.values, sample.errors
    found: list[Row] = [
        {"fraction": 0.0, "rms": None, "centre": None, "error": None}
    ] * model.components
    for c, j in enumerate(model.present):
        filled = values["populations"][c] > EMPTY
        own, bars = (
            {
                key: each[name][c] if filled or key == "fraction" else None
                for key, name in _COMPONENT.items()
            }
            for each in (values, errors)
        )
        if c:
            overlap, error = values["overlaps"][:, c - 1], np.hypot(*errors["overlaps"][:, c - 1])
            own["phase"], bars["phase"] = (
                np.arctan2(*overlap[::-1]),
                _angle_errors(np.hypot(*overlap), error),
            )
        found[j] = own | {"error": bars}
    return found


def row_in_laboratory(row: Row, lab: Laboratory) -> Row:
    units = {
        name: getattr(lab, name) for name in ("length_unit_m", "time_unit_s", "energy_unit_hz")
    }
    *results, norm, peak = quantities_of(
        row, "time", "rms", "centre", "energy", "norm", "peak_density"
    )
    results.append(replace(norm.times(lab.atoms), name="atoms"))
    results.append(replace(peak.times(lab.density_unit_cm), name=f"peak_density_cm{lab.dim}"))
    components = []
    for each in row.get("components", ()):
        fraction, *lengths = quantities_of(each, *_COMPONENT)
        components.append(
            as_json([replace(fraction.times(lab.atoms), name="atoms"), *lengths], units)
        )
    return as_json(results, units) | units | ({"components": components} if components else {})
