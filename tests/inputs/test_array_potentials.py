"""A potential from arrays and pictures: each kind of file gives the same lopsided function."""

import io
import zipfile
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pytest import approx
from scipy.io import savemat
from scipy.special import ndtr

import bec_dolfinx as bec
from bec_dolfinx.inputs.array_table import read_values

X, Y = np.linspace(-8, 8, 33), np.linspace(-6, 6, 25)
POINTS = np.random.default_rng(0).uniform(-5, 5, (2, 7))


def bowl(x, y):
    return (x - 1) ** 2 / 2 + 2 * (y + 0.5) ** 2


V = bowl(X[:, None], Y)
SQUARE = bowl(X[:, None], X)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in {"x": X[None], "y": Y[None], "V": V.T}.items():
            file[name] = values.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def xmds(path):
    with h5py.File(path, "w") as file:
        file["1/pot"], file["1/x"], file["1/y"] = SQUARE.T, X, X
        for axis, name in enumerate("yx"):
            file[f"1/{name}"].make_scale()
            file["1/pot"].dims[axis].attach_scale(file[f"1/{name}"])


FILES = {
    "a.npz": (lambda path: np.savez_compressed(path, x=X, y=Y, V=V), "", None),
    "b.npz": (lambda path: np.savez(path, x=X[::-1], y=Y, a=V[::-1].T, b=V), ":a", None),
    "c.npz": (
        lambda p: np.savez(p, **dict(zip("xy", g := np.meshgrid(X, X), strict=True)), U=bowl(*g)),
        "",
        None,
    ),
    "a.npy": (lambda path: np.save(path, V), ":[x,y]", 0.5),
    "a.mat": (lambda path: savemat(path, {"x": X, "y": X, "V": SQUARE.T}), ":V[y,x]", None),
    "b.mat": (matlab_73, "", None),
    "a.h5": (xmds, "", None),
    "a.txt": (lambda path: np.savetxt(path, V.T), ":[y,x]", 0.5),
    "a.tif": (lambda path: Image.fromarray(V.T[::-1].astype("f4")).save(path), "", 0.5),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file(name, tmp_path):
    write, choice, pixel = FILES[name]
    write(tmp_path / name)
    table = bec.read_table(f"{tmp_path / name}{choice}", pixel_size=pixel, height=2)
    assert table(POINTS) == approx(2 * bowl(*POINTS), rel=1e-6)


def test_an_array_in_laboratory_units(command):
    hertz = 4.947e-5 * 86.909 * 100**2  # of a 100 Hz trap, at 1 um
    np.savez("a.npz", x_um=X, y_um=Y, V_Hz=hertz * (X[:, None] ** 2 + 4 * Y**2))
    gas = "--species Rb87 --atoms 1 --scattering-length 0nm --frozen 9kHz"
    lab = command.json(f"solve {gas} --potential-file a.npz")["lab"]
    assert [lab["mu_hz"], *lab["local_trap_hz"]] == approx([150, 100, 200], rel=1e-4)


@pytest.mark.parametrize("kind", ["1", "L", "I;16", "RGB"])
def test_a_blurred_edge_is_an_error_function(kind, tmp_path):
    white = np.zeros((40, 60), bool)
    white[:10] = True  # the top rows
    picture = Image.fromarray((white * 65535).astype("u2") if kind == "I;16" else white)
    (picture if kind == "I;16" else picture.convert(kind)).save(tmp_path / "a.png")
    table = bec.read_table(tmp_path / "a.png", pixel_size="0.5um", height="90nK", blur="1500nm")
    assert (table.length_unit, table.energy_unit) == ("um", "nK")
    assert table(POINTS) == approx(90 * ndtr((POINTS[1] - 5) / 1.5), abs=0.01)


@pytest.mark.slow
def test_a_mirror_pattern_in_3d_and_at_a_given_mu(command):
    x = (np.arange(120) - 59.5) * 0.25
    Image.fromarray(np.hypot(x, x[:, None] / 0.7) > 10).save("a.png")
    line = "solve --species Rb87 --trap 0 0 500 Hz --potential-file a.png --pixel-size 0.25um"
    line += " --height 200nK --blur 0.7um --tol 1e-3"
    state = command.json(f"{line} --atoms 1e4")
    assert state["rms"][0] > 1.3 * state["rms"][1]
    lab = command.json(f"{line} --mu-above-bottom {state['lab']['mu_above_bottom_nk']}nK")["lab"]
    assert lab["atoms"] == approx(1e4, rel=5e-3)


@pytest.mark.parametrize(
    ("write", "options", "cause"),
    [
        (lambda: np.savez("a.npz", x=X, y=Y, a=V, b=V), "a.npz", "a (33, 25), b (33, 25)"),
        (lambda: savemat("a.mat", {"x": X, "y": X, "V": SQUARE}), "a.mat", "[y,x]"),
        (
            lambda: np.savetxt("a.txt", np.c_[np.arange(33), V]),
            "a.txt --pixel-size 1",
            "column counts",
        ),
        (lambda: np.savetxt("a.txt", np.vstack([Y, V])), "a.txt --pixel-size 1", "row counts"),
        (lambda: np.savez("a.npz", x_um=X, y_mm=Y, V=V), "a.npz", "different units"),
        (lambda: np.save("a.npy", V), "a.npy:[x,y]", "has no coordinates"),
        (lambda: np.savez("a.npz", x=X, y=Y, V=V), "a.npz --pixel-size 1", "its own coordinates"),
        (lambda: np.savez("a.npz", x=X, y=Y, V=1j * V), "a.npz", "complex"),
        (lambda: np.savez("a.npz", x=X, y=Y, V=V * np.nan), "a.npz", "nan or inf"),
        (lambda: np.save("a.npy", np.array([{}] * 9)), "a.npy --pixel-size 1", "no array of"),
        (lambda: Image.new("L", (9, 9)).save("a.png"), "a.png --pixel-size 1", "height"),
        (
            lambda: Image.new("RGB", (9, 9), "red").save("a.png"),
            "a.png --pixel-size 1 --height 1",
            "colours",
        ),
        (
            lambda: Image.new("1", (2000, 2000)).save("a.png"),
            "a.png --pixel-size 1 --height 1",
            "over the limit",
        ),
    ],
)
def test_refusals(command, write, options, cause):
    write()
    assert cause in command.refusal(f"solve --kappa 1 --potential-file {options}")


def test_a_huge_array_is_refused_by_its_header_alone(tmp_path):
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(header, shape)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("V.npy", header.getvalue())
    with pytest.raises(bec.InputError, match="over the limit"):
        bec.read_table(tmp_path / "a.npz", pixel_size=1)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    kinds = FILES | {
        "a.png": (lambda path: Image.fromarray(V.astype("u1")).save(path), "", 1),
        "a.csv": (lambda path: path.write_text("t (ms),P\n0,1.5\n2,2.5\n3,1\n"), "", None),
    }
    for name, (write, _, _) in kinds.items():
        write(folder / name)
    return [(folder / name, choice, pixel) for name, (_, choice, pixel) in kinds.items()]


@settings(max_examples=400)
@given(st.integers(0, 10), st.randoms(use_true_random=False), st.booleans())
def test_a_damaged_file_is_read_or_refused(samples, index, random, cut):
    path, choice, pixel = samples[index]
    data = bytearray(path.read_bytes())
    for _ in range(random.randint(1, 4)):
        # The headers, which come first, matter most.
        data[int(len(data) * random.uniform(0, 0.999) ** 3)] = random.randrange(256)
    damaged = path.with_stem("damaged")
    damaged.write_bytes(data[: random.randrange(len(data)) if cut else None])
    with suppress(bec.InputError):
        assert np.isfinite(read_values(f"{damaged}{choice}", pixel).values).all()


def test_units_in_hdf5_attributes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values, unit in (("x", X, "mm"), ("y", Y, "mm"), ("V", V, "nK")):
            file.create_dataset(name, data=values).attrs["units"] = unit
    table = bec.read_table(tmp_path / "a.h5")
    assert (table.length_unit, table.energy_unit) == ("mm", "nK")
