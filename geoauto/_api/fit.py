"""Fit a model."""

from collections.abc import Sequence
from dataclasses import replace

from geoauto._api.fitted_model import Fit
from geoauto._formula.derived import distance_targets
from geoauto._graph.rule import Neighbors
from geoauto._maps.new_data import Opened
from geoauto._maps.predictor import Predictor
from geoauto._options.base import resolve
from geoauto._options.choices import (
    Centering,
    Dependence,
    Direction,
    Edges,
    LagDependence,
    Missing,
    Resampling,
    Transition,
    Weighting,
)
from geoauto._options.inputs import Crs, Inputs, Nodata
from geoauto._options.methods import METHOD_OPTIONS, Method, MethodName
from geoauto._options.uncertainty import Uncertainty, UncertaintyName
from geoauto._pipeline.combination import choose_errors, whole_work
from geoauto._pipeline.steps import fit_study
from geoauto._read.catalog import Catalog
from geoauto._read.sources import Data
from geoauto._record.call import describe_call
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning
from geoauto._runtime.runner import Place, Scheduler, running
from geoauto._sampling.streams import settle_seed
from geoauto._solvers.estimate import Run
from geoauto._solvers.search import SeparationError
from geoauto._study.held import Held
from geoauto._study.opening import Structure, open_study


def fit(
    formula: str,
    data: Data,
    *,
    neighbors: "Neighbors | None" = None,
    dependence: Dependence = "single",
    centering: Centering | None = None,
    edges: Edges = "free",
    missing: Missing = "drop",
    time: str | None = None,
    lags: int = 0,
    method: MethodName | Method = "mple",
    uncertainty: UncertaintyName | Uncertainty | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    directions: Sequence[Direction] | None = None,
    weights: Weighting | None = None,
    link_islands: bool = False,
    tolerance: float | None = None,
    held: "Held | None" = None,
    unit: str | None = None,
    join: str | tuple[str, str] | None = None,
    xy: Sequence[str] | None = None,
    crs: "Crs | None" = None,
    layer: str | None = None,
    resample: Resampling | None = None,
    nodata: Nodata | None = None,
    absences: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    collapse: bool = False,
    transition: Transition = "both",
    lag_dependence: LagDependence = "single",
    even_steps: bool = False,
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
        One eta (``"single"``), one by ``"direction"`` or ``"order"``, ``"none"``, or only the lags (``"past"``);
        and which of ew, ns, nwse and nesw to link.
    centering
        c_j is expit(x_j'beta) (``"centered"``), 1/2 (``"symmetric"``), 0 (``"traditional"``) or 1 (``"reversed"``).
        The default is centered; under one-way change it is the value that sites start from.
    transition
        With lags: under ``"gain"`` a site that was 1 stays 1, and only the others are modelled. ``"loss"`` is the
        mirror image, and ``"both"`` lets every site change.
    edges, held
        ``"free"``, ``"condition"``, ``"torus"`` or ``"integrate"``; or the sites to hold, as a variable's name, ids
        or a mask.
    missing
        A site without a response is outside the study area (``"drop"``) or stays unobserved (``"integrate"``).
    time, lags
        The dimension or column of time, and how many steps back count. Without lags, slices are replicates.
    lag_dependence
        One parameter for each lag's neighbours (``"single"``), or one by ``"direction"`` or ``"order"``.
    method, uncertainty
        A name, or an options object such as ``GPL(block=9)`` or ``Bootstrap(replicates=2000)``.
    seed, threads, scheduler
        One seed gives one result on any number of threads, or on a Dask client or scheduler address.
    weights, link_islands, tolerance
        ``"border"`` or ``"inverse-distance"``; link each island to its nearest unit; the widest gap between polygons
        that touch.
    unit, join, xy, crs, layer, resample, nodata, absences, encoding, decimal, collapse, even_steps
        How to read the data; see `Inputs`.

    Raises
    ------
    GeoautoError
        For bad input, collinear columns, separated data, or options that do not go together.

    Examples
    --------
    >>> fit = geoauto.fit("nest ~ elevation + C(vegetation)", "sample_data/gorillas/*.tif")
    >>> fit.conf_int().loc["eta"].round(1).tolist()
    [0.5, 1.5]
    >>> fit.predict().shape
    (149, 181)
    """
    inputs = Inputs(
        time=time, unit=unit, join=join, xy=xy, crs=crs, layer=layer, resample=resample, nodata=nodata,
        absences=absences, encoding=encoding, decimal=decimal, collapse=collapse, even_steps=even_steps,
    )  # fmt: skip
    structure = Structure(
        neighbors=neighbors, dependence=dependence, directions=directions, weights=weights,
        link_islands=link_islands, tolerance=tolerance, centering=centering, edges=edges,
        missing=missing, lags=lags, held=held, transition=transition, lag_dependence=lag_dependence,
    )  # fmt: skip
    method = resolve("method", method, METHOD_OPTIONS)
    uncertainty = choose_errors(method, uncertainty, structure)
    with notes.gathered(keep_notes=True) as log, running(threads, scheduler) as runner:
        run, catalog = Run(settle_seed(seed), runner), Catalog(data, inputs, targets=distance_targets(formula))
        whole = whole_work(method, uncertainty)
        study = open_study(formula, catalog, structure, runner, needs_response=True, whole=whole)
        try:
            record = fit_study(study, method, uncertainty, run, describe_call(study, data, inputs, neighbors))
        except SeparationError as error:  # one undeclared code for missing is enough to separate the data
            doubts = [f"\nNote too: {warning}" for warning in log.warnings if isinstance(warning, DataWarning)]
            raise SeparationError("".join([str(error), *doubts])) from None
        record = replace(record, warnings=tuple(log.warnings), notes=tuple(log.notes))
        # A client may be closed by the time that the report is drawn, but an address can be opened again.
        place = Place(threads, scheduler if isinstance(scheduler, str) else None)
        return Fit(Predictor(record, Opened(study, catalog.paths), given=(data, inputs)), place)
