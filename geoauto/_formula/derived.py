"""Covariates that look beyond a site: at its surroundings, or at its past."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from geoauto._formula.expression import Expression
from geoauto._runtime.errors import GeoautoError

_DISTANCE_TO_A_NAME = re.compile(r"distance_to\s*\(\s*(?:`([^`]*)`\s*|([^()`]*))\)")


@dataclass(frozen=True, eq=False)
class Derived:
    """A call of distance_to, nearby or previous. One that `follows` the response reads the slice before."""

    call: Expression
    follows: bool

    @cached_property
    def name(self) -> str:
        return self.call.source

    @cached_property
    def sources(self) -> list[str]:
        """The data's own names that it reads, at any depth. A vector layer's is among them."""
        return self.call.sources

    @property
    def function(self) -> str:
        return str(self.call.function)

    @property
    def argument(self) -> Expression:
        return self.call.argument

    @property
    def radius(self) -> float:
        arguments, keywords = self.call.settings()
        return float(arguments[0] if arguments else keywords["radius"])

    @property
    def target(self) -> str | None:
        """The name in distance_to(name), which may be that of a vector layer."""
        return self.argument.label if self.function == "distance_to" and self.argument.is_name else None


def derived_in(expressions: Iterable[Expression], outcomes: Collection[str]) -> list[Derived]:
    """Each call once, inner ones first."""
    calls = {call.source: call for expression in expressions for call in expression.deriving()}
    return [Derived(call, any(name in outcomes for name in call.sources)) for call in calls.values()]


def require_one_step_back(derived: Derived, outcomes: Collection[str]) -> None:
    """A forecast carries one slice forward, so what follows the response can reach no further."""
    for inner in derived_in([derived.argument], outcomes) if derived.follows else ():
        if inner.function == "previous" or (derived.function == "previous" and inner.follows):
            raise GeoautoError(
                f"{derived.name} would reach two steps back, as whatever reads the response reads the slice before "
                "already. Take previous() out of it."
            )


def distance_targets(*texts: str) -> list[str]:
    """What may name a vector layer in formulas that cannot be parsed yet, as the data are still to be opened."""
    matches = [match for text in texts if isinstance(text, str) for match in _DISTANCE_TO_A_NAME.finditer(text)]
    return list(dict.fromkeys(match[1] or (match[2] or "").strip() for match in matches))
