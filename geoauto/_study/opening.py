"""From the user's data and a formula to Sites and a Study."""

from collections.abc import Sequence
from dataclasses import dataclass

from geoauto._formula.syntax import Formula, parse
from geoauto._graph.rule import Neighbors, Rules
from geoauto._options.choices import (
    Centering,
    Dependence,
    Direction,
    Edges,
    LagDependence,
    Missing,
    Transition,
    Weighting,
)
from geoauto._read.catalog import Catalog
from geoauto._read.request import Request
from geoauto._runtime.errors import GeoautoError
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import Sites
from geoauto._study.held import Held, read_held
from geoauto._study.selection import Selection
from geoauto._study.spec import Spec
from geoauto._study.study import Study


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """The arguments that give a model its structure, as the user gave them. With the sites they make a Spec."""

    neighbors: "Neighbors | None" = None
    dependence: Dependence = "single"
    directions: Sequence[Direction] | None = None
    weights: Weighting | None = None
    link_islands: bool = False
    tolerance: float | None = None
    centering: Centering | None = None
    edges: Edges = "free"
    missing: Missing = "drop"
    lags: int = 0
    held: "Held | None" = None
    transition: Transition = "both"
    lag_dependence: LagDependence = "single"

    def __post_init__(self) -> None:
        if self.lag_dependence != "single" and not self.lags:
            raise GeoautoError(f"lag_dependence {self.lag_dependence} is about earlier slices. Give time and lags 1.")

    @property
    def settled_centering(self) -> Centering:
        """Under one-way change a neighbour counts once it has changed, unless the user says otherwise."""
        usual: dict[str, Centering] = {"gain": "traditional", "loss": "reversed"}
        return usual.get(str(self.transition), "centered") if self.centering is None else self.centering


def absent_outcomes(catalog: Catalog, formula: Formula) -> list[str]:
    """The response's variables that the data lack. Survey points need no column: each is then a presence."""
    if catalog.is_survey and formula.response is not None and formula.response.is_name:
        return []
    return [name for name in formula.outcomes if not catalog.has(name)]


def open_sites(
    catalog: Catalog, formula: Formula, held_variable: str | None, missing: Missing, with_response: bool = True
) -> tuple[Sites, Selection]:
    """Read what a formula needs."""
    outcomes = tuple(formula.outcomes) if with_response else ()
    masks = () if held_variable is None else (held_variable,)
    variables = tuple(dict.fromkeys((*outcomes, *formula.covariates, *masks)))
    request = Request(variables, outcomes, (*formula.categories, *masks), formula.response, tuple(formula.factors))
    selection = Selection(
        outcomes,
        tuple(formula.covariates),
        unobserved=missing == "integrate",
        response_divisors=tuple(formula.response.divisors) if formula.response and outcomes else (),
        covariate_divisors=tuple(divisor for factor in formula.factors for divisor in factor.divisors),
    )
    return catalog.sites(request), selection


def open_study(
    text: str, catalog: Catalog, structure: Structure, runner: Runner, needs_response: bool, whole: str | None
) -> Study:
    """The Study for a formula. `whole` names work that needs every site in memory."""
    formula = parse(text, catalog.names)
    if needs_response and not formula.outcomes:
        raise GeoautoError(f'The formula {text!r} has no response. Put one before the ~, as in "nest ~ slope".')
    held = structure.held
    if isinstance(held, str) and not catalog.has(held) and not catalog.layers:  # ids, as the command line gives them
        held = held.split(",")
    sites, selection = open_sites(catalog, formula, held if isinstance(held, str) else None, structure.missing)
    rules = Rules.parse(
        structure.neighbors,
        sites.space,
        dependence=structure.dependence,
        directions=structure.directions,
        weights=structure.weights,
        link_islands=structure.link_islands,
        tolerance=structure.tolerance,
    )
    spec = Spec(
        rules,
        structure.settled_centering,
        structure.edges,
        structure.missing,
        structure.lags,
        read_held(held, sites),
        transition=structure.transition,
        lag_dependence=structure.lag_dependence,
    )
    return Study.learn(sites, spec, formula, selection, runner, whole)
