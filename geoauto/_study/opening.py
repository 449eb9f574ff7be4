"""From the user's data and a formula to Sites and a Study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from geoauto._formula.derived import derived_in
from geoauto._formula.expression import Expression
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
from geoauto._runtime.errors import GeoautoError, suggestion
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import Sites
from geoauto._study.derived import with_derived, with_time_step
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
    catalog: Catalog, formula: Formula, spec: Spec, with_response: bool = True, also: Sequence[Expression] = ()
) -> tuple[Sites, Selection]:
    """Read and derive what a formula needs, and what the expressions `also` do, whose gaps cost no site."""
    sites, selection = read_sites(catalog, formula, spec.held_variable, spec.missing, with_response, also)
    return with_derived(sites, formula, spec, also), selection


def _sources(catalog: Catalog, expressions: Sequence[Expression]) -> list[str]:
    """The variables to read. A name that stands only for a vector layer is none."""
    names = [name for expression in expressions for name in expression.variables]
    calls = derived_in(expressions, ())
    for derived in calls:
        if derived.target in catalog.landmarks:
            continue
        if derived.target is not None and not catalog.has(derived.target):
            raise GeoautoError(
                f"{derived.name} needs a vector layer or a variable called {derived.target}. Add the layer to the "
                f"data, as {derived.target}=path or in a mapping. {suggestion(derived.target, catalog.names)}"
            )
        names += derived.argument.variables
    return [name for name in names if name not in {derived.name for derived in calls}]


def read_sites(
    catalog: Catalog,
    formula: Formula,
    held_variable: str | None,
    missing: Missing,
    with_response: bool = True,
    also: Sequence[Expression] = (),
) -> tuple[Sites, Selection]:
    outcomes = tuple(formula.outcomes) if with_response else ()
    masks = () if held_variable is None else (held_variable,)
    expressions = (*formula.factors, *also)
    variables = tuple(dict.fromkeys((*outcomes, *_sources(catalog, expressions), *masks)))
    classes = (*formula.categories, *masks, *(name for expression in also for name in expression.class_variables))
    request = Request(variables, outcomes, classes, formula.response, expressions)
    selection = Selection(
        outcomes,
        tuple(formula.covariates),
        unobserved=missing == "integrate",
        response_divisors=tuple(formula.response.divisors) if formula.response and outcomes else (),
        covariate_divisors=tuple(divisor for factor in formula.factors for divisor in factor.divisors),
        derived=tuple(derived.name for derived in formula.derived),
        sources=tuple(name for name in formula.sources if name in variables),
    )
    return replace(catalog.sites(request), landmarks=catalog.landmarks), selection


def open_study(
    text: str, catalog: Catalog, structure: Structure, runner: Runner, needs_response: bool, whole: str | None
) -> Study:
    """The Study for a formula. `whole` names work that needs every site in memory."""
    formula = parse(text, [*catalog.names, *catalog.landmarks])
    if needs_response and not formula.outcomes:
        raise GeoautoError(f'The formula {text!r} has no response. Put one before the ~, as in "nest ~ slope".')
    held = structure.held
    if isinstance(held, str) and not catalog.has(held) and not catalog.layers:  # ids, as the command line gives them
        held = held.split(",")
    sites, selection = read_sites(catalog, formula, held if isinstance(held, str) else None, structure.missing)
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
    spec = with_time_step(spec, formula, sites)
    return Study.learn(with_derived(sites, formula, spec), spec, formula, selection, runner, whole)
