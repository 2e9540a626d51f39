"""Every option of the command line and of a case file, as data."""

from dataclasses import dataclass

from bec_dolfinx.physics.terms import TERMS

SOLVING = ("solve", "sweep", "critical", "reduce", "modes", "evolve")
READING = ("show", "plot", "export")

COMMANDS = {
    "solve": "find one stationary state",
    "sweep": "follow a branch of states over one parameter, as CSV",
    "critical": "find the coupling, atom number or other parameter at which a state ends",
    "reduce": "find the effective 1d or 2d coupling of a 3d condensate",
    "modes": "find the Bogoliubov frequencies, and whether the state is stable",
    "evolve": "follow the gas in real time: a quench, stirring, or time of flight",
    "show": "print the numbers of a saved state or run",
    "plot": "draw a saved state, sweep or run",
    "export": "write a saved state or run on a uniform grid, for other programs",
}


@dataclass(frozen=True)
class Option:
    """One option.

    Attributes:
        name: Its name in Python and in a case file; on the line it has dashes.
        takes: "one" value, "many", several "formulas", a "path", a "flag", "maybe" some values,
            key=value "pairs", or in a case file alone "tables".
    """

    name: str
    metavar: str
    help: str
    takes: str = "one"
    commands: tuple[str, ...] = SOLVING

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


TERM_OPTIONS = [
    Option(name, declared.metavar, declared.help, "many" if declared.kind == "direction" else "one")
    for term in TERMS
    for name, declared in term.declared().items()
]
_NUMERIC = [name for term in TERMS for name, p in term.declared().items() if p.numeric]

GROUPS = {
    "dimensionless model": [
        Option("gamma", "G", "trap frequencies; their number is the dimension", "many"),
        *TERM_OPTIONS,
    ],
    "model in laboratory units": [
        Option("species", "NAME", "such as Rb87"),
        Option("mass", "M", "in place of a species, such as 87u or 1.44e-25kg"),
        Option("scattering_length", "A", "such as 5.1nm, 100a0 or '100*(1+z/50) a0'"),
        Option("atoms", "N", "the atom number"),
        Option("trap", "F", "a frequency for each axis, such as 10 10 40 Hz or 2pi*50Hz", "many"),
        Option(
            "frozen", "F", "the frequencies of tight axes: one for a 2d gas, two for 1d", "many"
        ),
        Option("length_unit", "UNIT", "of a formula's coordinates, a box and a mesh, such as um"),
        Option(
            "energy_unit", "UNIT", "of a potential's values, such as Hz, nK or 'recoil(1064nm)'"
        ),
        Option("gravity", "", "add m g z, with g = 9.80665 m/s^2", "flag"),
    ],
    "mixtures": [
        Option("couplings", "K", "the upper triangle of their matrix, such as K11 K12 K22", "many"),
        Option(
            "scattering_lengths", "A", "the same in laboratory units, such as 100 98 95 a0", "many"
        ),
        Option("fractions", "F", "each component's share of the atoms; equal by default", "many"),
        Option("masses", "M", "each component's mass; 1 by default", "many"),
        Option(
            "potentials", "EXPR", "each component's own potential, added to the trap", "formulas"
        ),
        Option("components", "", "each one's species, atoms, trap and potential", "tables"),
    ],
    "other traps": [
        Option("potential", "EXPR", "an expression in x, y, z, r, rho; added to the harmonic trap"),
        Option("potential_file", "CSV", "the same as a table on a grid", "path"),
        Option("dim", "D", "the dimension, where nothing else gives it"),
        Option("mesh", "FILE", "a gmsh or XDMF domain with hard walls", "path"),
        Option("walls", "", "make the box a hard wall", "flag"),
        Option("periodic", "AXES", "make the box periodic, along all axes or such as z", "maybe"),
    ],
    "state": [
        Option("excited", "J", "the 1d state with J nodes"),
        Option("winding", "M", "a vortex on the axis"),
        Option(
            "mu",
            "M",
            "fix mu, and find kappa; in laboratory units such as 500Hz or 20nK, and find the atoms",
            commands=("solve", "modes", "sweep", "evolve"),
        ),
        Option("starts", "N", "how many starts a search makes: mixtures, rotation, dipoles"),
        Option("seed", "S", "the seed of the random starts; the default is fixed"),
        Option("tol", "T", "the relative error that is asked (default 1e-6; for evolve 1e-4)"),
    ],
    "real time": [
        Option(name, metavar, text, takes, ("evolve",))
        for name, metavar, text, takes in (
            (
                "start",
                "FILE",
                "the saved state or run to begin with; by default the ground state",
                "path",
            ),
            ("time", "T", "the duration; in laboratory units such as 30ms", "one"),
            ("samples", "N", "the number of evenly spaced rows (default 21)", "one"),
            ("release", "", "remove the start's trap, potentials and walls", "flag"),
            ("imprint", "PHASE", "multiply the start by exp(i PHASE), a formula in x, y, z", "one"),
            ("loss", "L", "three-body loss; in laboratory units such as 1e-29cm^6/s", "one"),
            (
                "time_unit",
                "UNIT",
                "of t in the model's formulas, in laboratory units; such as ms",
                "one",
            ),
        )
    ],
    "this command": [
        Option("to", "1|2", "the dimension that remains", commands=("reduce",)),
        Option(
            "over",
            "NAME",
            f"the parameter to vary: {', '.join(_NUMERIC)}, atoms, scattering_length, a frequency "
            "such as gamma_z, gamma_xy or trap_z, a mixture's such as coupling_12, "
            "scattering_length_12 or fraction_1, or in a sweep mu",
            commands=("sweep", "critical"),
        ),
        Option("values", "V", "the swept values", "many", ("sweep",)),
        Option("range", "V", "or START STOP COUNT, with both ends included", "many", ("sweep",)),
        Option("log", "", "space the range logarithmically", "flag", ("sweep",)),
        Option("angular", "L", "only the modes of this l or m", commands=("modes", "sweep")),
        Option("count", "N", "how many of the lowest modes", commands=("modes", "sweep")),
        Option("points", "N", "grid points along each axis", "many", ("export",)),
        Option("extent", "L", "the grid's half-widths; by default the box", "many", ("export",)),
        Option("column", "x|y|z", "the density integrated along this axis", commands=("export",)),
    ],
    "overrides": [
        Option("symmetry", "NAME", "spherical, cylindrical, radial, mirror or none"),
        Option(
            "box",
            "L",
            "a half-width or radius for each axis of the reduced domain, or LOW:HIGH for each "
            "Cartesian axis; with --periodic, one for each periodic axis; in laboratory units such "
            "as 17.5 35 um",
            "many",
        ),
        Option("degree", "P", "the polynomial degree"),
        Option("cells", "N", "fix the mesh: one solve, and no error estimate", "many"),
        Option("guess", "GUESS", "a saved state's file, or an expression, to start from"),
        Option("method", "NAME", "newton (default) or quasi-newton"),
        Option("backend", "NAME", "assembled or matrix-free"),
        Option("max_dofs", "N", "the limit on unknowns"),
        Option("petsc_options", "KEY=VALUE", "options for PETSc's solvers", "pairs"),
    ],
    "output": [
        Option("json", "", "print one JSON object", "flag", (*SOLVING, "show")),
        Option("csv", "", "print the rows as CSV", "flag", ("evolve",)),
        Option(
            "output",
            "FILE",
            "the file to write",
            "path",
            ("solve", "sweep", "reduce", "modes", "evolve", "plot", "export"),
        ),
        Option(
            "plot",
            "FILE",
            "draw a picture (.png, .pdf, .svg); of a run also an animation (.gif)",
            "path",
            ("solve", "sweep", "reduce", "modes", "evolve", "show", "plot"),
        ),
        Option("verbose", "", "log each step to standard error", "flag"),
    ],
}

OPTIONS = {option.name: option for group in GROUPS.values() for option in group}
