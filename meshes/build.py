"""Rebuild the meshes in this folder from their gmsh sources: python meshes/build.py [NAME ...]."""

import argparse
from pathlib import Path

import gmsh

FOLDER = Path(__file__).parent
NAMES = ("disk", "ellipse", "ring", "cylinder_section", "shell_section", "cylinder", "shell")
NAMES += ("cylinder_tetrahedra",)


def build(name: str, folder: Path = FOLDER) -> Path:
    """Mesh NAME.geo, write NAME.msh into the folder, and return its path."""
    target = folder / f"{name}.msh"
    # gmsh starts afresh for each, without the user's settings, so that no option carries over.
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 2)  # errors and warnings
        gmsh.open(str(FOLDER / f"{name}.geo"))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(target))
    finally:
        gmsh.finalize()
    return target


def main() -> None:
    """Build the meshes named on the command line, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=NAMES, metavar="NAME")
    for name in parser.parse_args().names or NAMES:
        print(build(name))


if __name__ == "__main__":
    main()
