"""A model as an HDF5 group."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import h5py

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.physics.laboratory import Laboratory
from bec_dolfinx.physics.model import Model


@dataclass(frozen=True)
class Unsaved:
    """Stands for a Python callable, which a file cannot hold."""

    name: str

    def __call__(self, _: Any) -> None:
        raise InputError(
            f"the saved model used the Python function {self.name}, which a file cannot hold: "
            "make the Model again, and give the state as guess"
        )


def write_model(group: h5py.Group, model: Model) -> None:
    """Write a model into an empty group."""
    group.attrs.update(dim=model.dim, input_length=model.input_length, gravity=model.gravity)
    group.attrs["has_input_unit"] = model.has_input_unit
    if model.gamma is not None:
        group.attrs["gamma"] = model.gamma
    if isinstance(model.kappa, float):
        group.attrs["kappa"] = model.kappa
    if model.lab is not None:
        group.attrs["laboratory"] = json.dumps(asdict(model.lab))
    for profile in model.profiles:
        part, source = group.create_group(profile.name), profile.source
        part.attrs.update(length=profile.length, height=profile.height)
        if isinstance(source, str):
            part.attrs["expression"] = source
        elif isinstance(source, Table):
            for name, array in zip(
                ["values", *"xyz"], [source.values, *source.knots], strict=False
            ):
                part.create_dataset(name, data=array, fletcher32=True)
        else:
            named = source.name if isinstance(source, Unsaved) else None
            part.attrs["callable"] = named or getattr(source, "__name__", type(source).__name__)


def read_model(group: h5py.Group) -> Model:
    """The inverse of `write_model`."""
    attrs = group.attrs
    return Model(
        attrs.get("gamma"),
        _read_profile(group, "coupling") or float(attrs["kappa"]),
        potential=_read_profile(group, "potential"),
        dim=int(attrs["dim"]),
        lab=Laboratory(**json.loads(attrs["laboratory"])) if "laboratory" in attrs else None,
        input_length=float(attrs["input_length"]),
        gravity=float(attrs.get("gravity", 0.0)),
        has_input_unit=bool(attrs.get("has_input_unit", True)),
    )


def _read_profile(group: h5py.Group, name: str) -> Profile | None:
    if name not in group:
        return None
    part = group[name]
    source: Any
    if "values" in part:
        source = Table(tuple(part[axis][()] for axis in "xyz" if axis in part), part["values"][()])
    else:
        source = part.attrs.get("expression") or Unsaved(part.attrs["callable"])
    return Profile(name, source, float(part.attrs["length"]), float(part.attrs["height"]))
