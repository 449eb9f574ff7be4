"""From the user's data and a formula to the areas of a count model: their design, links and counts."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from geoauto._formula.design import Design
from geoauto._formula.expression import Expression
from geoauto._formula.syntax import Formula
from geoauto._graph.builder import Builder
from geoauto._graph.rule import Rules
from geoauto._graph.space import named
from geoauto._options.inputs import missing_codes
from geoauto._rates import cells as reading
from geoauto._rates.cells import Cells, Request
from geoauto._rates.counts import Counts, standardise
from geoauto._read.catalog import Catalog
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import DataWarning, GeoautoError, InferenceWarning, counted, listing, suggestion
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._study.census import Census
from geoauto._study.derived import with_derived
from geoauto._study.opening import Structure, read_sites
from geoauto._study.selection import Selection, take
from geoauto._study.spec import Spec

_ONE_ROW = "Give that table one row for each area."
_STRATA = "If the rows are groups, such as ages, name their columns with --strata. If they are periods, add them up."
_ROW = "geoauto_count_row"  # a column of ours, which follows each row of the counts through joins and onto grids
_BYTES_PER_AREA = 12_000


@dataclass(frozen=True, eq=False)
class Areas:
    """The areas are these `rows` of the Sites: those that have every covariate. `x` is [area, column]."""

    sites: Sites
    rows: np.ndarray
    request: Request
    design: Design
    x: np.ndarray
    rules: Rules
    weights: sparse.csr_array
    counts: Counts

    def spread(self, values: np.ndarray) -> np.ndarray:
        """By area to by site, with NaN outside the study area."""
        spread = np.full(self.sites.size, np.nan)
        spread[self.rows] = values
        return spread


def open_areas(catalog: Catalog, formula: Formula, request: Request, structure: Structure) -> Areas:
    _require_countable(catalog, formula, request)
    table, hidden, strata = None, np.zeros(0, bool), None
    if catalog.tables:
        table, hidden, strata = _mark_rows(catalog, formula, request)
    extra = [*request.variables[1:], *([_ROW] if table else [])]
    sites, selection = read_sites(catalog, formula, None, "integrate", also=[Expression.parse(f"`{n}`") for n in extra])
    if sites.steps is not None:
        raise GeoautoError(
            f"These data have {sites.steps.name} slices, and rates has no time. Add them up, or give one."
        )
    rules = Rules.parse(
        structure.neighbors, sites.space, dependence="single", directions=structure.directions,
        weights=structure.weights, link_islands=structure.link_islands, tolerance=structure.tolerance,
    )  # fmt: skip
    if isinstance(sites, RasterSites):  # the population outlines a raster's study area
        limits.require_memory(f"Rates on {sites.size:,} cells", 200.0 * sites.size, "Add them up into larger cells.")
        selection = replace(selection, covariates=tuple(dict.fromkeys((*selection.covariates, extra[0]))))
    sites = with_derived(sites, formula, Spec(rules))
    row = np.nan_to_num(sites.columns[_ROW], nan=-1).astype(int) if table else np.full(sites.size, -1)
    cells = strata or _site_cells(sites, request, np.append(hidden, False)[row])
    if strata is None:
        reading.check(cells, request, lambda mask: _where(sites, np.flatnonzero(mask), table, row))
    inside = selection.masks(sites).inside
    rows = np.flatnonzero(inside)
    design = _learn_design(sites, formula, selection)
    raw = design.matrix(take(sites, inside), len(rows))
    design = design.standardised(raw)
    limits.require_memory(
        f"Rates on {len(rows):,} areas", _BYTES_PER_AREA * len(rows), "Add them up into larger areas."
    )

    group = row if strata else np.arange(sites.size)
    area_of = np.full(max(cells.area.max(), group.max()) + 2, -1)  # the last entry is for -1 to find
    area_of[group[rows]], area_of[-1] = np.arange(len(rows)), -1
    used = np.flatnonzero(area_of[cells.area] >= 0)
    if table and strata:
        reading.require_same_strata(table, strata, used, request)
    counts = _counts(cells, used, area_of[cells.area[used]], len(rows), request)
    areas = Areas(
        _without_row_numbers(sites), rows, request, design, design.rescale(raw).T.copy(), rules,
        _links(sites, rows, rules), counts,
    )  # fmt: skip
    _require_estimable(areas)
    _report_gaps(areas, inside)
    return areas


def _require_countable(catalog: Catalog, formula: Formula, request: Request) -> None:
    if formula.follows:
        raise GeoautoError(
            f"A covariate reads {request.cases}, whose neighbours rates already allows for. Leave it out."
        )
    if catalog.is_survey:
        raise GeoautoError("rates takes rasters or tables, not points over rasters. Give the counts as a raster too.")
    if catalog.layers and (request.strata or request.suppressed):
        raise GeoautoError("strata and suppressed apply to a table, and none was given. Leave them out.")
    for name in (*request.variables, *request.strata):
        if find_name(name, catalog.names) is None:
            raise GeoautoError(f"The data have no variable {name}. {suggestion(name, catalog.names)}")
    if catalog.layers and catalog.inputs.resample:
        grids = [catalog.layer(find_name(name, catalog.layers) or name).grid for name in request.variables]
        if not all(np.allclose(np.abs(grid.cell_size), np.abs(grids[0].cell_size)) for grid in grids):
            raise GeoautoError(
                f"{listing(request.variables)} have cells of different sizes, and resample would not keep their "
                "totals. Add them up onto one grid first."
            )


def _mark_rows(catalog: Catalog, formula: Formula, request: Request) -> tuple[Table, np.ndarray, Cells | None]:
    """Number the rows of the catalogue's table of counts, after giving a long one a row for each area.

    Returns that table as it was, which of its counts are hidden, and the cells of a long one.
    """
    key = request.strata[0] if request.strata else request.cases
    holders = [table for table in catalog.tables if key in table.names]
    table = (holders or [table for table in catalog.tables if find_name(key, table.names)])[-1]
    at, hidden, strata = catalog.tables.index(table), np.zeros(len(table.frame), bool), None
    marked = table
    if request.suppressed is not None:
        hidden = table.suppressed(request.cases, missing_codes(catalog.inputs, request.cases))
        blanked = table.frame.assign(**{table.column_name(request.cases): table.raw(request.cases).mask(hidden).array})
        values = replace(table, frame=blanked).variable(
            request.cases, False, missing_codes(catalog.inputs, request.cases)
        )
        marked = replace(table, settled={request.cases: values})
    if request.strata:
        strata = reading.read_strata(marked, hidden, request, catalog.inputs, at == 0)
        reading.check(strata, request, lambda mask: f"{table.rows(mask)} of {table.origin}")
        marked = reading.one_row_each(table, strata, request, formula.sources)
    catalog.tables[:] = [replace(other, remedy_for_repeats=_ONE_ROW) for other in catalog.tables]
    numbered = marked.frame.assign(**{_ROW: np.arange(len(marked.frame))})
    catalog.tables[at] = replace(marked, frame=numbered, remedy_for_repeats=_ONE_ROW if request.strata else _STRATA)
    return table, hidden, strata


def _site_cells(sites: Sites, request: Request, hidden: np.ndarray) -> Cells:
    values = {name: reading.numeric(name, sites.columns[name]) for name in request.variables}
    return Cells(values, hidden, np.arange(sites.size), np.zeros(sites.size, int))


def _where(sites: Sites, found: np.ndarray, table: Table | None, row: np.ndarray) -> str:
    places = named(sites.space, sites.locate(found)[0])
    if table is None or table.lines is None or (row[found] < 0).any():
        return places
    return f"{places} ({table.rows(row[found])} of {table.origin})"


def _without_row_numbers(sites: Sites) -> Sites:
    if isinstance(sites, TableSites):
        return replace(sites, frame=sites.frame.drop(columns=_ROW))
    if sites.user_rows is None:
        return sites
    return replace(sites, user_rows=replace(sites.user_rows, frame=sites.user_rows.frame.drop(columns=_ROW)))


def _learn_design(sites: Sites, formula: Formula, selection: Selection) -> Design:
    # An area whose every count is partly suppressed has no total, and still has data.
    if isinstance(sites, TableSites) and selection.covariates:
        selection = replace(selection, outcomes=())
    elif isinstance(sites, TableSites):
        selection, sites = Selection((), ("one",)), replace(sites, columns={"one": np.ones(sites.size)})
    census = Census(sites, selection, None, Runner())
    census.advise([factor.label for factor in formula.factors if factor.is_name])
    design = Design.learn(formula, census, False)
    if not design.names:
        raise GeoautoError("The formula has no terms. For smoothing alone, write ~ 1.")
    return design


def _counts(cells: Cells, used: np.ndarray, area: np.ndarray, areas: int, request: Request) -> Counts:
    absent = np.setdiff1d(np.arange(areas), area)  # from a long table; each gets one blank cell

    def column(name: str) -> np.ndarray:
        return np.append(cells.values[name][used], np.full(len(absent), np.nan))

    cases, exposure = np.round(column(request.cases)), column(request.variables[-1])
    hidden = np.pad(cells.hidden[used], (0, len(absent))) & (exposure > 0)
    if not (cases > 0).any() and not (hidden.any() and request.suppressed and request.suppressed[0]):
        raise GeoautoError(
            f"{request.cases} has no case in any area in use, so there is no rate to map. Check the column."
        )
    expected = exposure
    if request.expected is None:
        stratum = np.pad(cells.stratum[used], (0, len(absent)))
        expected = standardise(cases, hidden, exposure, stratum, request.suppressed)
    population = None if request.population is None else column(request.population)
    return Counts(areas, np.append(area, absent), cases, hidden, expected, population, request.suppressed)


def _links(sites: Sites, rows: np.ndarray, rules: Rules) -> sparse.csr_array:
    units = sites.locate(rows)[0]
    graph = Builder(rules, sites.space, units).graph
    if len(graph.names) > 1:
        raise GeoautoError(f"rates takes one neighbourhood, not several named ones ({listing(graph.names)}). Give one.")
    if (graph.weight < 0).any():
        raise GeoautoError(
            f"rates needs weights of 0 or more, and one is {graph.weight.min():g}. Correct the neighbors."
        )
    if not graph.weight.any():
        raise GeoautoError(
            f"No two areas are neighbours under {rules}. Widen the neighbourhood (distances are in metres where "
            "there is a CRS), or raise the tolerance."
        )
    if len(islands := units[graph.degree == 0]):
        notes.note(
            f"{counted(len(islands), 'island')} without neighbours, smoothed towards the covariates' prediction "
            f"alone: {named(sites.space, islands)}."
        )
    return sparse.csr_array((graph.weight, (graph.source, graph.indices)), (graph.size, graph.size))


def _require_estimable(areas: Areas) -> None:
    counts, names = areas.counts, np.array(areas.design.names)
    x = areas.x[counts.has_data]
    if len(x) <= len(names) + 1:
        raise GeoautoError(
            f"Only {counted(len(x), 'area')} with counts cannot fit {counted(len(names), 'coefficient')} and a "
            "spatial field. Give more areas, or fewer terms."
        )
    if involved := _dependent(x, areas.design):
        raise GeoautoError(
            "These columns are constant or collinear over the areas with counts, so their effects cannot be told "
            f"apart: {listing(involved)}. Drop one of them."
        )
    with_cases = counts.by_area(np.ones(len(counts.area)), (counts.cases > 0) | counts.hidden) > 0
    if involved := _dependent(areas.x[with_cases], areas.design):
        raise GeoautoError(
            f"The areas that have cases are too few to estimate {listing(involved)}, as when a class has no case at "
            "all. Merge that class with another, or drop the term."
        )


def _dependent(x: np.ndarray, design: Design) -> list[str]:
    """The columns of which some combination is 0 in every row."""
    sizes, directions = np.linalg.eigh(x.T @ x / len(x))
    null = directions[:, sizes <= 1e-11 * max(sizes[-1], 1)]
    involved = [name for name, row in zip(design.names, null, strict=True) if (np.abs(row) > 1e-4).any()]
    return [name for name in involved if name != "Intercept"] or involved


def _report_gaps(areas: Areas, inside: np.ndarray) -> None:
    sites, counts, cases = areas.sites, areas.counts, areas.request.cases

    def which(rows: np.ndarray) -> str:
        return named(sites.space, sites.locate(rows)[0])

    lost = ~inside if isinstance(sites, TableSites) else ~inside & ~pd.isna(sites.columns[cases])
    if lost.any():
        notes.warn(
            DataWarning,
            f"{counted(int(lost.sum()), 'area')} lacked a covariate or an outline, and got no estimate: "
            f"{which(np.flatnonzero(lost))}.",
        )
    if len(blank := areas.rows[~counts.has_data]):
        notes.note(
            f"The risk of {counted(len(blank), 'area')} without data is predicted from neighbours and covariates: "
            f"{which(blank)}."
        )
    if counts.suppressed is not None and counts.hidden.any():
        low, high = counts.suppressed
        notes.note(f"{counted(int(counts.hidden.sum()), 'suppressed count')} entered as {low} to {high}.")
    if (total := np.nansum(counts.cases)) < 30 and not counts.hidden.any():
        notes.warn(InferenceWarning, f"With only {counted(int(total), 'case')} in all, the intervals are rough.")
