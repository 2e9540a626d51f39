"""What the readers of mesh files return, and the limits that they share."""

from collections.abc import Mapping

from bec_dolfinx.arrays import Indices
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.mesh_cells import DIMENSIONS, node_count

# One rank holds the whole mesh while it reads; these keep that to a few GB and about a minute.
MAX_BYTES = 256 * 2**20
MAX_ELEMENTS = 4_000_000

Kind = tuple[str, int]  # An element's shape, and its number of nodes.
Blocks = dict[Kind, list[Indices]]  # Tables of elements, with their nodes in the file's order.

POINT = ("point", 1)
SERENDIPITY = (("quadrilateral", 8), ("hexahedron", 20))
DEGREES = {(shape, node_count(shape, p)): p for shape in DIMENSIONS for p in range(1, 11)}
DEGREES |= dict.fromkeys(SERENDIPITY, 2)
OTHER_CELLS = "use only triangles, quadrilaterals, tetrahedra or hexahedra, with all their nodes"


def kinds(numbers: Mapping[str, tuple[int, ...]]) -> dict[int, Kind]:
    """Turn a format's type numbers of each shape, by degree from 1, into a table of kinds."""
    return {n: (s, node_count(s, p)) for s in numbers for p, n in enumerate(numbers[s], 1)}


def dimension(blocks: Blocks) -> int:
    """Return the highest dimension of any element."""
    filled = (shape for (shape, _), parts in blocks.items() if any(map(len, parts)))
    return max((DIMENSIONS.get(shape, 0) for shape in filled), default=0)


def limit(count: int, most: int, what: str) -> int:
    """Return the count, or raise InputError if it is too large."""
    if count > most:
        raise InputError(f"the mesh has over {most:,} {what}; use fewer, curved cells")
    return count
