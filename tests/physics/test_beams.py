"""Laser beams and the numbers of a trap, against SciPy's minima and closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.constants import Boltzmann, Planck, c, epsilon_0, g, hbar, physical_constants, u
from scipy.optimize import minimize_scalar

import bec_dolfinx as bec
from bec_dolfinx import Model

BOHR, MASS = physical_constants["Bohr radius"][0], 86.909180529 * u
NK = 1e-9 * Boltzmann
LIGHT = {"wavelength": "1064nm", "polarisability": "687.3au"}
CROSSED = [
    {"power": "100mW", "waist": "50um", "direction": "x", **LIGHT},
    {"power": "150mW", "waist": "70um", "direction": "y", **LIGHT},
]
CASE = """species = "Rb87"
atoms = 1e5
gravity = true
parameters = {P = 100}
[[beams]]
power = "P mW"
waist = "50um"
wavelength = "1064nm"
direction = "x"
[[beams]]
power = "150mW"
waist = "70um"
wavelength = "1064nm"
direction = "y"
"""


def depth(watts, first, second, au=687.3):
    intensity = 2 * watts / (np.pi * first * second)
    return au * 4 * np.pi * epsilon_0 * BOHR**3 * intensity / (2 * epsilon_0 * c)


def below(z):
    """The crossed trap's potential in nK, z um above the foci."""
    beams = ((0.1, 50), (0.15, 70))
    light = sum(depth(p, w * 1e-6, w * 1e-6) * np.exp(-2 * z**2 / w**2) for p, w in beams)
    return (MASS * g * z * 1e-6 - light) / NK


def holds(lab, key, wanted, doubt=1e-8):
    gap = np.abs(np.subtract(lab[key], wanted))
    assert np.all(gap <= np.add(lab["error"][key], doubt * np.abs(wanted))), (lab[key], wanted)


def rubidium(**more):
    return Model.from_lab(species="Rb87", atoms=1e4, **more)


@pytest.fixture(scope="module")
def crossed():
    return bec.solve(Model.from_lab(species="Rb87", atoms=2e5, gravity=True, beams=CROSSED))


def test_the_crossed_trap_has_its_known_numbers(crossed):
    options = {"method": "bounded", "options": {"xatol": 1e-9}}
    bottom = minimize_scalar(below, bounds=(-25, 0), **options)
    top = minimize_scalar(lambda z: -below(z), bounds=(-100, -25), **options)
    holds(crossed.lab, "trap_bottom_nk", bottom.fun)
    holds(crossed.lab, "trap_position_m", [0, 0, bottom.x * 1e-6])
    holds(crossed.lab, "trap_depth_nk", -top.fun - bottom.fun)
    assert crossed.lab["local_trap_hz"] == approx([74.512, 115.246, 119.784], abs=6e-4)
    assert crossed.lab["mu_above_bottom_nk"] == approx(112.4, abs=0.05)
    assert str(crossed).index("mu above bottom") < str(crossed).index("Dimensionless")


def test_a_saved_state_keeps_its_beams(crossed, tmp_path):
    crossed.save(tmp_path / "a.h5")
    again = bec.load(tmp_path / "a.h5")
    assert again.lab == crossed.lab
    points = np.random.default_rng(0).normal(size=(3, 9)) * 30
    assert again.model.potential_at(points) == approx(crossed.model.potential_at(points), 1e-14)


@pytest.mark.slow
def test_mu_above_the_bottom_gives_the_atoms_back(crossed):
    model = Model.from_lab(species="Rb87", gravity=True, beams=CROSSED)
    found = bec.solve(model, mu_above_bottom=f"{crossed.lab['mu_above_bottom_nk']} nK")
    slack = 2.5 * crossed.lab["error"]["mu_above_bottom_nk"] / 112.4
    holds(found.lab, "atoms", 2e5, slack)


def test_an_elliptical_beam_in_any_direction():
    axis, focus = np.array([1.0, 2.0, 0.5]), np.array([3.0, -2.0, 1.0])
    beam = {"power": "2W", "waist": ["30um", "12um"], "focus": [f"{x} um" for x in focus]}
    model = rubidium(beams=[{**beam, **LIGHT, "direction": list(axis)}])
    axis /= np.linalg.norm(axis)
    level = np.cross([0, 0, 1], axis) / np.hypot(*axis[:2])
    for along, across, up in np.random.default_rng(1).normal(size=(5, 3)) * [500, 20, 10]:
        one, two = (w * np.hypot(1, along * 1.064 / (np.pi * w**2)) for w in (30, 12))
        wanted = depth(2, one * 1e-6, two * 1e-6) * np.exp(
            -2 * (across / one) ** 2 - 2 * (up / two) ** 2
        )
        point = focus + along * axis + across * level + up * np.cross(axis, level)
        got = model.potential_at(point[:, None] * 1e-6 / model.lab.length_unit_m)[0]
        assert got * model.lab.energy_unit_hz * Planck == approx(-wanted, rel=1e-8, abs=0)


def test_one_beam_holds_the_gas_along_its_rayleigh_length():
    beam = {"power": "20mW", "waist": "10um", "direction": "z", **LIGHT}
    lab = bec.solve(rubidium(beams=[beam]), tol=1e-4).lab
    deep, rayleigh = depth(0.02, 1e-5, 1e-5), np.pi * 1e-10 / 1.064e-6
    omega = np.sqrt(np.array([2 / rayleigh**2, 4e10, 4e10]) * deep / MASS)
    holds(lab, "local_trap_hz", omega / (2 * np.pi))
    holds(lab, "trap_depth_nk", deep / NK)


def test_the_numbers_at_the_peak_of_a_sagging_harmonic_trap():
    lab = bec.solve(Model.from_lab(species="Rb87", atoms=1e5, trap="30 40 50 Hz", gravity=True)).lab
    omega = 2 * np.pi * np.array([30, 40, 50])
    field = 4 * np.pi * hbar**2 * 100.4 * BOHR / MASS * lab["peak_density_m3"]
    holds(lab, "trap_bottom_nk", -MASS * g**2 / (2 * omega[2] ** 2) / NK)
    holds(lab, "healing_length_m", hbar / np.sqrt(2 * MASS * field))
    holds(lab, "sound_speed_m_s", np.sqrt(field / MASS))
    radii = np.sqrt(2 * lab["mu_above_bottom_nk"] * NK / MASS) / omega
    holds(lab, "thomas_fermi_radii_m", radii)
    assert "trap_depth_nk" not in lab


def test_a_repulsive_beam_makes_a_ring_and_a_kink_has_no_frequency():
    plug = {"power": "0.1mW", "waist": "3um", "wavelength": "532nm", "direction": "z"}
    state = bec.solve(rubidium(trap="50 50 Hz", frozen="2kHz", beams=[plug]), tol=1e-4)
    assert state.lab["beams"][0]["polarisability_au"] < 0
    assert np.hypot(*state.lab["trap_position_m"]) > 3e-6 and state.lab["local_trap_hz"][0] == 0
    units = {"length_unit": "um", "energy_unit": "Hz", "frozen": "9 9 kHz"}
    lab = bec.solve(rubidium(potential="300*abs(x-1)+7", **units), tol=1e-4).lab
    holds(lab, "trap_bottom_hz", 7)
    assert "local_trap_hz" not in lab


@pytest.mark.parametrize(
    ("species", "wavelength", "known"),
    [
        # The static values are those of Schwerdtfeger and Nagle's table, Mol. Phys. 117 (2019).
        *(
            (name, "1cm", value)
            for name, value in {"Li7": 164.1, "Na": 162.7, "K39": 289.7, "Cs": 400.9}.items()
        ),
        ("Rb87", "1cm", 319.8),
        ("Rb87", "1064nm", 687.3),
    ],
)
def test_the_alkalis_polarisability(species, wavelength, known):
    beam = {"power": "1W", "waist": "1cm", "wavelength": wavelength, "direction": "x"}
    model = Model.from_lab(species=species, atoms=1, scattering_length="1nm", beams=[beam])
    assert model.lab.beams[0].polarisability_au == approx(known, rel=0.011)


@pytest.mark.slow
def test_each_species_feels_its_own_light():
    beams = [{**beam, "polarisability": ["687.3au", "300au"]} for beam in CROSSED]
    parts = [{"species": name, "atoms": 1e3} for name in ("Rb87", "K41")]
    model = Model.from_lab(components=parts, scattering_lengths="100 0 60 a0", beams=beams)
    for each, au in zip(bec.solve(model, tol=1e-4).lab["components"], (687.3, 300), strict=True):
        deep = depth(0.1, 5e-5, 5e-5, au) + depth(0.15, 7e-5, 7e-5, au)
        holds(each, "trap_bottom_nk", -deep / NK)


@pytest.mark.slow
def test_a_sweep_over_the_power_runs_until_the_trap_spills(command, tmp_path):
    (tmp_path / "a.toml").write_text(CASE)
    line = "sweep a.toml --tol 1e-3 --over"
    rows = command.json(f"{line} power_1 --values 100 70 60 40 mW")["rows"]
    assert [row["status"] for row in rows] == ["ok", "ok", "no state", "no state"]
    assert rows[0]["trap_depth_nk"] > 3 * rows[1]["trap_depth_nk"] > 0
    named = command.json(f"{line} P --values 70")["rows"][0]
    assert named["trap_depth_nk"] == approx(rows[1]["trap_depth_nk"], rel=1e-5)


@pytest.mark.slow
def test_a_power_follows_a_ramp_as_it_does_a_formula(command, tmp_path):
    (tmp_path / "a.toml").write_text(CASE)
    (tmp_path / "ramp.csv").write_text("t (ms),P\n0,100\n2,120\n")
    line = "evolve a.toml --time 3ms --samples 2 --tol 1e-3 --time-unit ms --set"
    one, two = (command.json(f"{line} {each}") for each in ("P=ramp.csv", "'P=100+10*min(t,2)'"))
    assert one["centre"][2] == approx(two["centre"][2], abs=2 * one["error"]["centre"][2])
    assert one["centre"][2] > -12


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wavelength": "780.3nm"}, "resonance at 780.2 nm"),
        ({"wavelength": "790nm"}, "nearly cancel"),
        ({"wavelength": "355nm"}, "bluer than"),
        ({"wavelength": "1064"}, "unit"),
        ({"waist": "50nm"}, "under half the wavelength"),
        ({"waist": ["1um"] * 3}, "give 1 or 2"),
        ({"power": "-1W"}, "out of range"),
        ({"power": "1nm"}, "another kind"),
        ({"power": None}, "power is missing"),
        ({"direction": [0, 0, 0]}, "no direction"),
        ({"polarizability": "1au"}, "did you mean polarisability"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(bec.InputError, match=f"in beam 1, .*{cause}"):
        rubidium(beams=[{**CROSSED[0], "polarisability": None, **change}])


def test_other_species_need_their_polarisability():
    with pytest.raises(bec.InputError, match="not Sr84's"):
        Model.from_lab(
            species="Sr84",
            atoms=1,
            scattering_length="1nm",
            beams=[{**CROSSED[0], "polarisability": None}],
        )


def test_the_thomas_fermi_radii_of_a_long_cigar():
    lab = bec.solve(Model.from_lab(species="Rb87", atoms=1e5, trap="1000 1000 20 Hz"), tol=1e-4).lab
    omega = 2 * np.pi * np.array([20, 1000, 1000])
    holds(lab, "thomas_fermi_radii_m", np.sqrt(2 * lab["mu_hz"] * Planck / MASS) / omega)
