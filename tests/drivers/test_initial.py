"""Runs that begin with a user's own wave function, against exact solutions."""

import logging
from contextlib import nullcontext

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import ROOT
from scipy import io, special

import bec_dolfinx as bec

X, Y = np.linspace(-8, 8, 64, endpoint=False), np.linspace(-6, 7, 48)
TRAP = bec.Model(gamma=(1, 1), kappa=0)


def packet(x, y):
    """A coherent state of the round trap, at (1, 0.5) and with the velocity (0.7, -0.3)."""
    return np.exp(-((x - 1) ** 2 + (y - 0.5) ** 2) / 2 + 0.7j * x - 0.3j * y)


PACKET = packet(X[:, None], Y)


def last(model, **options):
    return list(bec.evolve(model, **{"time": 1, "samples": 1} | options))[-1]


def holds(snapshot, name, exact):
    values, errors = getattr(snapshot, name), getattr(snapshot.error, name)
    assert np.all(np.abs(np.subtract(values, exact)) <= errors), (name, values, exact, errors)


def is_the_packet(snapshot):
    holds(snapshot, "centre", np.cos(1) * np.array([1, 0.5]) + np.sin(1) * np.array([0.7, -0.3]))
    holds(snapshot, "rms", 0.5**0.5)
    holds(snapshot, "peak_density", 1 / np.pi)
    holds(snapshot, "norm", 1)


def test_a_grey_soliton_keeps_its_depth_and_speed():
    half, speed, duration = 20.0, 0.6, 8.0
    depth = (1 - speed**2) ** 0.5
    # A flow closes the phase around the ring, and carries the soliton with it.
    flow = np.arctan2(depth, speed) / half
    norm = 2 * half - 2 * depth

    def exact(x, t=0.0):
        return (1j * speed + depth * np.tanh(depth * (x - (speed + flow) * t))) * np.exp(
            1j * flow * x
        )

    end = last(bec.Model(dim=1, kappa=norm), initial=exact, box=half, periodic=True, time=duration)
    x = np.linspace(-10, 18, 561)
    own, wanted = end.evaluate(x), exact(x, duration) / norm**0.5
    own *= np.exp(1j * np.angle(np.vdot(own, wanted)))
    assert np.linalg.norm(own - wanted) * 0.05**0.5 < end.error.field < 1e-2
    assert x[np.abs(own).argmin()] == pytest.approx((speed + flow) * duration, abs=0.05)


def test_two_bright_solitons_pass_through_each_other_with_the_known_shift():
    # Each has the amplitude and the inverse width 1 before it is normalised.
    start, speed, duration = 12.0, 1.5, 16.0
    end = last(
        bec.Model(kappa=-4),
        initial="sech(x-12)+sech(x+12)",
        imprint="-1.5*sqrt(x^2+0.01)",
        time=duration,
        measure={"distance": "abs(x)"},
    )
    # Zakharov and Shabat (1972): each is put forward by ln(1 + 1 / v^2).
    wanted = speed * duration - start + np.log(1 + 1 / speed**2)
    assert end.measured["distance"] == pytest.approx(wanted, abs=2e-3)
    assert end.error.measured["distance"] < 5e-3
    assert end.peak_density == pytest.approx(1 / 4, abs=end.error.peak_density + 1e-4)


def test_a_bright_soliton_in_flight_is_exact():
    end = last(
        bec.Model(dim=1, kappa=-2), initial=lambda x: np.exp(3j * x) / np.cosh(x - 40), time=10
    )
    holds(end, "centre", 70)
    holds(end, "rms", np.pi / 12**0.5)
    holds(end, "peak_density", 0.5)


def test_a_function_and_a_formula_with_an_imprint():
    is_the_packet(last(TRAP, initial=packet))
    is_the_packet(last(TRAP, initial="7*exp(-(x-1)^2/2-(y-0.5)^2/2)", imprint="0.7*x-0.3*y"))


def test_a_round_formula_keeps_its_symmetry_and_an_imprinted_vortex_is_smooth():
    end = last(bec.Model(gamma=(1, 1, 1), kappa=0), initial="exp(-r^2)")
    assert end.symmetry == "spherical"
    holds(end, "rms", (np.cos(1) ** 2 / 4 + np.sin(1) ** 2) ** 0.5)
    vortex = last(TRAP, initial="rho*exp(-r^2/2)", imprint="atan2(y,x)")
    holds(vortex, "angular_momentum", 1)
    holds(vortex, "rms", 1)


def test_a_narrow_spike_between_the_nodes_is_not_missed():
    width, height = 2e-4, 30.0
    initial = f"exp(-x^2/2)+{height}*exp(-(x-1.2345)^2/{2 * width**2})"
    first = next(bec.evolve(bec.Model(gamma=1, kappa=0), initial=initial, time=1e-9, samples=2))
    x = np.union1d(np.linspace(-9, 9, 20001), 1.2345 + np.linspace(-3e-3, 3e-3, 4001))
    density = (np.exp(-(x**2) / 2) + height * np.exp(-((x - 1.2345) ** 2) / 2 / width**2)) ** 2
    assert first.centre[0] == pytest.approx(
        np.trapezoid(x * density, x) / np.trapezoid(density, x), abs=1e-5
    )


def matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T.copy()
            pairs = np.iscomplexobj(values)
            file[name] = values.view([("real", float), ("imag", float)]) if pairs else values
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


GRID = np.meshgrid(X, Y)
ROWS = np.column_stack([each.ravel() for each in (*GRID, PACKET.T.real, PACKET.T.imag)])
WRITERS = {
    "a.npz": lambda path: np.savez_compressed(path, x=X, y=Y, psi=PACKET, V=PACKET.real),
    "turned.npz": lambda path: np.savez(path, x=X, y=Y[::-1], state=PACKET.T[::-1]),
    "parts.npz": lambda path: np.savez(
        path, X=GRID[0], Y=GRID[1], psi_re=PACKET.T.real, psi_im=PACKET.T.imag
    ),
    "a.mat": lambda path: io.savemat(path, {"x": X, "y": Y, "Psi": PACKET.T, "g": 0, "note": "a"}),
    "new.mat": lambda path: matlab_73(path, x=X, y=Y, psi=PACKET.T),
    "polar.npz": lambda path: np.savez(path, x=X, y=Y, psi=abs(PACKET), phase=np.angle(PACKET)),
    "density.npz": lambda path: np.savez(path, x=X, y=Y, n=abs(PACKET) ** 2, phi=np.angle(PACKET)),
    "both.npz": lambda path: np.savez(path, x=X, y=Y, density=abs(PACKET) ** 2, phi=PACKET),
    "im.npz": lambda path: np.savez(path, x=X, y=Y, psi=PACKET.real, psi_im=PACKET.imag),
    "groups.npz": lambda path: np.savez(path, **{"grid/x": X, "grid/y": Y, "data/psi": PACKET}),
    "workspace.mat": lambda path: io.savemat(
        path, {"x": X, "y": X, "X": (xy := np.meshgrid(X, X))[0], "Y": xy[1], "psi": packet(*xy)}
    ),
    "brackets.txt": lambda path: np.savetxt(path, ROWS, header="x y Re(psi) Im(psi)"),
    "plain.txt": lambda path: np.savetxt(path, ROWS),
    "named.csv": lambda path: np.savetxt(path, ROWS, "%.9g", ",", header="x,y,re,im", comments=""),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_as_programs_write_them(tmp_path, name):
    WRITERS[name](tmp_path / name)
    is_the_packet(last(TRAP, initial=tmp_path / name))


def test_a_file_that_xmds2_wrote_gives_its_last_time():
    """tests/data/arrays/packet.xmds carried the packet there, from a quarter period before."""
    is_the_packet(last(TRAP, initial=str(ROOT / "tests/data/arrays/packet.h5")))


def test_arrays_in_python_and_without_coordinates(tmp_path):
    is_the_packet(last(TRAP, initial=((X, Y), PACKET)))
    uneven = 8 * np.sinh(np.linspace(-1, 1, 90)) / np.sinh(1)
    is_the_packet(last(TRAP, initial=((uneven, Y), packet(uneven[:, None], Y))))
    np.save(tmp_path / "a.npy", packet(X[:, None], X[::2] * 0.75))
    is_the_packet(last(TRAP, initial=f"{tmp_path}/a.npy", box=(8, 6)))
    with pytest.raises(bec.InputError, match="no coordinates"):
        last(TRAP, initial=f"{tmp_path}/a.npy")


@pytest.mark.parametrize("suffix", ["npz", "csv", "vtu"])
def test_an_exported_mixture_goes_on_as_its_run_does(tmp_path, suffix):
    model = bec.Model(gamma=1, couplings=(20, 10, 30), fractions=(0.3, 0.7))
    _, middle, end = bec.evolve(model, imprint="sin(x)", time=2, samples=3, tol=1e-5)
    bec.export(middle, path := tmp_path / f"a.{suffix}")
    other = last(bec.Model(gamma=1, couplings=(20, 10, 30)), initial=path)
    for one, two in zip(end.components, other.components, strict=True):
        assert two.fraction == pytest.approx(one.fraction, abs=1e-6)
        assert two.rms[0] == pytest.approx(one.rms[0], abs=one.error.rms[0] + two.error.rms[0])


@pytest.mark.parametrize("name", ["a.npz", "a.vtu"])
def test_an_export_in_laboratory_units_keeps_its_lengths(tmp_path, name):
    gas = {"species": "Rb87", "atoms": 500, "frozen": ["900Hz", "900Hz"]}
    state = bec.solve(bec.Model.from_lab(**gas, trap="20Hz"))
    bec.export(state, tmp_path / name)
    first = next(
        bec.evolve(bec.Model.from_lab(**gas, trap="35Hz"), initial=tmp_path / name, time="1ms")
    )
    assert first.lab["rms_m"] == pytest.approx(state.lab["rms_m"], rel=1e-6)


def test_components_take_their_own_functions_and_the_given_fractions():
    initial = ["exp(-(x-1)^2/2)", "2*exp(-(x+2)^2/2)"]
    for fractions, wanted in ((None, 0.2), ((0.6, 0.4), 0.6)):
        end = last(bec.Model(gamma=1, couplings=(0, 0, 0), fractions=fractions), initial=initial)
        assert end.components[0].fraction == pytest.approx(wanted, abs=1e-6)
        holds(end.components[1], "centre", -2 * np.cos(1))


@pytest.mark.parametrize(
    "x", [np.linspace(-1, 1, 40), np.linspace(-1, 1, 40)[1:-1], np.arange(-0.975, 1, 0.05)]
)
def test_an_array_between_walls_or_in_a_cell_may_have_the_ends_or_not(x):
    gas, options = bec.Model(dim=1, kappa=0), {"box": 1, "time": 0.1}
    end = last(gas, initial=(x, np.cos(np.pi * x / 2) + np.sin(np.pi * x)), walls=True, **options)
    holds(end, "centre", 32 / (9 * np.pi**2) * np.cos(0.3 * np.pi**2 / 8))
    if np.ptp(x) > 1.9:
        holds(
            last(gas, initial=(x, 1 + np.exp(1j * np.pi * x)), periodic=True, **options),
            "energy",
            np.pi**2 / 4,
        )


def test_between_walls():
    end = last(bec.Model(dim=1, kappa=0), initial="cos(pi*x/2)+sin(pi*x)", box=1, walls=True)
    holds(end, "centre", 32 / (9 * np.pi**2) * np.cos(3 * np.pi**2 / 8))
    first, second = special.jn_zeros(0, 1)[0], special.jn_zeros(1, 1)[0]
    disk = {"box": 1, "walls": True, "time": 0.05, "tol": 1e-3}
    still = last(bec.Model(dim=2, kappa=0), initial=f"j0({first}*r)", **disk)
    assert still.symmetry == "radial"
    holds(still, "energy", first**2 / 2)
    turning = last(
        bec.Model(dim=2, kappa=0), initial=f"j1({second}*r)", imprint="atan2(y,x)", **disk
    )
    assert turning.energy == pytest.approx(second**2 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("points", "reach", "cause"), [(20, 8, "too coarse along x"), (64, 3.4, "too small along x")]
)
def test_a_poor_grid_is_said_to_be_so_and_widens_the_error_bars(caplog, points, reach, cause):
    x, rows = np.linspace(-reach, reach, points), []
    with caplog.at_level(logging.WARNING), pytest.raises(bec.ConvergenceError, match="start"):
        rows += bec.evolve(TRAP, initial=((x, Y), packet(x[:, None], Y)), time=1, samples=2)
    assert cause in caplog.text
    holds(rows[-1], "rms", 0.5**0.5)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(16, 80), st.floats(3.5, 9), st.floats(-2, 2), st.floats(0.6, 1.5), st.booleans())
def test_any_grid_gives_an_honest_error_bar_or_is_refused(points, reach, speed, width, even):
    x, rows = np.linspace(-1, 1, points), []
    x = reach * (x if even else np.sinh(x) / np.sinh(1))
    try:
        initial = (x, np.exp(-(x**2) / 2 / width**2 + 1j * speed * x))
        rows += bec.evolve(bec.Model(dim=1, kappa=0), initial=initial, time=2, samples=1)
    except bec.InputError as error:
        assert "too coarse" in str(error) or "too small" in str(error)
        return
    except bec.ConvergenceError:
        pass
    holds(rows[0], "centre", 2 * speed)
    holds(rows[0], "rms", ((width**2 + 4 / width**2) / 2) ** 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": "tanh(x)"}, "does not fall to 0 along x"),
        ({"initial": "0*x"}, "is 0"),
        ({"initial": "sqrt(1-x^2)"}, "must be finite"),
        ({"initial": "abs(x)<1"}, "no mesh resolves"),
        ({"initial": "1", "box": 2, "walls": True}, "must vanish on a wall"),
        ({"initial": "exp(-x^2)", "release": True}, "needs no release"),
        ({"initial": "exp(-x^2)", "excited": 1}, "excited describes a state"),
        ({"initial": "exp(-x^2)", "box": 5}, "box follows the gas"),
        ({"initial": ["exp(-x^2)"] * 2}, "2 wave functions"),
        ({"initial": (X, np.ones(64))}, "too small along x"),
        ({"initial": (X, np.exp(-400 * X**2))}, "too coarse along x"),
        ({"initial": (X, np.ones(63))}, "has the shape"),
        ({"initial": ((X, Y), PACKET)}, "is 2d and the gas 1d"),
        ({"initial": "missing.npz"}, "does not exist"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(bec.InputError, match=message):
        last(bec.Model(gamma=1, kappa=1), **options)


def test_an_unclear_file_is_listed_and_can_be_told_what_to_take(tmp_path, caplog):
    square = packet(X[:, None], X)
    np.savez(tmp_path / "two.npz", x=X, y=Y, before=PACKET.real, after=PACKET)
    io.savemat(tmp_path / "square.mat", {"x": X, "y": X, "psi": square.T})
    np.savez(tmp_path / "square.npz", x=X, y=X, psi=square)
    with pytest.raises(bec.InputError, match=r"not clear.*before \(64, 48\), after"):
        last(TRAP, initial=tmp_path / "two.npz")
    with pytest.raises(bec.InputError, match=r"square.mat:psi\[y,x\]"):
        last(TRAP, initial=tmp_path / "square.mat")
    is_the_packet(last(TRAP, initial=f"{tmp_path}/two.npz:after"))
    is_the_packet(last(TRAP, initial=f"{tmp_path}/square.mat:psi[y,x]"))
    is_the_packet(last(TRAP, initial=tmp_path / "square.npz"))
    assert "is read as square.npz:psi[x,y]" in caplog.text


def test_nothing_is_unpickled_or_unpacked_past_the_limit(tmp_path):
    np.save(tmp_path / "object.npy", np.array([{}, {}]), allow_pickle=True)
    np.savez_compressed(tmp_path / "large.npz", psi=np.zeros(2**24 + 1, np.int8))
    for name, message in (("object.npy", "no array of numbers"), ("large.npz", "over the limit")):
        with pytest.raises(bec.InputError, match=message):
            last(TRAP, initial=tmp_path / name)


def test_a_run_from_an_initial_wave_function_resumes_and_knows_another(tmp_path):
    options = {"output": tmp_path / "run.h5", "initial": packet}
    list(bec.evolve(TRAP, time=0.5, samples=2, **options))
    is_the_packet(last(TRAP, samples=3, **options))
    with pytest.raises(bec.InputError, match="another run"):
        last(TRAP, samples=3, **options | {"initial": "exp(-r^2)"})


@pytest.mark.parametrize("arrays", [{"density": 2}, {"phi": 1, "n": 2}])
def test_a_density_is_no_amplitude_and_an_amplitude_beside_it_is_no_phase(tmp_path, arrays):
    wave = np.exp(-(X**2) / 2)
    np.savez(tmp_path / "a.npz", x=X, **{name: wave**power for name, power in arrays.items()})
    holds(last(bec.Model(gamma=1), initial=tmp_path / "a.npz"), "energy", 0.5)


def test_atoms_beyond_the_walls_are_not_left_out_in_silence(caplog):
    wave = np.exp(-4 * X**2) + np.exp(-4 * (X - 6) ** 2)
    last(bec.Model(dim=1), initial=(X, wave), box=3, walls=True, time=0.01, tol=1e-2)
    assert "0.5 of the initial array's atoms lie outside the box" in caplog.text


def test_a_start_that_is_not_zero_on_the_wall_of_a_mesh_is_refused_at_once():
    with pytest.raises(bec.InputError, match="on the wall, where it must vanish"):
        last(bec.Model(kappa=10), initial=1, mesh=ROOT / "meshes/disk.msh")


def test_a_rabi_flop_from_one_component(command):
    run = command.json(
        "evolve --gamma 1 --couplings 9 9 9 --rabi 1.5 --initial exp(-x^2/2) --fractions 0 1 "
        "--time 1 --samples 1"
    )
    assert run["components"][0]["fraction"] == pytest.approx(np.sin(0.75) ** 2, abs=1e-4)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("X,PSI_REAL,PSI_IMAG", None),
        ("x,psi_real,psi_imag\n-,a.u.,a.u.", None),
        ("x,psi_real,psi_imag\n(um),a.u.,a.u.", "coordinates are in um"),
        ("x,psi_real,psi_imag\nn/a,0.0,0.0", "is not all numbers"),
        ("x,psi_real,psi_imag,V", "column V has no values"),
        ("x,psi_real,x_error", "not clear|one part"),
    ],
)
def test_headers_as_spreadsheets_write_them(tmp_path, header, cause):
    rows = np.column_stack([X, np.exp(-(X**2) / 2)[:, None] * [0.6, 0.8]])
    np.savetxt(path := tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    with pytest.raises(bec.InputError, match=cause) if cause else nullcontext():
        holds(last(bec.Model(gamma=1), initial=path), "energy", 0.5)
