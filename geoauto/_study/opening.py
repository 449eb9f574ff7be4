"""From the user's data and a formula to Sites and a Study."""

from typing import Any

from geoauto._formula.syntax import Formula, parse
from geoauto._graph.rule import Rules
from geoauto._read.catalog import Catalog
from geoauto._read.request import Request
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import Sites
from geoauto._study.census import Selection
from geoauto._study.spec import Spec, read_held
from geoauto._study.study import Study

_RULE_OPTIONS = ("dependence", "directions", "weights", "link_islands", "tolerance")


def open_sites(
    catalog: Catalog, formula: Formula, held: Any, missing: str, needs: str | None
) -> tuple[Sites, Selection]:
    """With `needs` None the response is read only if the data have it; else `needs` may say why they must."""
    plain = formula.response is not None and formula.response.is_name
    absent = [name for name in formula.outcomes if not catalog.has(name) and not (catalog.is_survey and plain)]
    if absent and needs:
        raise GeoautoError(f"{needs}, so the data must include {listing(absent)}.")
    outcomes = () if absent and needs is None else tuple(formula.outcomes)
    masks = (held,) if isinstance(held, str) else ()
    variables = tuple(dict.fromkeys((*outcomes, *formula.covariates, *masks)))
    request = Request(variables, outcomes, (*formula.categories, *masks), formula.response)
    return catalog.sites(request), Selection(outcomes, tuple(formula.covariates), missing == "integrate")


def open_study(
    text: str, catalog: Catalog, structure: dict[str, Any], runner: Runner, needs_response: bool, whole: str | None
) -> Study:
    """The Study for a formula and the arguments that give a model its structure."""
    formula, structure = parse(text, catalog.names), dict(structure)
    if needs_response and not formula.outcomes:
        raise GeoautoError(f'The formula {text!r} has no response. Put one before the ~, as in "nest ~ slope".')
    held = structure.pop("held", None)
    held = held.split(",") if isinstance(held, str) and not catalog.has(held) and not catalog.layers else held
    sites, selection = open_sites(catalog, formula, held, structure.get("missing", "drop"), needs="")
    options = {name: structure.pop(name) for name in _RULE_OPTIONS if name in structure}
    rules = Rules.parse(structure.pop("neighbors", None), sites.space, **options)
    return Study(sites, Spec(rules, held=read_held(held, sites), **structure), formula, selection, runner, whole=whole)
