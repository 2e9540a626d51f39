"""The camera's pictures, against Gaussians and the atom number."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread
from PIL import Image, ImageSequence
from running import ROOT
from scipy.special import ndtr

import bec_dolfinx as bec
from bec_dolfinx import Model

LAB = {"species": "Rb87", "atoms": 2e4, "trap": "60 60 30 Hz"}


@pytest.fixture(scope="module")
def ideal():
    return bec.solve(Model.from_lab(**LAB, scattering_length="0a0"), tol=1e-9)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("camera")


def exported(item, folder, **options):
    bec.export(item, folder / "a.npz", **options)
    return dict(np.load(folder / "a.npz"))


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.floats(0.2, 9), st.one_of(st.none(), st.floats(0.01, 8)))
def test_a_gaussian_stays_one(ideal, folder, pixel, blur):
    options = {"pixel": f"{pixel}um", "resolution": blur and f"{blur}um", "optical_density": True}
    data = exported(ideal, folder, column="y", **options)
    shares = []
    for axis, size in zip("xz", np.multiply(ideal.lab["rms_m"][::2], 1e6), strict=True):
        width, centres = np.hypot(size, blur or 0), data[f"{axis}_um"]
        shares.append(ndtr((centres + pixel / 2) / width) - ndtr((centres - pixel / 2) / width))
    exact = 3 * 0.78024**2 / 2 / np.pi * 2e4 * np.outer(*shares) / pixel**2
    assert data["optical_density"] == pytest.approx(exact, abs=3e-4 * exact.max())


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: bec.solve(Model.from_lab(**LAB, temperature="40nK")), {"column": "x"}),
        (lambda: bec.solve(Model.from_lab(**LAB, spin=1, field="0.1G")), {"column": "z"}),
        (lambda: bec.solve(Model((1, 1), 50, rotation=0.6), tol=1e-3), {"resolution": 0.3}),
        (lambda: bec.solve(Model(dim=2, kappa=50), box=(2, 3), walls=True), {"points": 5}),
        (lambda: bec.solve(Model(kappa=50), mesh=ROOT / "meshes/disk.msh", tol=1e-3), {}),
        (
            lambda: bec.solve(Model((1, 0), 9, potential="cos(y)"), box=np.pi, periodic="y"),
            {"resolution": 2},
        ),
        (
            lambda: list(
                bec.evolve(
                    Model.from_lab(**LAB, temperature="40nK", gravity=True),
                    release=True,
                    time="9ms",
                    samples=1,
                )
            ),
            {"column": "y", "pixel": "5um", "resolution": "3um"},
        ),
    ],
    ids=["thermal", "spinor", "vortices", "walls", "mesh", "periodic", "flight"],
)
def test_the_pixels_add_up_to_the_atoms(make, options, tmp_path):
    item = make()
    bec.export(item, tmp_path / "a.tif", **options)
    with Image.open(tmp_path / "a.tif") as picture:
        facts, mode = json.loads(picture.tag_v2[270]), picture.mode
        whole, *parts = (np.array(page, float).sum() for page in ImageSequence.Iterator(picture))
    atoms = 2e4 if facts["pages"][0] == "atoms" else 1
    assert mode == "I;16" and whole * facts["per_count"] == pytest.approx(atoms, rel=2e-4)
    assert not parts or sum(parts) == pytest.approx(whole, abs=len(parts))
    if "points" not in options:
        bec.plot(item, tmp_path / "a.png", **options or {"pixel": 0.5})
        assert imread(tmp_path / "a.png").std() > 0.05


def test_a_picture_has_its_second_axis_upward(tmp_path):
    bec.export(
        bec.solve(Model((1, 1), 0, potential="-2*y-x")), tmp_path / "a.tif", extent=(4, 4), points=8
    )
    with Image.open(tmp_path / "a.tif") as picture:
        rows, columns = np.array(picture, float).sum(axis=1), np.array(picture, float).sum(axis=0)
    assert np.average(np.arange(3.5, -4, -1), weights=rows) == pytest.approx(2, abs=0.02)
    assert np.average(np.arange(-3.5, 4), weights=columns) == pytest.approx(1, abs=0.02)


def test_each_species_absorbs_its_own_light(folder):
    parts = [{"species": name, "atoms": 1e3} for name in ("Rb87", "Na23")]
    state = bec.solve(Model.from_lab(components=parts, trap="50Hz", scattering_lengths="9 0 9 a0"))
    data = exported(state, folder, column="z", optical_density=True)
    sums = [data[f"optical_density_{j}"].sum() for j in (1, 2)]
    assert sums[0] / sums[1] == pytest.approx((780.24 / 589.16) ** 2, rel=1e-5)
    assert "optical_density" not in data
    data = exported(state, folder, column="z", cross_section="0.1um^2")
    assert data["optical_density"] == pytest.approx(1e-9 * data["column_density_cm2"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pixel": "1um"}, "give column"),
        ({"column": "z", "pixel": "-1um"}, "pixel"),
        ({"column": "z", "pixel": "0.1nm"}, "over the limit"),
        ({"column": "z", "cross_section": "3um"}, "no area"),
        ({"column": "z", "pixel": "1um", "points": 9, "extent": "9um"}, "any two"),
    ],
)
def test_refusals(ideal, folder, options, cause):
    with pytest.raises(bec.InputError, match=cause):
        exported(ideal, folder, **options)
