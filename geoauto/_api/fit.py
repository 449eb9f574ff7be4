"""The functions that start from data: fit and simulate."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from geoauto._api.fitted_model import Fit
from geoauto._api.maps import Maps
from geoauto._maps.drawn import Simulator
from geoauto._options.base import resolve
from geoauto._options.inputs import Inputs, options_given
from geoauto._options.methods import METHOD_OPTIONS
from geoauto._options.samplers import SAMPLERS
from geoauto._pipeline.steps import choose_errors, fit_study, whole_work
from geoauto._read.catalog import Catalog
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import GeoautoError, listing, require_count
from geoauto._runtime.runner import Runner, running
from geoauto._sampling.streams import settle_seed
from geoauto._solvers.estimate import Run
from geoauto._study.opening import open_study


def fit(
    formula: str,
    data: Any,
    *,
    neighbors: Any = None,
    dependence: str = "single",
    centering: str = "centered",
    edges: str = "free",
    missing: str = "drop",
    time: str | None = None,
    lags: int = 0,
    method: Any = "mple",
    uncertainty: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    directions: Sequence[str] | None = None,
    weights: str | None = None,
    link_islands: bool = False,
    tolerance: float | None = None,
    held: Any = None,
    unit: str | None = None,
    join: str | tuple[str, str] | None = None,
    xy: Sequence[str] | None = None,
    crs: Any = None,
    layer: str | None = None,
    resample: str | None = None,
    nodata: Mapping[str, float | None] | None = None,
    absences: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Fit:
    """Fit logit P(y_i = 1 | rest) = x_i'beta + sum_k eta_k sum_j w_ij (y_j - c_j).

    Parameters
    ----------
    formula
        Such as ``"nest ~ elevation + C(vegetation)"``. ``x`` and ``y`` are the coordinates.
    data
        A Dataset, GeoDataFrame, DataFrame, path, list of these, or ``{name: path or DataArray}``.
    neighbors
        ``"rook"``, ``"queen"``, ``"rook:2"``, ``"distance:500"``, ``"knn:6"``, ``"delaunay"``, a kernel array, a
        .gal or .gwt path, libpysal weights, a sparse matrix, or ``{parameter name: any of these}``.
        By default rook on rasters, queen on polygons and Delaunay on points.
    dependence, directions
        One eta (``"single"``), one by ``"direction"`` or ``"order"``, or ``"none"``; and which of ew, ns, nwse and
        nesw to link.
    centering
        c_j is expit(x_j'beta) (``"centered"``), 1/2 (``"symmetric"``) or 0 (``"traditional"``).
    edges, held
        ``"free"``, ``"condition"``, ``"torus"`` or ``"integrate"``; or the sites to hold, as a variable's name, ids
        or a mask.
    missing
        A site without a response is outside the study area (``"drop"``) or stays unobserved (``"integrate"``).
    time, lags
        The dimension or column of time, and how many steps back count. Without lags, slices are replicates.
    method, uncertainty
        A name, or an options object such as ``GPL(block=9)`` or ``Bootstrap(replicates=2000)``.
    seed, threads, scheduler
        One seed gives one result on any number of threads, or on a Dask client or scheduler address.
    weights, link_islands, tolerance
        ``"border"`` or ``"inverse-distance"``; link each island to its nearest unit; the widest gap between polygons
        that touch.
    unit, join, xy, crs, layer, resample, nodata, absences, encoding, decimal
        How to read the data; see `Inputs`.

    Raises
    ------
    GeoautoError
        For bad input, collinear columns, separated data, or options that do not go together.
    """
    inputs = Inputs(
        time=time, unit=unit, join=join, xy=xy, crs=crs, layer=layer, resample=resample, nodata=nodata,
        absences=absences, encoding=encoding, decimal=decimal,
    )  # fmt: skip
    structure = {
        "neighbors": neighbors, "dependence": dependence, "directions": directions, "weights": weights,
        "link_islands": link_islands, "tolerance": tolerance, "centering": centering, "edges": edges,
        "missing": missing, "lags": lags, "held": held,
    }  # fmt: skip
    method = resolve("method", method, METHOD_OPTIONS)
    uncertainty = choose_errors(method, uncertainty, edges, missing, lags)
    with notes.gathered() as log, running(threads, scheduler) as runner:
        run, catalog = Run(settle_seed(seed), runner), Catalog(data, inputs)
        study = open_study(
            formula, catalog, structure, runner, needs_response=True, whole=whole_work(method, uncertainty)
        )
        record = fit_study(study, method, uncertainty, run, _describe_call(data, inputs, neighbors))
        record = replace(record, warnings=tuple(log.warnings), notes=tuple(log.notes))
        return Fit(
            record,
            study,
            catalog.paths,
            (threads, scheduler if isinstance(scheduler, str) else None),
        )


def simulate(
    formula: str,
    data: Any,
    params: Mapping[str, float],
    *,
    draws: int = 1,
    sampler: Any = "auto",
    seed: int | None = None,
    neighbors: Any = None,
    dependence: str = "single",
    centering: str = "centered",
    edges: str = "free",
    time: str | None = None,
    lags: int = 0,
    threads: int | None = None,
    scheduler: Any = None,
    directions: Sequence[str] | None = None,
    weights: str | None = None,
    link_islands: bool = False,
    tolerance: float | None = None,
    held: Any = None,
    inputs: Inputs | None = None,
) -> Any:
    """Draw maps from the model with the given `params`, as a DataArray whose first dimension is "draw".

    The formula needs a response only where sites are held at its values: under ``edges="condition"``, with
    `held`, or to start lags from observed slices. `sampler` is ``"auto"``, ``"perfect"``, ``"gibbs"``,
    ``"cluster"`` or an options object; ``attrs["sampler"]`` says which ran. The other arguments are as in `fit`.
    """
    structure = {
        "neighbors": neighbors, "dependence": dependence, "directions": directions, "weights": weights,
        "link_islands": link_islands, "tolerance": tolerance, "centering": centering, "edges": edges,
        "lags": lags, "held": held,
    }  # fmt: skip
    inputs = inputs or Inputs()
    inputs = inputs if time is None else replace(inputs, time=time)
    with notes.gathered(), running(threads, scheduler) as runner:
        catalog = Catalog(data, inputs)
        return simulate_maps(formula, catalog, params, structure, (draws, sampler, seed), runner)["draws"]


def simulate_maps(
    formula: str,
    catalog: Catalog,
    params: Any,
    structure: dict[str, Any],
    sampling: tuple[Any, Any, Any],
    runner: Runner,
) -> Maps:
    """`simulate`, with a result that can be written."""
    draws, sampler, seed = sampling
    require_count("draws", draws)
    sampler, seed = resolve("sampler", sampler, SAMPLERS), settle_seed(seed)
    study = open_study(formula, catalog, structure, runner, needs_response=False, whole="Simulation")
    if study.spec.holds_sites and not study.selection.outcomes:
        raise GeoautoError('Held sites keep their observed values, so the formula needs a response, as in "y ~ x".')
    limits.require_draws(draws, study.sites.size, 4)
    piece = study.piece()
    names = piece.model.names
    try:
        given = {str(name): float(value) for name, value in params.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise GeoautoError(f"params must map each of {listing(names, 30)} to a number.") from error
    if set(given) != set(names) or not np.isfinite(list(given.values())).all():
        raise GeoautoError(f"params must give a finite number for exactly {listing(names, 30)}, not {given}.")
    theta = np.linalg.solve(study.design.to_user(len(names)), [given[name] for name in names])
    simulator = Simulator(piece, theta, sampler, seed, runner)
    return Maps(study.sites, [simulator.draws(draws)], "draws", simulator.attributes, catalog.paths)


def _describe_call(data: Any, inputs: Inputs, neighbors: Any) -> dict[str, Any]:
    """What it takes to repeat the fit, beyond its Spec. Objects in memory have no spelling, and become None."""

    def spelled(value: Any) -> Any:
        if isinstance(value, Mapping) and not hasattr(value, "data_vars"):
            return [
                f"{name}={os.fspath(item)}" if isinstance(item, str | os.PathLike) else None
                for name, item in value.items()
            ]
        if isinstance(value, list | tuple):
            return [word for item in value for word in spelled(item)]
        return [os.fspath(value) if isinstance(value, str | os.PathLike) else None]

    options = options_given(inputs) | ({} if inputs.crs is None else {"crs": str(inputs.crs)})
    return {"data": spelled(data), "inputs": options, "neighbors": [] if neighbors is None else spelled(neighbors)[:50]}
