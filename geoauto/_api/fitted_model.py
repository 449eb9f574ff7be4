"""The result of a fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoauto._api.maps import Maps, Scenario
from geoauto._api.neighborhood import Neighborhood
from geoauto._maps import forecast
from geoauto._maps.predictor import Predictor, Sampling
from geoauto._options.base import resolve
from geoauto._options.choices import KINDS
from geoauto._options.inputs import Inputs
from geoauto._options.samplers import SAMPLERS
from geoauto._record import estimates, model_file
from geoauto._record.record import Record
from geoauto._report.summary import Summary, summarise
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import GeoautoError, GeoautoWarning, require_choice, require_count
from geoauto._runtime.runner import Runner, running
from geoauto._sampling.streams import settle_seed
from geoauto._study.study import Study
from geoauto._write import staging
from geoauto._write.map_files import require_resolution, write_maps
from geoauto._write.tables import write_csv

if TYPE_CHECKING:
    from geoauto._api.checks import Checks
    from geoauto._report.content import Content

PathLike = str | os.PathLike[str]


class Fit:
    """A fitted model, from `geoauto.fit` or `geoauto.load`.

    Methods that take `data` work on the fitted data by default; a loaded model holds none. New data are read
    with the fit's own options where those apply, and with `inputs`. Maps that need draws use the fit's seed
    unless given another, so a saved model repeats them exactly.
    """

    def __init__(self, record: Record, study: Study | None, paths: Sequence[Path], place: tuple[Any, Any]) -> None:
        self._record, self._predictor, self._place = record, Predictor(record, study, paths), place
        self.formula: str = record.design.formula.text
        self.method, self.uncertainty, self.seed = record.method, record.uncertainty, record.seed
        self.n_terms: int = record.n_terms
        self.log_pseudolikelihood, self.log_likelihood = record.log_pseudolikelihood, record.log_likelihood
        self.converged: bool = record.converged
        self.reliable: bool = record.reliable and record.converged
        self.degenerate: bool = record.degenerate
        self.warnings: list[GeoautoWarning] = list(record.warnings)
        self.notes: list[str] = list(record.notes)
        self.account: dict[str, Any] = dict(record.account)
        self.details: dict[str, Any] = dict(record.details)
        shown = ("sae", "sse", "scp", "auc", "prevalence", "independent_mean", "clic")
        self.statistics: dict[str, Any] = {name: record.statistics.get(name) for name in shown}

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
        return predictor and Fit(predictor.record, predictor.own, predictor.own_paths, self._place)

    @property
    def maxima(self) -> pd.DataFrame | None:
        """Each maximum of the pseudolikelihood that was found, the best first. A row can be the `start` of MPLE."""
        return estimates.maxima(self._record)

    @property
    def aic(self) -> float | None:
        """None unless the method gives a likelihood."""
        return self._record.aic

    @property
    def samples(self) -> Any:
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
        return Neighborhood(self._own_study("Its graph"), self._predictor.own_paths)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return pd.DataFrame(self._record.covariance, list(self._record.names), list(self._record.names), copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper bounds in columns 0 and 1. For the bootstrap and the posterior they are percentiles."""
        bounds = estimates.intervals(self._record, np.eye(len(self._record.names)), alpha)
        return pd.DataFrame(bounds, list(self._record.names))

    def coefficients(self, alpha: float = 0.05, scale: str = "zero-one") -> pd.DataFrame:
        """The table of the summary. On the "plus-minus" scale, beta is halved and eta quartered."""
        return estimates.table(self._record, alpha, scale)

    def odds_ratios(self, change: Mapping[str, Any] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Odds ratios for a change at one site, with its neighbours held; by default, one unit of each term.

        `change` maps a variable or a coefficient to an amount or a (from, to) pair. Under transforms and
        interactions an amount starts from the variable's median, and the other variables stay at theirs.
        """
        return estimates.odds_ratios(self._record, change, alpha)

    def summary(self, scale: str = "zero-one") -> Summary:
        """The fit in words and a table."""
        return summarise(self._record, scale)

    def predict(
        self,
        data: Any = None,
        kind: str = "conditional",
        *,
        draws: int | None = None,
        sampler: Any = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Any = None,
        inputs: Inputs | None = None,
    ) -> Any:
        """A DataArray on the input's grid, or a Series: the first of `maps`."""
        settings = {"draws": draws, "sampler": sampler, "seed": seed, "threads": threads, "scheduler": scheduler}
        return self.maps(data, kind, inputs=inputs, **settings)[kind]  # type: ignore[arg-type]

    def maps(
        self,
        data: Any = None,
        kind: str = "conditional",
        *,
        interval: float | None = None,
        draws: int | None = None,
        sampler: Any = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Any = None,
        inputs: Inputs | None = None,
    ) -> Maps:
        """A map with its Monte Carlo error, if it has one, and with `interval=0.95` its bounds.

        "conditional" is given the observed neighbours, and at an unsurveyed site given all that was surveyed.
        "marginal" is under the model alone, "independent" leaves the neighbours out, and "residual" is
        observed less conditional.
        """
        require_choice("kind", kind, KINDS)
        with notes.gathered(), running(threads, scheduler) as runner:
            sampling = self._sampling(draws, sampler, seed, runner)
            predictor = self._predictor.source_of(kind, sampling.sampler)
            study, paths = predictor.open(data, inputs, kind, runner)
            maps, attrs = predictor.maps(study, kind, interval, sampling, (threads, scheduler))
            return Maps(study.sites, maps, "predictions", attrs, paths)

    def simulate(
        self,
        draws: int = 1,
        seed: int | None = None,
        *,
        data: Any = None,
        sampler: Any = "auto",
        threads: int | None = None,
        scheduler: Any = None,
        inputs: Inputs | None = None,
    ) -> Any:
        """Maps drawn from the fit, as a DataArray whose first dimension is "draw". Without a seed they are new."""
        with notes.gathered(), running(threads, scheduler) as runner:
            return self._simulate(data, inputs, (draws, sampler, seed), runner)["draws"]

    def forecast(
        self,
        steps: int = 1,
        data: Any = None,
        *,
        interval: float | None = None,
        draws: int | None = None,
        sampler: Any = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Any = None,
        inputs: Inputs | None = None,
    ) -> Maps:
        """Probabilities for the slices after the last observed one, by simulating forward.

        Covariates that vary in time need `data` that run on into those slices, with the response missing there.
        """
        with notes.gathered(), running(threads, scheduler) as runner:
            sampling = self._sampling(draws, sampler, seed, runner)
            predictor = self._predictor.source_of("forecast", sampling.sampler)
            study, paths = predictor.open(data, inputs, "forecast", runner)
            study = forecast.future_study(predictor, study, steps, runner)
            maps, attrs = predictor.maps(study, "forecast", interval, sampling, (threads, scheduler))
            return Maps(*forecast.future_only(study, maps, steps), "predictions", attrs, paths)

    def scenario(
        self,
        data: Any = None,
        *,
        change: Any = None,
        shift: Mapping[str, float] | None = None,
        kind: str = "marginal",
        interval: float = 0.95,
        draws: int | None = None,
        sampler: Any = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Any = None,
        inputs: Inputs | None = None,
    ) -> Scenario:
        """What the model expects on `data` once covariates are replaced (`change`) or moved (`shift`).

        On rasters `change` gives new layers, named as the old; otherwise it maps a covariate to new values or
        to another column. `shift={"temperature": 2}` adds 2 everywhere.
        """
        from geoauto._maps.scenario import Change, run_scenario

        with notes.gathered(), running(threads, scheduler) as runner:
            sampling = self._sampling(draws, sampler, seed, runner)
            predictor = self._predictor.source_of(kind, sampling.sampler)
            study, paths = predictor.open(data, inputs, kind if kind == "conditional" else "marginal", runner)
            alteration = Change(
                change, shift, (inputs and inputs.resample) or self._record.call["inputs"].get("resample")
            )
            return run_scenario(predictor, (study, paths), alteration, kind, interval, sampling)

    def check(
        self,
        data: Any = None,
        *,
        draws: int = 499,
        folds: int = 5,
        sampler: Any = "auto",
        seed: int | None = None,
        threads: int | None = None,
        scheduler: Any = None,
        inputs: Inputs | None = None,
    ) -> "Checks":
        """The slow checks: join counts against `draws` simulations, and block cross-validation. 0 skips either."""
        from geoauto._api.checks import run_checks

        with notes.gathered() as log, running(threads, scheduler) as runner:
            study, paths = self._predictor.open(data, inputs, "check", runner)
            return run_checks(self._predictor, (study, paths), self._sampling(draws, sampler, seed, runner), folds, log)

    def plot(self, figure: str = "maps") -> Any:
        """One of the report's figures: "maps", "coefficients", "calibration", "neighbours" or "method"."""
        from geoauto._report.figures import draw

        return draw(self._content, figure)

    def report(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write the self-contained HTML report."""
        from geoauto._report.page import render

        self._write_text(Path(path), render(self._content), overwrite)

    def save(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write model.json, which `geoauto.load` opens."""
        self._write_text(Path(path), self._json(), overwrite)

    def write(
        self,
        folder: PathLike,
        *,
        resolution: float | None = None,
        scale: str = "zero-one",
        change: Mapping[str, Any] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write what `geoauto fit` writes: the model, the coefficients, the conditional map and the report."""
        from geoauto._report.page import render

        sites = self._own_study("Its map").sites
        require_resolution(sites, resolution)
        table, content = self.coefficients(scale=scale).assign(converged=self.converged), self._content
        ratios = self.odds_ratios(change)
        paths, companions = self._predictor.own_paths, ("odds_ratios.csv", "conditional.tif", "predictions.gpkg")
        with notes.gathered(), staging.staged(Path(folder), overwrite, paths, companions) as scratch:
            (scratch / "model.json").write_text(self._json(), "utf-8")
            write_csv(table.reset_index(), scratch / "coefficients.csv")
            if change is not None:
                write_csv(ratios.reset_index(), scratch / "odds_ratios.csv")
            write_maps(sites, content.maps or [], scratch, "predictions", resolution)
            (scratch / "report.html").write_text(render(replace(content, scale=scale, change=change)), "utf-8")

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<geoauto.Fit: {self.formula}, by {self.method.name} on {self.n_terms:,} terms{state}>"

    def _repr_html_(self) -> str:
        from geoauto._report.page import render_brief

        return render_brief(self._record)

    @cached_property
    def _content(self) -> "Content":
        from geoauto._report.content import Content

        with running(*self._place) as runner:
            return Content.of(
                self._predictor, self._predictor.own, self._sampling(None, "auto", None, runner), self._place
            )

    def _own_study(self, what: str) -> Study:
        if self._predictor.own is None:
            raise GeoautoError(f"{what} needs the fitted data, which a loaded model does not hold. Use maps(data).")
        return self._predictor.own

    def _sampling(self, draws: int | None, sampler: Any, seed: int | None, runner: Runner) -> Sampling:
        return Sampling(
            draws, resolve("sampler", sampler, SAMPLERS), settle_seed(self.seed if seed is None else seed), runner
        )

    def _simulate(self, data: Any, inputs: Inputs | None, sampling: tuple[Any, Any, Any], runner: Runner) -> Maps:
        draws, sampler, seed = sampling
        require_count("draws", draws)
        study, paths = self._predictor.open(data, inputs, "simulate", runner)
        limits.require_draws(draws, study.sites.size, 4)
        simulator = self._predictor.simulator(study, self._sampling(draws, sampler, settle_seed(seed), runner))
        drawn = simulator.draws(draws)
        drawn = replace(drawn, caveat=self._predictor.caveat(study, simulator, "these draws are"))
        return Maps(study.sites, [drawn], "draws", simulator.attributes, paths)

    def _json(self) -> str:
        return model_file.to_text(self._record)

    def _write_text(self, path: Path, text: str, overwrite: bool) -> None:
        with staging.staged(path.parent, overwrite, self._predictor.own_paths) as scratch:
            (scratch / path.name).write_text(text, "utf-8")


def load(path: PathLike) -> Fit:
    """Open a saved model.json, or the folder that holds one. A file that was cut short or edited is refused."""
    if not isinstance(path, str | os.PathLike):
        raise GeoautoError(f"load needs the path of a model.json, not a {type(path).__name__}.")
    path = Path(path)
    return Fit(
        model_file.read(path / "model.json" if path.is_dir() else path, partial(summarise, scale="zero-one")),
        None,
        (),
        (None, None),
    )
