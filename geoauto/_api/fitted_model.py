"""The result of a fit."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from geoauto._api.classification import Classification
from geoauto._api.forecast import Forecast
from geoauto._api.maps import Maps, MapValues, as_data_array
from geoauto._api.neighborhood import Neighborhood
from geoauto._api.results_folder import write_results, write_text
from geoauto._api.scenario import Scenario
from geoauto._diagnostics import reading
from geoauto._maps.alteration import Alteration, Replacements
from geoauto._maps.classes import run_classification
from geoauto._maps.exclusion import Excluded
from geoauto._maps.forecast import Outlook, run_forecast
from geoauto._maps.new_data import Opened
from geoauto._maps.predictor import Prediction, Predictor
from geoauto._maps.scenario import run_scenario
from geoauto._maps.settings import Sampling, sampling_call
from geoauto._maps.threshold import require_threshold
from geoauto._options.choices import (
    KINDS,
    SCENARIO_KINDS,
    CurveNeighbors,
    FigureName,
    MapKind,
    Scale,
    ScenarioKind,
    Threshold,
)
from geoauto._options.inputs import Inputs
from geoauto._options.methods import Method
from geoauto._options.samplers import Sampler, SamplerName
from geoauto._options.uncertainty import Uncertainty
from geoauto._read.sources import Data
from geoauto._record import estimates, model_file
from geoauto._record.estimates import Changes
from geoauto._record.statistics import selected
from geoauto._report.content import Content
from geoauto._report.summary import Summary, summarise
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import GeoautoError, GeoautoWarning, require_between, require_choice, require_count
from geoauto._runtime.runner import Place, Scheduler
from geoauto._sampling.streams import settle_seed
from geoauto._solvers.estimate import Details
from geoauto._study.account import Account

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from geoauto._api.checks import Checks
    from geoauto._api.validation import Validation

PathLike = str | os.PathLike[str]


class Fit:
    """A fitted model, from `geoauto.fit` or `geoauto.load`.

    Its methods that make maps share these arguments:

    data, inputs
        What to apply the model to; by default the fitted data, which a loaded model does not hold. New data are
        read with the fit's own options where those apply, and with `inputs`.
    mc_error, draws
        A map that is an average over draws runs until its root mean square Monte Carlo error is `mc_error`, or for
        a number of `draws`. By default it aims at 0.005, and stops short with a note where that would take long.
    sampler, seed
        For a map that rests on draws. The seed is the fit's unless given, so a saved model repeats its maps exactly.
        If the fit is `degenerate` such a map comes from the `baseline`, unless a sampler is named.
    threads, scheduler
        Where the work runs, as in `geoauto.fit`.

    Examples
    --------
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", "sample_data/nc_sids/sids2.shp", seed=1)
    >>> fit.params.round(4).to_dict()
    {'Intercept': -2.8401, 'BIR74': 0.0045, 'eta': -0.187}
    >>> fit.converged, fit.n_terms, list(fit.baseline.params.index)
    (True, 100, ['Intercept', 'BIR74'])
    """

    def __init__(self, predictor: Predictor, place: Place) -> None:
        record = predictor.record
        self._record, self._predictor, self._place = record, predictor, place
        self.formula: str = record.design.formula.text
        self.method: Method = record.method
        self.uncertainty: Uncertainty | None = record.uncertainty
        self.seed: int = record.seed
        self.n_terms: int = record.n_terms
        self.log_pseudolikelihood: float | None = record.log_pseudolikelihood
        self.log_likelihood: float | None = record.log_likelihood
        self.converged: bool = record.converged
        self.reliable: bool = record.reliable and record.converged
        self.degenerate: bool = record.degenerate
        self.warnings: list[GeoautoWarning] = list(record.warnings)
        self.notes: list[str] = list(record.notes)
        self.account: Account = record.account.copy()
        self.details: Details = record.details.copy()
        shown = ("sae", "sse", "scp", "auc", "prevalence", "independent_mean", "clic")
        self.statistics = selected(record.statistics, shown)

    @property
    def params(self) -> pd.Series:
        """Coefficients on the 0/1 log-odds scale, then the dependence parameters."""
        return pd.Series(self._record.params, list(self._record.names), copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(np.sqrt(np.diag(self._record.covariance)), list(self._record.names))

    @cached_property
    def baseline(self) -> "Fit | None":
        """The same formula without links inside a slice, with block errors. None for a model saved in format 1."""
        predictor = self._predictor.baseline
        if predictor is self._predictor:
            return self
        return None if predictor is None else Fit(predictor, self._place)

    @property
    def maxima(self) -> pd.DataFrame | None:
        """Each maximum of the pseudolikelihood that was found, the best first. A row can be the `start` of MPLE."""
        return estimates.maxima(self._record)

    @property
    def aic(self) -> float | None:
        """None unless the method gives a likelihood."""
        return self._record.aic

    @property
    def samples(self) -> "xr.Dataset | None":
        """Bootstrap replicates or posterior draws as a Dataset over chain and draw, which ArviZ opens; else None."""
        import xarray as xr

        samples = self._record.samples
        if samples is None:
            return None
        variables = {name: (("chain", "draw"), samples[..., at].copy()) for at, name in enumerate(self._record.names)}
        return xr.Dataset(variables, {"chain": np.arange(samples.shape[0]), "draw": np.arange(samples.shape[1])})

    @property
    def lasso_path(self) -> pd.DataFrame | None:
        """The coefficients and BIC at each penalty where the lasso's set of covariates changes."""
        if self._record.path is None or self.method.name != "lasso":
            return None
        index = pd.MultiIndex.from_arrays([self.details["penalties"], self.details["bic"]], names=["penalty", "bic"])
        return pd.DataFrame(self._record.path, index, list(self._record.names), copy=True)

    @property
    def neighborhood(self) -> Neighborhood:
        """The graph that was fitted."""
        return Neighborhood(*self._own("Its graph", "Use geoauto.neighbors(data)"))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return pd.DataFrame(self._record.covariance, list(self._record.names), list(self._record.names), copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper bounds in columns 0 and 1. For the bootstrap and the posterior they are percentiles."""
        bounds = estimates.intervals(self._record, np.eye(len(self._record.names)), alpha)
        return pd.DataFrame(bounds, list(self._record.names))

    def coefficients(self, alpha: float = 0.05, scale: Scale = "zero-one") -> pd.DataFrame:
        """The table of the summary. On the "plus-minus" scale, beta is halved and eta quartered."""
        return estimates.table(self._record, alpha, scale)

    def odds_ratios(self, change: Changes | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Odds ratios for a change at one site, with its neighbours held; by default, one unit of each term.

        `change` maps a variable or a coefficient to an amount or a (from, to) pair. Under transforms and
        interactions an amount starts from the variable's median, and the other variables stay at theirs.
        """
        return estimates.odds_ratios(self._record, change, alpha)

    def curves(
        self, data: "Data | None" = None, *, neighbors: CurveNeighbors = "held", inputs: Inputs | None = None
    ) -> pd.DataFrame:
        """The mean probability as each variable is set across its fitted range or to each class, with 95% bands.

        "held" keeps each site's neighbours as observed. "free" gives the effect across the map, from the
        `baseline`. `share` is the share of the sites at or nearest to a value. A loaded model needs no `data`.
        """
        require_choice("neighbors", neighbors, get_args(CurveNeighbors))
        held = neighbors == "held" or not self._record.spec.links_within_slices
        predictor = self._predictor if held else self._predictor.baseline
        if predictor is None:
            raise GeoautoError("Free curves come from the baseline, and this model has none. Use neighbors held.")
        with self._call(*self._place) as sampling:
            return reading.curve_table(predictor.record, reading.reading_of(predictor, data, inputs, sampling.runner))

    def importance(self, data: "Data | None" = None, *, inputs: Inputs | None = None) -> pd.DataFrame:
        """For each variable, the neighbours and the past: how far another site's value moves a probability.

        `p_value` tests all of a row's columns together. Where it is blank, `untested` says why.
        """
        with self._call(*self._place) as sampling:
            found = reading.reading_of(self._predictor, data, inputs, sampling.runner)
        return reading.importance_table(self._record, found)

    def summary(self, scale: Scale = "zero-one") -> Summary:
        """The fit in words and a table."""
        return summarise(self._record, scale)

    def predict(
        self,
        data: "Data | None" = None,
        kind: MapKind = "conditional",
        *,
        draws: int | None = None,
        sampler: SamplerName | Sampler = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
        mc_error: float | None = None,
    ) -> MapValues:
        """The first of `maps`: a DataArray on the input's grid, or a Series."""
        maps = self.maps(
            data, kind, draws=draws, sampler=sampler, seed=seed, threads=threads, scheduler=scheduler, inputs=inputs,
            mc_error=mc_error,
        )  # fmt: skip
        return maps[kind]

    def maps(
        self,
        data: "Data | None" = None,
        kind: MapKind = "conditional",
        *,
        interval: float | None = None,
        draws: int | None = None,
        sampler: SamplerName | Sampler = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
        mc_error: float | None = None,
    ) -> Maps:
        """A map with its Monte Carlo error, if it has one, and with `interval=0.95` its bounds.

        "conditional" is given the observed neighbours, and at an unsurveyed site given all that was surveyed.
        "marginal" is under the model alone, "independent" leaves the neighbours out, and "residual" is
        observed less conditional.
        """
        require_choice("kind", kind, KINDS)
        with self._call(threads, scheduler, seed, draws, sampler, mc_error) as sampling:
            predictor = self._predictor.source_of(kind, sampling)
            study, paths = predictor.open(data, inputs, kind, sampling.runner)
            return Maps(study.sites, predictor.maps(study, kind, interval, sampling), "predictions", paths)

    def classify(
        self,
        threshold: Threshold = "tss",
        data: "Data | None" = None,
        *,
        kind: ScenarioKind = "marginal",
        interval: float | None = None,
        draws: int | None = None,
        sampler: SamplerName | Sampler = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
        mc_error: float | None = None,
    ) -> Classification:
        """A yes/no map: 1 where the map of this `kind` reaches the `threshold`.

        "tss" takes the threshold with the highest sensitivity + specificity - 1, and "prevalence" the one that makes
        as many sites 1 as were observed. Both need the response; a number does not. Held sites are not scored, so
        under one-way change the scores are of the sites at risk.
        """
        require_threshold(threshold)
        require_choice("kind", kind, SCENARIO_KINDS)
        with self._call(threads, scheduler, seed, draws, sampler, mc_error) as sampling:
            predictor = self._predictor.source_of(kind, sampling)
            study, paths = predictor.open(data, inputs, kind, sampling.runner)
            prediction, cut = run_classification(predictor, study, threshold, kind, interval, sampling)
            return Classification(study.sites, prediction, cut, paths)

    def simulate(
        self,
        draws: int = 1,
        seed: int | None = None,
        *,
        data: "Data | None" = None,
        sampler: SamplerName | Sampler = "auto",
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
    ) -> "xr.DataArray":
        """Maps drawn from the fit, as a DataArray whose first dimension is "draw". Without a seed they are new."""
        maps = self.simulate_maps(
            draws, seed, data=data, sampler=sampler, threads=threads, scheduler=scheduler, inputs=inputs
        )
        return as_data_array(maps, "draws")

    def simulate_maps(
        self,
        draws: int = 1,
        seed: int | None = None,
        *,
        data: "Data | None" = None,
        sampler: SamplerName | Sampler = "auto",
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
    ) -> Maps:
        """As `simulate`, with a result that can be written. Its one map is "draws"."""
        require_count("draws", draws)
        with self._call(threads, scheduler, settle_seed(seed), draws, sampler) as sampling:
            study, paths = self._predictor.open(data, inputs, "simulate", sampling.runner)
            limits.require_draws(draws, study.sites.size, 4)
            simulator = self._predictor.simulator(study, sampling)
            caveat = self._predictor.caveat_of_draws(study, simulator.mixed, "these draws are", sampling)
            drawn = replace(simulator.draws(draws), caveat=caveat)
            return Maps(study.sites, Prediction([drawn], simulator.attributes), "draws", paths)

    def forecast(
        self,
        steps: int = 1,
        data: "Data | None" = None,
        *,
        amount: float | None = None,
        exclude: "Excluded | None" = None,
        interval: float | None = None,
        draws: int | None = None,
        sampler: SamplerName | Sampler = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
        mc_error: float | None = None,
    ) -> Forecast:
        """P(y = 1) for the `steps` slices after the last observed one, by simulating forward.

        Covariates that vary in time need `data` that run on into those slices, with the response missing there.

        Under one-way change, the map "chance_of_change" shows only the sites at risk.

        `amount` is the number of sites that change by the last step; if they change both ways, the net gain. The
        probabilities then add up to it, the map "allocated" gives it to the likeliest sites, and "gain_loss" marks
        those. `exclude` keeps sites as they are: a condition such as "slope > 20", the name of a variable or vector
        layer among the data, or a raster or layer of its own.
        """
        with self._call(threads, scheduler, seed, draws, sampler, mc_error) as sampling:
            outlook, predictor = Outlook(steps, interval, amount), self._predictor.source_of("forecast", sampling)
            (study, paths), exclusion = predictor.open_to_forecast(data, inputs, exclude, sampling.runner)
            outlook = replace(outlook, excluded=exclusion and exclusion.units(study))
            return Forecast(predictor.record, *run_forecast(predictor, study, outlook, sampling), paths)

    def validate(
        self,
        data: Data,
        *,
        steps: int | None = None,
        amount: float | None = None,
        exclude: "Excluded | None" = None,
        draws: int | None = None,
        sampler: SamplerName | Sampler = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
        mc_error: float | None = None,
    ) -> "Validation":
        """Forecast the last map in `data`, and score that beside the baseline and beside no change.

        The forecast starts from the last fitted slice, or from `steps` before the map. A loaded model needs that
        slice and the covariates in `data` too. `amount` and `exclude` are as in `forecast`.
        """
        from geoauto._api.validation import Validation
        from geoauto._diagnostics.validation import run_validation

        if steps is not None:
            require_count("steps", steps)
        with (
            self._call(threads, scheduler, seed, draws, sampler, mc_error) as sampling,
            notes.gathered(keep_notes=True) as log,
        ):
            result = run_validation(self._predictor, data, inputs, steps, amount, exclude, sampling)
            return Validation(self._record, result, log)

    def scenario(
        self,
        data: "Data | None" = None,
        *,
        change: "Replacements | None" = None,
        shift: Mapping[str, float] | None = None,
        kind: ScenarioKind = "marginal",
        interval: float = 0.95,
        threshold: Threshold | None = None,
        draws: int | None = None,
        sampler: SamplerName | Sampler = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
        mc_error: float | None = None,
    ) -> Scenario:
        """What the model expects on `data` once covariates are replaced (`change`) or moved (`shift`).

        On rasters `change` gives new layers, named as the old; otherwise it maps a covariate to new values or
        to another column. `shift={"temperature": 2}` adds 2 everywhere. `kind` is as in `maps`, and `interval` is
        the level of the bounds on the occupied area. Gain and loss are at a `threshold`, as in `classify` on the
        unchanged data; by default "tss", if the data have the response.
        """
        require_choice("kind", kind, SCENARIO_KINDS)
        require_between("interval", interval, 0, 1)
        resample = inputs.resample if inputs and inputs.resample else self._record.call["inputs"].get("resample")
        with self._call(threads, scheduler, seed, draws, sampler, mc_error) as sampling, notes.gathered() as log:
            predictor = self._predictor.source_of(kind, sampling)
            opened = predictor.open(
                data, inputs, "conditional" if kind == "conditional" else "marginal", sampling.runner
            )
            alteration = Alteration(change, shift, resample)
            result = run_scenario(predictor, opened, alteration, kind, interval, threshold, sampling)
            return Scenario(self._record, opened.study.sites, result, log)

    def check(
        self,
        data: "Data | None" = None,
        *,
        draws: int = 499,
        folds: int = 5,
        sampler: SamplerName | Sampler = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Scheduler = None,
        inputs: Inputs | None = None,
    ) -> "Checks":
        """The slow checks: join counts against `draws` simulations, and cross-validation in `folds`. 0 skips either."""
        from geoauto._api.checks import Checks
        from geoauto._diagnostics.checking import run_checks

        with self._call(threads, scheduler, seed, draws, sampler) as sampling, notes.gathered() as log:
            opened = self._predictor.open(data, inputs, "check", sampling.runner)
            results = replace(run_checks(self._predictor, opened.study, sampling, folds), warnings=log.warnings)
            return Checks(**vars(results), _predictor=self._predictor, _opened=opened, _seed=sampling.seed)

    def plot(self, figure: FigureName = "maps") -> "Figure":
        """One of the report's figures."""
        from geoauto._report.figures import draw

        return draw(self._content, figure)

    def report(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write the self-contained HTML report."""
        from geoauto._report.page import render

        write_text(render(self._content), Path(path), overwrite, self._input_files)

    def save(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write model.json, which `geoauto.load` opens."""
        own = self._predictor.own
        record = reading.with_readings(self._record, own.study if own else None)
        write_text(model_file.to_text(record), Path(path), overwrite, self._input_files)

    def write(
        self,
        folder: PathLike,
        *,
        resolution: float | None = None,
        scale: Scale = "zero-one",
        change: Changes | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write what `geoauto fit` writes: the model, its tables, the conditional map and the report.

        `resolution` adds a GeoTIFF of polygons or points, and `change` the `odds_ratios` for it.
        """
        paths = self._own("Its map", "Use maps(data)").paths
        write_results(replace(self._content, scale=scale, change=change), Path(folder), resolution, overwrite, paths)

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<geoauto.Fit: {self.formula}, by {self.method.name} on {self.n_terms:,} terms{state}>"

    def _repr_html_(self) -> str:
        from geoauto._report.page import render_brief

        return render_brief(self._record)

    def _call(
        self,
        threads: int | None,
        scheduler: Scheduler,
        seed: int | None = None,
        draws: int | None = None,
        sampler: SamplerName | Sampler = "auto",
        mc_error: float | None = None,
    ) -> AbstractContextManager[Sampling]:
        return sampling_call(Place(threads, scheduler), self.seed if seed is None else seed, draws, sampler, mc_error)

    @cached_property
    def _content(self) -> Content:
        own = self._predictor.own
        with self._call(*self._place) as sampling:
            return Content.of(self._predictor, own.study if own else None, sampling)

    @property
    def _input_files(self) -> Sequence[Path]:
        return self._predictor.own.paths if self._predictor.own else ()

    def _own(self, what: str, remedy: str) -> Opened:
        if self._predictor.own is None:
            raise GeoautoError(f"{what} needs the fitted data, which a loaded model does not hold. {remedy}.")
        return self._predictor.own


def load(path: PathLike) -> Fit:
    """Open a saved model. A file that was cut short or edited is refused.

    Parameters
    ----------
    path
        A model.json, or the folder that holds one.

    Examples
    --------
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", "sample_data/nc_sids/sids2.shp", seed=1)
    >>> fit.save("model.json")
    >>> geoauto.load("model.json").params.equals(fit.params)
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise GeoautoError(f"load needs the path of a model.json, not a {type(path).__name__}.")
    file = Path(path) / "model.json" if Path(path).is_dir() else Path(path)
    return Fit(Predictor(model_file.read(file, partial(summarise, scale="zero-one")), None), Place())
