"""Find the symmetry that the trap has and that the state is sure to keep."""

from dataclasses import replace
from itertools import combinations

from bec_dolfinx.discretisation.symmetry import Axis, Symmetry, all_symmetries, no_symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.box import Cell
from bec_dolfinx.planning.invariance import Invariance
from bec_dolfinx.planning.settings import Settings


def candidates(dim: int, settings: Settings) -> list[Symmetry]:
    """The symmetries that the options allow, the one with the fewest unknowns first."""
    found = all_symmetries(dim)
    if cell := settings.periodic:
        found = [_periodic(symmetry, cell) for symmetry in found if _fits(symmetry, cell)]
    if settings.symmetry is not None:
        name = settings.symmetry
        name = "spherical" if (name, dim) == ("radial", 3) else name
        found = [symmetry for symmetry in found if symmetry.name == name]
        if not found:
            known = sorted({symmetry.name for symmetry in all_symmetries(dim)})
            if name in known:
                raise InputError(f"a periodic box like this has no {name} symmetry: leave it out")
            raise InputError(
                f"there is no {name} symmetry in {dim}d: give one of {', '.join(known)}"
            )
    if settings.winding:
        found = [symmetry for symmetry in found if symmetry.axes[0].power == 1]
        if not found:
            raise InputError(
                "a vortex needs the radial symmetry of a 2d trap or the cylindrical one of a 3d "
                "trap: drop winding, or change the dimension or the symmetry"
            )
    if settings.odd:
        found = _with_mirrors(found, settings)
    if (box := settings.box) and box.cartesian:
        if len(box) != dim:
            raise InputError(f"box has {len(box)} ranges but the trap is {dim}d: give {dim}")
        if not any(map(box.keeps, found)):
            raise InputError(
                f"a box of ranges is rectangular and this one lacks the {found[0].name} symmetry "
                f"that {'a vortex needs' if settings.winding else 'is asked for'}: give half-widths"
            )
        found = list(filter(box.keeps, found))
    for name in ("box", "cells"):
        values = getattr(settings, name) or ()
        # One value stands for all axes, except that a lone wall is a radius.
        exact = len(values) > 1 or (name == "box" and settings.walls and not settings.symmetry)
        fitting = [s for s in found if not exact or len(s.axes) == len(values)]
        if not fitting:
            axes = ", ".join(axis.name for axis in found[0].axes)
            raise InputError(
                f"{name} has {len(values)} values but the {found[0].name} domain has the axes "
                f"({axes}): give one for each"
            )
        found = fitting
    return found


def _with_mirrors(found: list[Symmetry], settings: Settings) -> list[Symmetry]:
    """The symmetries in which each odd axis is mirrored by itself."""
    dim, box, names = found[0].dim, settings.box, "".join("xyz"[a] for a in settings.odd)
    if max(settings.odd) >= dim:
        raise InputError(f"odd = {names}, but the gas is {dim}d: name only its own axes")
    round_axes = 1 + dim - len(box) if box and settings.walls and not settings.symmetry else 0
    if round_axes > 1 and min(settings.odd) < round_axes:
        raise InputError(
            f"round walls are solved along the radius only, which cannot be odd in {names}: give "
            "them as a steep potential"
        )
    mirrors = ({axis.cartesian for axis in each.axes if axis.half_axis} for each in found)
    found = [
        s for s, own in zip(found, mirrors, strict=True) if own >= {(a,) for a in settings.odd}
    ]
    if not found:
        raise InputError(
            f"a state that is odd in {names} needs a mirror there, which the symmetry, the winding "
            "or a periodic cell that is off centre rules out: leave one out"
        )
    return found


def choose_symmetry(
    invariance: Invariance, settings: Settings, attractive: bool
) -> tuple[Symmetry, bool]:
    """The best symmetry, and whether the state is sure to keep it."""
    dim = len(invariance.bounds)
    held = []
    for symmetry in filter(invariance.has, candidates(dim, settings)):
        if not attractive or settings.excited or _kept(invariance, symmetry, settings):
            return symmetry, True
        held.append(symmetry)
    if held:
        return held[-1 if settings.symmetry is None else 0], False
    name = candidates(dim, settings)[0].name
    term = properties_of(invariance.model).nonlocal_term
    forces = f", with its {term.noun}," if term else ""
    axes = " and ".join("xyz"[a] for a in settings.odd)
    if settings.odd and not invariance.has(
        Symmetry(tuple(Axis((a,), a in settings.odd) for a in range(dim)))
    ):
        raise InputError(
            f"the trap{forces} is not even in {axes}, so none of "
            "its states is odd there: centre it on 0, align it with the axes, or leave odd out"
        )
    if settings.winding:
        raise InputError(
            f"a vortex needs a trap that{forces} is symmetric about an axis, and this one is not"
        )
    if settings.symmetry:
        raise InputError(
            f"the trap{forces} has no {name} symmetry: leave symmetry out to have it found"
        )
    raise InputError(
        f"the trap{forces} lacks the {name} symmetry that so few values of box or cells imply: "
        f"give {dim}, one for each axis" + (", or give a mesh" if settings.walls else "")
    )


def round_group(invariance: Invariance, symmetry: Symmetry) -> tuple[int, ...]:
    """The Cartesian axes of a rotation that the trap has and that `symmetry` leaves one axis of.

    A state that breaks such a symmetry can be turned to lie along that axis, and is symmetric
    about it (Bartsch, Weth and Willem, 2005). Fixing it so also takes away a free rotation.
    """
    loose = [axis.cartesian[0] for axis in symmetry.axes if not axis.half_axis]
    for larger in all_symmetries(symmetry.dim):
        group = larger.axes[0].cartesian
        rest = [axis for axis in no_symmetry(symmetry.dim).axes if axis.cartesian[0] not in group]
        whole = all(
            set(a.cartesian) <= set(group) or not set(a.cartesian) & set(group)
            for a in symmetry.axes
        )
        if len(group) > 1 and whole and len(set(loose) & set(group)) == 1:
            round_walls = invariance.walls is None and not any(
                a.periodic and a.cartesian[0] in group for a in symmetry.axes
            )
            if round_walls and invariance.has(Symmetry((Axis(group), *rest))):
                return group
    return ()


def _kept(invariance: Invariance, symmetry: Symmetry, settings: Settings) -> bool:
    doubtful = [
        axis
        for index, axis in enumerate(symmetry.axes)
        if axis.half_axis
        and not (settings.winding and index == 0)
        and axis.cartesian[0] not in settings.odd
        and not invariance.rises_along(symmetry, index)
    ]
    group = set(round_group(invariance, symmetry)) if doubtful else set()
    return all(set(axis.cartesian) <= group for axis in doubtful)


def _fits(symmetry: Symmetry, cell: Cell) -> bool:
    """Whether no periodic axis is turned, and each that is mirrored is centred."""
    periods = ((axis, cell[index]) for axis in symmetry.axes for index in axis.cartesian)
    return all(
        not axis.power and not (axis.half_axis and ends[0] != -ends[1])
        for axis, ends in periods
        if ends
    )


def _periodic(symmetry: Symmetry, cell: Cell) -> Symmetry:
    return Symmetry(tuple(replace(a, periodic=bool(cell[a.cartesian[0]])) for a in symmetry.axes))


# Groups of Cartesian axes, within each of which a shape may be turned and reflected.
Groups = tuple[tuple[int, ...], ...]


def groups_of(symmetry: Symmetry) -> Groups:
    """The groups of Cartesian axes within which a symmetry turns and reflects."""
    return tuple(axis.cartesian for axis in symmetry.axes if axis.half_axis)


def shape_of_box(symmetry: Symmetry) -> list[tuple[int, ...]]:
    """What decides the shape that a box's values give."""
    return [axis.cartesian for axis in symmetry.axes]


def allowed_symmetries(invariance: Invariance, settings: Settings) -> list[Symmetry]:
    """The symmetries that the trap has and the options allow, the greatest first."""
    allowed = list(filter(invariance.has, candidates(len(invariance.bounds), settings)))
    if invariance.walls or max(len(settings.box or ()), len(settings.cells or ())) > 1:
        # The values belong to these axes, and would mean another shape on others.
        return [each for each in allowed if shape_of_box(each) == shape_of_box(allowed[0])]
    return allowed


def turning_planes(invariance: Invariance, cell: Cell) -> tuple[tuple[int, int], ...]:
    """The pairs of axes in whose plane a state can turn at no cost."""
    whole, planes = no_symmetry(len(invariance.bounds)).axes, []
    for pair in [] if invariance.walls else combinations(range(len(whole)), 2):
        rest = (axis for axis in whole if axis.cartesian[0] not in pair)
        repeats = cell and any(cell[a] for a in pair)
        if not repeats and invariance.has(Symmetry((Axis(pair), *rest))):
            planes.append(pair)
    return tuple(planes)
