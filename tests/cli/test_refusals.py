"""Bad input for a dipolar gas or a mixture is refused with its cause."""

from pathlib import Path

import pytest
from gases import ERBIUM, RB_K
from running import ROOT

ROUND = "--gamma 1 1 1 --kappa 10"
TWO = "solve --gamma 1 --couplings 100 60 80"

DIPOLES = [
    ("solve --gamma 1 1 --dipolar 5", "give --frozen"),
    ("solve --gamma 1 1 1 --couplings 9 6 8 --dipolar 5 --moments 1", "one for each"),
    ("solve --gamma 1 1 1 --couplings 9 6 8 --moments 1 2", "give --dipolar too"),
    ("solve --gamma 1 1 --frozen 1 1 --kappa 5", "give one for a 2d gas"),
    ("solve --gamma 1 1 --kernel 1/k^2", "grows without bound"),
    ("solve --gamma 1 1 --kernel 'exp(-x^2)'", "use k"),
    ("solve --gamma 1 1 --kernel 'exp(-k^2)' --backend assembled", "no assembled form"),
    ("solve --gamma 1 --kappa 1 --vector-potential 1 2", "one for each axis"),
    ("solve --species Na --atoms 9 --trap 9Hz --vector-potential y", "give --length-unit"),
    (f"solve --dipolar 5 --mesh {ROOT}/meshes/cylinder_section.msh", "beyond the walls"),
    ("solve --dipolar 5 --box 1 1 1 --periodic", "shape of the far boundary"),
    (
        "solve --kappa 8 --dipolar 11 --lhy 9 --polarisation 1 0 1",
        "free space has no direction",
    ),
    (f"solve {ROUND} --polarisation 1 0 0", "give --dipolar too"),
    (f"solve {ROUND} --dipolar 5 --polarisation 0 0 0", "no direction"),
    (f"solve {ROUND} --dipolar 5 --polarisation 1 0", "no direction"),
    (f"solve {ROUND} --dipolar 5 --polarisation 1 0 nan", "finite"),
    (f"solve {ROUND} --dipolar 5 --symmetry spherical", "no spherical symmetry"),
    (f"solve {ROUND} --dipolar 5 --petsc-options pc_type=lu", "no sparse one"),
    (f"solve {ROUND} --dipolar auto", "laboratory units"),
    (f"solve {ROUND} --dipolar 130a0", "has a unit"),
    (f"solve {ERBIUM} --dipolar 65", "no unit"),
    ("solve --species Rb87 --atoms 9 --trap 9Hz --dipolar auto", "none is known for Rb87"),
    ("solve --gamma 1 1 1 --dipolar 5 --mu 3", "leave --mu out"),
    ("reduce --gamma 1 1 9 --kappa 9 --dipolar 5 --to 2", "nonlocal"),
    (f"modes {ROUND} --dipolar 5 --winding 1", "dipoles have none"),
    ("solve --kappa 800 --dipolar 1150 --lhy 1500 --winding 1", "splits"),
    (f"sweep {ROUND} --dipolar 5 --over polarisation --values 1", "a direction"),
    ("solve --gamma 1 1 2 --dipolar 9 --guess 0", "the guess is zero"),
]
MIXTURES = [
    ("solve --gamma 1 --couplings 100 60", "couplings has 2 values"),
    ("solve --gamma 1 --couplings " + "1 " * 15, "couplings has 15 values"),
    ("solve --gamma 1 --couplings 100 nan 80", "not finite"),
    (f"{TWO} --fractions 1.5 -0.5", "negative"),
    (f"{TWO} --fractions 0.5 0.6", "sum to 1.1"),
    (f"{TWO} --fractions 0.5 0.3 0.2", "has 2 components"),
    (f"{TWO} --masses 1 0", "not positive"),
    (f"{TWO} --potentials x", "potentials has 1 value"),
    (f"{TWO} --potentials 0 1/x", "component 2"),
    (f"{TWO} --kappa 0", "keep one"),
    (f"{TWO} --rabi 1 --fractions 0.5 0.5", "fractions are results"),
    ("solve --gamma 1 --couplings 100 130 100 --guess 0", "the guess is zero"),
    (f"{TWO} --mu 5", "its own mu"),
    (f"{TWO} --excited 1", "which of a mixture's components"),
    ("solve --gamma 1 1 --couplings 9 6 8 --winding 1", "which of a mixture's components"),
    ("reduce --gamma 1 9 9 --couplings 9 6 8 --to 1", "one component"),
    ("solve --gamma 1 --kappa 1 --rabi 1", "couple two components"),
    ("solve --gamma 1 --kappa 1 --masses 1 2", "for a mixture"),
    ("solve --gamma 1 --kappa 1 --starts 3", "needs none"),
    ("sweep --gamma 1 --couplings 9 6 8 --values 1", "coupling_12"),
    ("sweep --gamma 1 --couplings 9 6 8 --over fraction_1 --values 2", "from 0 to 1"),
    ("solve --gamma 1 1 --couplings 9 6 8 --rabi 1 --winding 1 0", "not round"),
    ("solve --gamma 1 1 --kappa 9 --winding 1 0", "give one"),
    ("solve --dim 3 --couplings 300 500 300 --box 3 --walls", "3d mesh"),
    (
        "solve --species Na --atoms 9 --trap 9Hz --scattering-lengths 5 4 5 a0 --lhy auto "
        "--dipolar 1a0",
        "without dipoles",
    ),
    (
        "solve --species Na --atoms 9 --trap 9Hz --scattering-lengths 5 4 5 a0 --rabi 3",
        "no unit",
    ),
    ("solve --species Na --atoms 9 --trap 9Hz --couplings 5 4 5", "in one way"),
]


@pytest.mark.parametrize(("line", "cause"), DIPOLES + MIXTURES)
def test_bad_input_is_refused_with_its_cause(command, line, cause):
    code, _, error = command.run(line)
    assert code == 2 and cause in error.splitlines()[-1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"20a0", ', "", "has 2 values"),
        ("atoms = 1e4", "", "every component"),
        ("atoms = 1e4", "atmos = 1e4", "did you mean atoms"),
        ("atoms = 1e4", "atoms = 1e4\ntol = 1e-4", "move it above"),
        ('"K41"', '"K40"', "in component 2, the species 'K40' is a fermion"),
        ("gravity = true", 'rabi = "9Hz"', "one species"),
        ("gravity = true", "atoms = 9", "keep one"),
        ("atoms = 1e4", 'scattering_length = "9a0"', "scattering_lengths = "),
        ("gravity = true", 'trap = "10Hz"', "unused"),
        ("atoms = 1e4", 'atoms = 1e4\npotential = "z"', "needs its units"),
    ],
)
def test_a_bad_case_file_is_refused_with_its_cause(command, old, new, cause):
    Path("case.toml").write_text(RB_K.replace(old, new))
    assert cause in command.refusal("solve case.toml")
