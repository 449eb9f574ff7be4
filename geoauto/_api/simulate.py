"""Draw maps from a model whose parameters are given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from geoauto._api.maps import Maps, as_data_array
from geoauto._formula.derived import distance_targets
from geoauto._graph.rule import Neighbors
from geoauto._maps.drawn import Simulator
from geoauto._maps.predictor import Prediction
from geoauto._maps.settings import sampling_call
from geoauto._options.choices import Centering, Dependence, Direction, Edges, LagDependence, Weighting
from geoauto._options.inputs import Inputs
from geoauto._options.samplers import Sampler, SamplerName
from geoauto._read.catalog import Catalog
from geoauto._read.sources import Data
from geoauto._runtime import limits
from geoauto._runtime.errors import GeoautoError, listing, require_count
from geoauto._runtime.runner import Place, Scheduler
from geoauto._study.held import Held
from geoauto._study.opening import Structure, open_study
from geoauto._study.study import Study

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    formula: str,
    data: Data,
    params: Mapping[str, float],
    *,
    draws: int = 1,
    sampler: SamplerName | Sampler = "auto",
    seed: int | None = None,
    neighbors: "Neighbors | None" = None,
    dependence: Dependence = "single",
    centering: Centering = "centered",
    edges: Edges = "free",
    time: str | None = None,
    lags: int = 0,
    threads: int | None = None,
    scheduler: Scheduler = None,
    directions: Sequence[Direction] | None = None,
    weights: Weighting | None = None,
    link_islands: bool = False,
    tolerance: float | None = None,
    held: "Held | None" = None,
    inputs: Inputs | None = None,
    lag_dependence: LagDependence = "single",
) -> "xr.DataArray":
    """Draw maps from a model, as a DataArray whose first dimension is "draw".

    Parameters
    ----------
    formula
        It needs a response only where sites are held at its values: under ``edges="condition"``, with `held`, or to
        start lags from observed slices.
    params
        A number for each coefficient and dependence parameter, by name.
    draws
        How many maps.
    sampler
        A name or an options object. ``attrs["sampler"]`` says which ran.
    inputs
        How to read the data. The other arguments are as in `fit`.

    Examples
    --------
    >>> truth = {"Intercept": 0, "eta": 0.6}
    >>> maps = geoauto.simulate("~ 1", "sample_data/nc_sids/sids2.shp", truth, draws=3, seed=1)
    >>> maps.shape, maps.attrs["sampler"]
    ((3, 100), 'perfect')
    """
    maps = simulate_maps(
        formula, data, params, draws=draws, sampler=sampler, seed=seed, neighbors=neighbors, dependence=dependence,
        centering=centering, edges=edges, time=time, lags=lags, threads=threads, scheduler=scheduler,
        directions=directions, weights=weights, link_islands=link_islands, tolerance=tolerance, held=held,
        inputs=inputs, lag_dependence=lag_dependence,
    )  # fmt: skip
    return as_data_array(maps, "draws")


def simulate_maps(
    formula: str,
    data: Data,
    params: Mapping[str, float],
    *,
    draws: int = 1,
    sampler: SamplerName | Sampler = "auto",
    seed: int | None = None,
    neighbors: "Neighbors | None" = None,
    dependence: Dependence = "single",
    centering: Centering = "centered",
    edges: Edges = "free",
    time: str | None = None,
    lags: int = 0,
    threads: int | None = None,
    scheduler: Scheduler = None,
    directions: Sequence[Direction] | None = None,
    weights: Weighting | None = None,
    link_islands: bool = False,
    tolerance: float | None = None,
    held: "Held | None" = None,
    inputs: Inputs | None = None,
    lag_dependence: LagDependence = "single",
) -> Maps:
    """As `simulate`, with the same arguments, and a result that can be written. Its one map is "draws".

    Examples
    --------
    >>> truth = {"Intercept": 0, "eta": 0.6}
    >>> geoauto.simulate_maps("~ 1", "sample_data/nc_sids/sids2.shp", truth, draws=3).write("invented")
    """
    structure = Structure(
        neighbors=neighbors, dependence=dependence, directions=directions, weights=weights,
        link_islands=link_islands, tolerance=tolerance, centering=centering, edges=edges,
        lags=lags, held=held, lag_dependence=lag_dependence,
    )  # fmt: skip
    inputs = inputs or Inputs()
    inputs = inputs if time is None else replace(inputs, time=time)
    require_count("draws", draws)
    with sampling_call(Place(threads, scheduler), seed, draws, sampler) as sampling:
        catalog = Catalog(data, inputs, targets=distance_targets(formula))
        study = open_study(formula, catalog, structure, sampling.runner, needs_response=False, whole="Simulation")
        if study.spec.holds_sites and not study.selection.outcomes:
            raise GeoautoError('Held sites keep their observed values, so the formula needs a response, as in "y ~ x".')
        limits.require_draws(draws, study.sites.size, 4)
        simulator = Simulator(study.piece(), _standardised(params, study), sampling)
        return Maps(study.sites, Prediction([simulator.draws(draws)], simulator.attributes), "draws", catalog.paths)


def _standardised(params: Mapping[str, float], study: Study) -> np.ndarray:
    names = study.piece().model.names
    try:
        given = {str(name): float(value) for name, value in params.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise GeoautoError(f"params must map each of {listing(names, 30)} to a number.") from error
    if set(given) != set(names) or not np.isfinite(list(given.values())).all():
        raise GeoautoError(f"params must give a finite number for exactly {listing(names, 30)}, not {given}.")
    return np.linalg.solve(study.design.to_user(len(names)), [given[name] for name in names])
