"""Laboratory units, against the SI's defining constants and published couplings."""

import dataclasses
import json
import math
import re
import subprocess
import sys

import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.quantities import angular_frequency, energy_unit, length, length_unit, mass
from bec_dolfinx.physics.laboratory import laboratory
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.species import SPECIES, find_species

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
H, K_B, EV = 6.62607015e-34, 1.380649e-23, 1.602176634e-19
BOHR, DALTON = 5.2917721e-11, 1.66053907e-27
JILA = {
    "mass": "1.44e-25kg",
    "scattering_length": "5.1nm",
    "atoms": 1e5,
    "trap": ("10Hz", "10Hz", "40Hz"),
}


def close(value, rel=1e-8):
    # The default absolute tolerance would pass any mass or energy in SI units.
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (length, "5.1nm", 5.1e-9),
        (length, " 5.1 nm ", 5.1e-9),
        (length, "100a0", 100 * BOHR),
        (length, "\u221227 a_0", -27 * BOHR),
        (length, "51\u00c5", 5.1e-9),
        *((length, f"100{bohr}", 100 * BOHR) for bohr in ("aB", " a_B", "bohr", "a\u2080", "*a0")),
        (length, "2 microns", 2e-6),
        (length, "5 nanometres", 5e-9),
        (length, "1064/2 nm", 532e-9),
        (length, "sqrt(2)um", 2**0.5 * 1e-6),
        (length, "2**2*pi m", 4 * math.pi),
        (mass, "87 Da", 87 * DALTON),
        (mass, "1.44\u00d710\u207b\u00b2\u2075 kg", 1.44e-25),
        (angular_frequency, "50*sqrt(8) Hz", 100 * math.pi * 8**0.5),
        (angular_frequency, "100*pi rad/s", 100 * math.pi),
        (angular_frequency, "3 rad/ms", 3000),
        (mass, "87u", 87 * DALTON),
        (mass, "87 amu", 87 * DALTON),
        (mass, "1.44e-25kg", 1.44e-25),
        (angular_frequency, "10Hz", 20 * math.pi),
        (angular_frequency, "0.36kHz", 720 * math.pi),
        (angular_frequency, "62.8rad/s", 62.8),
        (angular_frequency, "2 krad s^-1", 2000),
        (angular_frequency, "0Hz", 0),
        (length_unit, "um", 1e-6),
        (length_unit, "\u00b5m", 1e-6),
        (length_unit, "\u03bcm", 1e-6),
        (length_unit, "0.5um", 5e-7),
        (energy_unit, "Hz", H),
        (energy_unit, "2kHz", 2000 * H),
        (energy_unit, "rad/s", H / (2 * math.pi)),
        (energy_unit, "nK", 1e-9 * K_B),
        (energy_unit, "J", 1),
        (energy_unit, "eV", EV),
        (energy_unit, "1eV", EV),
    ],
)
def test_quantities(read, text, expected):
    assert read(text) == close(expected)


@pytest.mark.parametrize(
    ("read", "value", "message"),
    [
        (length, "5.1", "no unit.*5.1nm"),
        (length, 5.1, "no unit.*5.1nm"),
        (length, "nm", "not one number"),
        (length, "5,1nm", "comma"),
        (length, "5kg", "another kind"),
        (length, "5 blips", "unknown unit"),
        (length, "1e999m", "not finite"),
        (length, "9**9**9**9 m", "not finite"),
        *((length, text, "unknown unit") for text in ("5px", "5pt", "1pc", "100ly", "2in", "5A")),
        *((mass, text, "unknown unit") for text in ("87mu", "87 U", "1 carat", "2lb")),
        (length, "2*x um", "depends on position"),
        (length, "5-10um", "range or a difference"),
        (length, "5um+2um", "not one number"),
        (length, "1" * 100 + "m", "longer"),
        (mass, "-87u", "not positive"),
        (angular_frequency, "10/s", "cycles or radians"),
        (angular_frequency, "10 1/s", "cycles or radians"),
        (angular_frequency, "10 s^-1", "cycles or radians"),
        (angular_frequency, "pi*100Hz", "cycles or radians"),
        (angular_frequency, "314/(2*pi) Hz", "cycles or radians"),
        (angular_frequency, "2*pi*50+10 Hz", "cycles or radians"),
        (angular_frequency, "2*pi*2*pi*50 Hz", "cycles or radians"),
        (angular_frequency, "2pi Hz", "cycles or radians"),
        (angular_frequency, "2*pi*50", "no unit"),
        (angular_frequency, "-10Hz", "negative"),
        (length_unit, "0um", "not positive"),
        (energy_unit, "degC", "unknown unit"),
        (energy_unit, "um", "another kind"),
    ],
)
def test_refused_quantities(read, value, message):
    with pytest.raises(InputError, match=message):
        read(value)


def test_quantities_of_the_users_own_registry():
    units = pint.UnitRegistry()
    units.formatter.default_format = "~P"
    assert angular_frequency(units("10 Hz")) == close(20 * math.pi)
    assert angular_frequency(units("10 rad/s")) == close(10)
    assert energy_unit(units.nK) == close(1e-9 * K_B)
    assert laboratory(**JILA | {"trap": [10, 10, 40] * units.Hz}) == laboratory(**JILA)
    assert laboratory(**JILA | {"trap": 10 * units.Hz}).gamma == (1, 1, 1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("read", "unit", "names"),
    [
        (length, "m", "m cm mm um nm pm fm micron micrometer angstrom a0 bohr bohr_radius"),
        (mass, "kg", "kg g u amu Da kDa dalton m_p m_n m_e"),
        (energy_unit, "J", "J zJ joule eV meV peV erg hartree Ry"),
    ],
)
def test_listed_units_have_the_sizes_that_pint_gives(read, unit, names):
    units = pint.UnitRegistry()
    for name in names.split():
        quantity = units.Quantity(3, name)
        assert [read(f"3 {name}"), read(quantity)] == close([quantity.m_as(unit)] * 2)


@seeded
@given(
    st.floats(1e-3, 1e6),
    st.sampled_from(
        ["2*pi*{}", "2pi*{}", "2\u03c0\u00d7{}", "2 pi x {}", "(2pi) {}", "{}*2*np.pi"]
    ),
    st.sampled_from(["Hz", " Hz", " rad/s", "/s", " s^-1"]),
)
def test_a_written_two_pi_is_applied_once(hertz, factor, unit):
    unit = f" {unit}" if factor.endswith("pi") else unit
    assert angular_frequency(factor.format(hertz) + unit) == close(2 * math.pi * hertz, 1e-14)


def test_a_recoil_energy():
    # The well-known 2.03 kHz of rubidium in a 1064 nm lattice.
    joules = energy_unit("recoil(1064nm)", 86.909180529 * DALTON)
    assert joules == close(H**2 / (2 * 86.909180529 * DALTON * 1064e-9**2))
    assert joules / H == pytest.approx(2028, abs=1)
    for text in ("recoil(1064)", "recoil(0nm)", "recoil(1kHz)", "recoil"):
        with pytest.raises(InputError):
            energy_unit(text, DALTON)


@pytest.mark.parametrize(("name", "isotope"), [("Na", "Na23"), ("cs", "Cs133"), ("He*", "He4*")])
def test_an_element_with_one_isotope(name, isotope):
    assert find_species(name).name == isotope


PIECES = [
    "2",
    "(",
    ")",
    ",",
    "1",
    "-",
    ".",
    "e",
    " ",
    "/",
    "*",
    "m",
    "Hz",
    "s",
    "K",
    "nan",
    "inf",
    "dB",
    "degC",
    "pi",
]


@seeded
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=5).map("".join))
def test_any_text_is_a_number_or_refused_in_one_line(text):
    for read in (length, mass, angular_frequency, length_unit, energy_unit):
        try:
            assert math.isfinite(read(text))
        except InputError as error:
            assert len(str(error).splitlines()) == 1


@pytest.mark.parametrize("name", ["Rb87", "87Rb", "rb-87", "RB 87", "\u2078\u2077Rb"])
def test_spellings_of_a_species(name):
    assert find_species(name).mass_u == close(86.909180531, rel=1e-10)


def test_every_species_is_found_and_weighs_about_its_mass_number():
    for name, species in SPECIES.items():
        assert find_species(name) is species
        assert species.mass_u == pytest.approx(int(re.search(r"\d+", name)[0]), abs=0.1)
    assert find_species("4He") is find_species("He4*")


@pytest.mark.parametrize("name", ["Li6", "40K", "Sr87", "He3*", "Yb173", "Dy161"])
def test_fermions_are_refused(name):
    with pytest.raises(InputError, match="fermion"):
        find_species(name)


def test_the_two_published_traps():
    jila = laboratory(**JILA)
    assert jila.kappa == pytest.approx(1877.21, abs=0.005)
    assert jila.gamma == (1, 1, 4)
    assert jila.atoms_for(1877.21) == close(1e5, rel=1e-5)
    mit = laboratory(
        species="Na23", scattering_length="2.75nm", atoms=1e6, trap=["360Hz", "360Hz", "3.5Hz"]
    )
    assert mit.kappa == pytest.approx(3083.33, abs=0.005)
    assert mit.gamma == close((360 / 3.5, 360 / 3.5, 1))


@seeded
@given(st.sampled_from(list(SPECIES)), st.floats(0.01, 1e5))
def test_the_weakest_gamma_is_exactly_one(name, hertz):
    trap = [f"{2 * hertz}Hz", "0Hz", f"{hertz}Hz"]
    assert laboratory(species=name, scattering_length="1nm", atoms=1, trap=trap).gamma == (2, 0, 1)


def test_default_scattering_length_and_a_length_unit_without_a_trap():
    lab = laboratory(species="87Rb", atoms="1e4", length_unit="um")
    assert lab.gamma is None
    assert lab.kappa == close(4 * math.pi * 100.4 * BOHR * 1e10)
    assert lab.energy_unit_hz == close(116.30, rel=1e-4)  # Rb87 is 1 um wide in a 116.3 Hz trap
    assert "100.4 a0" in lab.scattering_length_source


def test_report():
    report = laboratory(**JILA).report(2.0, 3.0, [1.0, 1.0, 0.5], 0.01)
    size = math.sqrt(H / (1.44e-25 * 10)) / (2 * math.pi)
    assert json.loads(json.dumps(report)) == report
    assert report["trap_hz"] == close([10, 10, 40])
    assert (report["mu_hz"], report["energy_hz"]) == close((20, 30))
    assert report["mu_nk"] == close(20 * H / K_B * 1e9)
    assert report["rms_m"] == close([size, size, size / 2])
    assert report["peak_density_cm3"] == close(1e3 / (100 * size) ** 3)
    assert report["gas_parameter"] == close(1e3 * (5.1e-9 / size) ** 3)


def test_round_trip_through_json():
    lab = laboratory(**JILA)
    assert Laboratory(**json.loads(json.dumps(dataclasses.asdict(lab)))) == lab


def test_warnings_for_dense_and_dipolar_gases(caplog):
    laboratory(**JILA).warn_if_dense(0.01)
    assert not caplog.records
    laboratory(**JILA | {"scattering_length": "-500nm"}).warn_if_dense(0.01)
    assert "not dilute" in caplog.text
    laboratory(**JILA | {"mass": None, "species": "Dy164"})
    assert "dipolar" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mass": None}, "neither"),
        ({"species": "Rb87"}, "both"),
        ({"mass": None, "species": "Rb"}, "Rb85, Rb87"),
        ({"mass": None, "species": "K39", "scattering_length": None}, "K39 has no default"),
        ({"mass": "87kg"}, "check the units"),
        ({"atoms": 0}, "atom number"),
        ({"atoms": "many"}, "atom number"),
        ({"trap": ["10Hz", "10Hz"]}, "2 frequencies"),
        ({"trap": [10, 10, 40]}, "no unit"),
        ({"trap": "50 50 2kHz"}, "no unit"),
        ({"mass": None, "species": "Li"}, "several isotopes; use Li7"),
        *(
            ({"mass": None, "species": name}, "several isotopes")
            for name in ("K", "Sr", "Yb", "Cr")
        ),
    ],
)
def test_refused_experiments(change, message):
    with pytest.raises(InputError, match=message):
        laboratory(**JILA | change)


def test_no_atom_number_makes_a_repulsive_gas_attractive():
    with pytest.raises(InputError, match="negative scattering length"):
        laboratory(**JILA).atoms_for(-7.2)


def test_text_does_not_load_pint():
    code = "import sys; from bec_dolfinx.physics.laboratory import laboratory; "
    code += f"laboratory(**{JILA}); sys.exit('pint' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
