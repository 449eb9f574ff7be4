"""Fit a model to counts with a population."""

from collections.abc import Sequence
from inspect import signature

from geoauto._api.rates import Rates
from geoauto._formula.derived import distance_targets
from geoauto._formula.syntax import parse
from geoauto._graph.rule import Neighbors
from geoauto._options.choices import Direction, Resampling, Weighting
from geoauto._options.inputs import Crs, Inputs, Nodata
from geoauto._rates.areas import open_areas
from geoauto._rates.cells import Request, read_range
from geoauto._rates.posterior import infer
from geoauto._rates.results import Fitted, area_names
from geoauto._read.catalog import Catalog
from geoauto._read.sources import Data
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, suggestion
from geoauto._study.opening import Structure

_WHY_NOT = {
    (
        "time",
        "lags",
        "lag_dependence",
        "even_steps",
        "transition",
    ): "it has no time. Add the periods up, or fit each alone",
    ("collapse", "absences"): "that is for yes/no records. Add the counts up for each area, or name their strata",
    ("seed", "threads", "scheduler", "method", "uncertainty"): "it has one method, which draws nothing. Leave it out",
    ("centering", "dependence", "edges", "held"): "that belongs to the yes/no model of fit. Leave it out",
    ("missing",): "an area without a count always stays, and gets a prediction. Leave it out",
}


def fit_rates(
    formula: str,
    data: Data,
    *,
    population: str | None = None,
    expected: str | None = None,
    strata: str | Sequence[str] | None = None,
    suppressed: tuple[int, int] | None = None,
    names: str | None = None,
    neighbors: "Neighbors | None" = None,
    directions: Sequence[Direction] | None = None,
    weights: Weighting | None = None,
    link_islands: bool = False,
    tolerance: float | None = None,
    unit: str | None = None,
    join: str | tuple[str, str] | None = None,
    xy: Sequence[str] | None = None,
    crs: "Crs | None" = None,
    layer: str | None = None,
    resample: Resampling | None = None,
    nodata: Nodata | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **refused: object,
) -> Rates:
    """Fit cases_i ~ Poisson(E_i exp(x_i'beta + u_i)), where u has precision (rho (D - W) + (1 - rho) I) / sigma^2.

    Parameters
    ----------
    formula, data
        As for `fit`, with a count before the ~. An area without a count gets a prediction.
    population, expected
        The variable of people at risk, which the overall rate turns into E; or of E itself. With both, the
        population serves only to give rates.
    strata
        The columns, such as age and sex, of a table with a row for each area and stratum. E is then standardised
        indirectly. `join`, `unit` or the geometry tells which rows are one area.
    suppressed
        The lowest and highest count that a cell marked "Suppressed" or the like can hold. Without it, such a cell is
        missing.
    names
        The column of the areas' names. By default, one that plainly holds names.
    neighbors, directions, weights, link_islands, tolerance
        The links W, as for `fit`.
    unit, join, xy, crs, layer, resample, nodata, encoding, decimal
        How to read the data; see `Inputs`.

    Raises
    ------
    GeoautoError
        For negative or broken counts, cases without a population, strata that do not match, collinear columns, and
        the options of `fit` that do not apply, such as time.

    Examples
    --------
    >>> rates = geoauto.fit_rates("SID74 ~ 1", "sample_data/nc_sids/sids2.shp", population="BIR74")
    >>> rates.table().name.iloc[0]
    'Robeson'
    """
    for option in refused:
        reason = next((reason for options, reason in _WHY_NOT.items() if option in options), None)
        if reason is None:
            raise GeoautoError(
                f"rates has no option {option}. {suggestion(option, list(signature(fit_rates).parameters)[2:-1])}"
            )
        raise GeoautoError(f"{option} does not apply to rates: {reason}.")
    inputs = Inputs(
        unit=unit, join=join, xy=xy, crs=crs, layer=layer, resample=resample, nodata=nodata, encoding=encoding,
        decimal=decimal,
    )  # fmt: skip
    structure = Structure(
        neighbors=neighbors, directions=directions, weights=weights, link_islands=link_islands, tolerance=tolerance
    )
    by = [name.strip() for name in strata.split(",")] if isinstance(strata, str) else strata or ()
    with notes.gathered(keep_notes=True) as log:
        catalog = Catalog(data, inputs, targets=distance_targets(formula))
        parsed = parse(formula, [*catalog.names, *catalog.landmarks])
        if parsed.response is None or not parsed.response.is_name:
            raise GeoautoError(
                f'The formula {formula!r} needs the column of counts alone before the ~, as in "deaths ~ poverty". '
                "Name what they are out of with --population."
            )
        request = Request(parsed.outcomes[0], population, expected, tuple(by), read_range(suppressed))
        areas = open_areas(catalog, parsed, request, structure)
        labels = area_names(areas, names)
        return Rates(Fitted(areas, infer(areas.counts, areas.x, areas.weights), labels, log), catalog.paths)
