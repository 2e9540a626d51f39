"""Further terms, periodic axes and channels in text, JSON, files, exports, plots and distances.

The states are put together from closed formulas, so that no solver is tested here.
"""

from dataclasses import dataclass, replace
from math import pi, sqrt

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from pytest import approx
from running import ROOT

import bec_dolfinx as bec
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.physics.terms.term import Term, parameter
from bec_dolfinx.results.state import Errors

X = np.linspace(-20, 20, 83)
LAB = {"species": "Rb87", "atoms": 1e5, "scattering_length": "5nm", "trap": "10 10 40 Hz"}


def ripple(x):
    """Its norm is 1 in a period, 2 pi."""
    return (2 + np.cos(x)) / sqrt(9 * pi)


def made(function, axes, box, model=None, **results):
    grid, dim = Grid(tuple(np.linspace(*ends, 7) for ends in box), 10), Symmetry(axes).dim
    numbers = {"mu": 1.0, "energy": 1.0, "phi0": 1.0, "seconds": 0.0, "tol": None, "error": None}
    return bec.State(
        **numbers | {"boundary": "periodic", "rms": (0.5,) * dim} | results,
        model=model or bec.Model(dim=dim),
        energies={"kinetic": 1.0},
        centre=(0.0,) * dim,
        _symmetry=Symmetry(axes),
        _fields=(GridField.interpolating(lambda q: function(*q), grid, MPI.COMM_SELF),),
    )


def ring(model=None, function=ripple, ends=(0, pi), **results):
    """Half a cell if it starts at 0."""
    return made(function, (Axis((0,), ends[0] == 0, True),), [ends], model, **results)


def tube(model=None):
    axes = (Axis((0, 1)), Axis((2,), periodic=True))
    profile = lambda r, z: np.exp(-(r**2) / 2) / sqrt(pi) * ripple(z)  # noqa: E731
    return made(profile, axes, [(0, 6), (0, pi)], model)


def three_body(at, g3=1.0, shape=1.0):
    return g3 * shape / 3 * at.density**3


@dataclass(frozen=True)
class Labelled(Term):
    name = "labelled"
    label: str = parameter("TEXT", "", kind="text")


def saved(state, folder):
    state.save(folder / "a.h5")
    return bec.load(folder / "a.h5")


@pytest.fixture(scope="module")
def rubidium():
    return bec.solve(bec.Model.from_lab(**LAB), tol=1e-3)


def test_parameters_are_in_the_text_the_json_and_an_export(tmp_path):
    model = bec.Model(1, 2, lhy=3, local_energy="4*n^3", terms=three_body, g3=5, shape="x^2")
    state = saved(ring(model), tmp_path)
    assert str(state).splitlines()[0] == (
        "Ground state in 1d: gamma = 1, the shape 'x^2', kappa = 2, g3 = 5, lhy = 3, "
        "local_energy = '4*n^3', periodic in x"
    )
    expected = {"kappa": 2, "lhy": 3, "local_energy": "4*n^3", "g3": 5, "shape": None}
    assert expected.items() <= state.to_dict().items()
    bec.export(state, tmp_path / "a.npz")
    data = np.load(tmp_path / "a.npz")
    assert {name: data[name] for name in expected if name in data} == {
        "kappa": 2,
        "lhy": 3,
        "g3": 5,
    }


def test_a_word_is_stored_and_its_number_shown(rubidium, tmp_path):
    state = saved(replace(rubidium, model=bec.Model.from_lab(**LAB, lhy="auto")), tmp_path)
    number = 128 * sqrt(pi) / 3 * (5e-3 / 3.4102857) ** 2.5 * 1e5**1.5
    assert state.model.lhy == "auto" and state.to_dict()["lhy"] == approx(number, 1e-6)
    assert f"lhy = {number:.6g} (auto)" in str(state)


def test_tables_long_formulas_and_text_come_back(tmp_path):
    knots, formula = np.arange(5.0), "\u03c0*x" + " " * 2100 + "+1"
    table, terms = Table((knots,), knots**2), [three_body, Labelled("no formula")]
    model = bec.Model(dim=1, kappa=formula, terms=terms, g3=table, shape=np.cos)
    again = saved(saved(ring(model), tmp_path), tmp_path).model
    assert [term.name for term in again.terms] == ["three_body", "labelled"]
    assert again.kappa.source == formula and again.label == "no formula"
    assert again.g3(np.array([[2.5]])) == approx([6.25])
    with pytest.raises(bec.InputError, match="Python function cos"):
        again.shape(np.zeros((1, 1)))


def test_no_text_but_the_formats_name_is_without_a_checksum(rubidium, tmp_path):
    replace(rubidium, model=bec.Model.from_lab(**LAB, lhy="auto")).save(tmp_path / "a.h5")
    whole = (tmp_path / "a.h5").read_bytes()
    start = whole.index(b"GCOL")  # HDF5's heap for strings of variable length, of 4096 bytes
    (tmp_path / "a.h5").write_bytes(whole[:start] + b"\xff" * 4096 + whole[start + 4096 :])
    assert bec.load(tmp_path / "a.h5").model.lhy == "auto"


@pytest.mark.parametrize("where", ["model", "model/terms", "model/terms/lhy/parameters"])
def test_a_model_from_a_later_release_is_refused(tmp_path, where):
    ring(bec.Model(1, lhy=1)).save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.copy("model/terms/lhy", file[where], "polaron")
    with pytest.raises(bec.InputError, match=r"'polaron'.*upgrade"):
        bec.load(tmp_path / "a.h5")


def test_results_from_a_later_release_are_kept(tmp_path):
    further = {"minima": [1.0, 2.0], "vortices": [{"position": [0.5, 0.0], "charge": -1}] * 200}
    ring(further=further, error=Errors(0.1, 0.1, 0.1, (0.1,), 0.1)).save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["results"].attrs["time"] = file["results/error"].attrs["field"] = 2.5
    report = saved(bec.load(tmp_path / "a.h5"), tmp_path).to_dict()
    assert (further | {"time": 2.5}).items() <= report.items()


def test_the_text_gives_a_found_coupling_and_atom_number_with_their_errors(rubidium):
    text = str(replace(rubidium, error=replace(rubidium.error, kappa=0.5, atoms=25.0)))
    # 4 pi a N / L = 1842.42
    assert text.count("kappa") == 1 and "kappa = 1842.42 +- 0.51\n" in text
    assert "\n100000 +- 25 atoms of Rb87" in text


def test_the_text_tells_why_a_state_is_metastable():
    assert "binds itself" in str(ring(metastable=True))
    assert "binds itself" not in str(ring(metastable=True, trap_depth=2.0)) + str(ring())


def test_a_periodic_state_is_one_cell_without_walls(rubidium, tmp_path):
    state = saved(replace(tube(rubidium.model), lab=rubidium.lab), tmp_path)
    assert state.periodic == state.to_dict()["periodic"] == ["z"] and rubidium.periodic == []
    text = str(state)
    assert "one cell: z from -3.14159 to 3.14159." in text and "walls" not in text
    assert "\ncell: z from -10.7137 to 10.7137 um\n" in text
    assert "hard walls, periodic in z" in str(replace(state, boundary="walls"))


@pytest.mark.parametrize("ends", [(0, pi), (-1, 2 * pi - 1)])
def test_a_periodic_field_repeats(tmp_path, ends, caplog):
    state = saved(ring(ends=ends), tmp_path)
    assert state.evaluate(X) == approx(ripple(X), abs=1e-9)
    for extent, width in ((None, 2 * pi), (3 * pi, 6 * pi)):
        bec.export(state, tmp_path / "a.npz", extent=extent, points=48)
        data = np.load(tmp_path / "a.npz")
        assert np.diff(data["x"]) == approx(width / 48)
        assert data["psi"] == approx(ripple(data["x"]), abs=1e-9)
    assert not caplog.text


def test_an_odd_mode_repeats_with_its_sign():
    u, v = (ring(function=f)._field for f in (np.sin, lambda x: np.sin(2 * x)))
    numbers = {"omega": 1, "growth": 0, "error": None, "angular": None, "degeneracy": 1}
    mode = bec.Mode(**numbers, sector="x odd", _state=ring(), _parities=(1,), _fields=(u, v))
    assert np.array(mode.evaluate(X)) == approx(np.sin([X, 2 * X]), abs=1e-9)


def test_a_tube_repeats_along_its_axis_alone(tmp_path):
    assert tube().evaluate([[0, 0, 9], [12, 0, 0]]) == approx([ripple(9) / sqrt(pi), 0])
    bec.export(tube(), tmp_path / "a.npz", column="z", points=16)
    data = np.load(tmp_path / "a.npz")
    across = np.exp(-(data["x"][:, None] ** 2) - data["y"] ** 2) / pi
    assert data["column_density"] == approx(across, abs=1e-8)
    x, z = (axes.lines[0].get_xdata() for axes in bec.plot(tube()).axes[:2])
    assert (x[-1], z[0], z[-1]) == approx((4.5 * 0.5, -pi, pi))


def test_distances_are_over_one_cell():
    uniform = ring(function=lambda x: 0 * x + 2 / sqrt(9 * pi), ends=(5, 6))
    # The difference is cos(x) / sqrt(9 pi).
    expected = {"L1": 4 / sqrt(9 * pi), "L2": 1 / 3, "H1": sqrt(2) / 3, "max": 1 / sqrt(9 * pi)}
    for ends in ((0, pi), (-1, 2 * pi - 1)):
        found = bec.distances(ring(ends=ends), uniform)
        assert {name: found[name] for name in expected} == approx(expected, 1e-5)
        assert max(bec.distances(ring(), ring(ends=ends)).values()) < 1e-6


def test_thomas_fermi_fills_one_cell_and_is_left_out_beside_further_terms():
    lattice = {"dim": 1, "kappa": 20, "potential": "cos(x)"}
    (axes,) = bec.plot(ring(bec.Model(**lattice))).axes
    x, density = axes.lines[1].get_data()
    assert density == approx(1 / (2 * pi) - np.cos(x) / 20) and axes.get_ylim()[0] <= 0
    (axes,) = bec.plot(ring(bec.Model(dim=1, kappa=20))).axes
    assert axes.lines[1].get_ydata() == approx(1 / (2 * pi))
    assert len(bec.plot(ring(bec.Model(**lattice, lhy=1))).axes[0].lines) == 1


@pytest.mark.parametrize("limit", ["gaussian", "thomas_fermi"])
def test_the_limits_refuse_what_they_do_not_describe(limit):
    with pytest.raises(bec.InputError, match="the term lhy"):
        getattr(bec, limit)(bec.Model(1, 5, lhy=1))
    with pytest.raises(bec.InputError, match="every axis"):
        getattr(bec, limit)(bec.Model((1, 0), 5))
    with pytest.raises(bec.InputError, match="harmonic trap"):
        getattr(bec, limit)(bec.Model(dim=1, kappa=5))


def test_a_dense_gas_with_further_terms_is_not_said_to_lack_them(caplog):
    bec.Model.from_lab(**LAB | {"scattering_length": "500nm"}).lab.warn_if_dense(0.01, None, True)
    assert "not dilute" in caplog.text and "is off" not in caplog.text


@pytest.mark.parametrize("kind", ["grid", "mesh"])
def test_channels_come_back_and_are_never_taken_for_one_field(tmp_path, kind):
    one = bec.load(ROOT / f"tests/data/states/{kind}-1.h5")
    fields = tuple(one._field.scaled(factor) for factor in (1, 2, 3, 4))
    points = np.full((1, one.model.dim), 0.5)
    for is_complex, factors in ((False, [1, 2, 3, 4]), (True, [1 + 2j, 3 + 4j])):
        state = saved(replace(one, _fields=fields, _complex=is_complex), tmp_path)
        assert state.evaluate(points) == approx(np.outer(factors, one.evaluate(points)))
    with pytest.raises(bec.InputError, match="a real field"):
        bec.distances(one, state)
