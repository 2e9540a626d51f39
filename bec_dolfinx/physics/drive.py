"""How a model depends on time. The model of each moment is made anew from the user's keywords."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import quantities
from bec_dolfinx.inputs.interpolants import adopted
from bec_dolfinx.inputs.names import NO_FORMULAS
from bec_dolfinx.inputs.time_formulas import at_time, depends_on_time
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.terms import exchanges

_CONSTANT = ("atoms", "fractions", "masses", "mass", "dim")


@dataclass(frozen=True, eq=False)
class Drive:
    """A model's keywords, some of which depend on t.

    Attributes:
        build: Makes a model from keywords.
        timed: The names of those that depend on t.
        time_unit: The time that t counts in, in the model's unit.
    """

    build: Callable[..., Any]
    keywords: dict[str, Any]
    timed: tuple[str, ...]
    time_unit: float = 1.0

    @classmethod
    def of(cls, build: Callable[..., Any], keywords: dict[str, Any]) -> Self | None:
        """The drive, or None if nothing depends on t."""
        given = {name: value for name, value in keywords.items() if value is not None}
        timed = tuple(n for n, v in given.items() if n not in NO_FORMULAS and depends_on_time(v))
        if not timed:
            return None
        # Gathering a DOLFINx function is collective, so it is done once and not at each time.
        given = {name: adopted(name, value) for name, value in given.items()}
        own = [each for each in given.get("components", ()) if isinstance(each, dict)]
        for name in _CONSTANT:
            if any(depends_on_time(each.get(name)) for each in (given, *own)):
                raise InputError(
                    f"{name} cannot depend on t: only frequencies, couplings and potentials can"
                )
        return cls(build, given, timed)

    def in_laboratory(self, lab: Laboratory, time_unit: Any) -> Self:
        """The same in these units at all times."""
        if time_unit is None:
            raise InputError(
                f"{self.timed[0]} depends on t, which has no unit: give time_unit, such as ms"
            )
        unit = quantities.seconds(time_unit, "time unit") / lab.time_unit_s
        keywords = self.keywords | {"kept_unit_m": lab.length_unit_m}
        return replace(self, keywords=keywords, time_unit=unit)

    def at(self, time: float) -> Any:
        """The model at a time."""
        keywords = self._keywords(time)
        if exchanges(keywords):  # they are those of the start
            keywords.pop("fractions", None)
        try:
            return self.build(**keywords)
        except InputError as error:
            if not time:
                raise
            raise InputError(f"at t = {time / self.time_unit:.6g}, {error}") from error

    def start(self) -> Any:
        """The model at t = 0, without the terms that are yet to be switched on."""
        keywords, model = self._keywords(0.0), self.at(0.0)
        has_fractions = "fractions" in keywords or any(
            "atoms" in each for each in keywords.get("components", ())
        )
        for term in model.terms:
            given = term.entries if term.linear else term.coefficients(model.lab)
            names, values = list(term.declared()), list(given.values())
            # Only a term's first parameter exchanges atoms, so the others leave fractions alone.
            off = not any(values[:1] if has_fractions and term.exchanges_atoms else values)
            if off and set(names) & set(self.timed) and term.declared()[names[0]].kind != "text":
                keywords = {name: value for name, value in keywords.items() if name not in names}
        return self.build(**keywords)

    def _keywords(self, time: float) -> dict[str, Any]:
        t = time / self.time_unit
        now = {name: at_time(self.keywords[name], t) for name in self.timed}
        if named := self.keywords.get("named"):
            now["named"] = named.at(t)
        return self.keywords | now
