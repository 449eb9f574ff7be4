"""What each command does with its flags: a call to the library, and its result printed or written."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import geoauto
from geoauto._cli import flags
from geoauto._cli.flags import Given, pairs
from geoauto._options.methods import METHOD_OPTIONS, METHODS
from geoauto._options.uncertainty import UNCERTAINTIES
from geoauto._runtime.errors import GeoautoError


class _Output:
    """The folder for results, checked before the work starts."""

    def __init__(self, given: Given, names: Collection[str], required: bool = True) -> None:
        from geoauto._write.staging import require_writable

        self.folder = Path(given.pop("out")) if "out" in given else None
        self.settings = given.take(flags.RESOLUTION) | {"overwrite": given.pop("overwrite", False)}
        if self.folder is not None:
            require_writable(self.folder, names, self.settings["overwrite"])
        elif required or "resolution" in self.settings:
            raise GeoautoError("Name a folder for the results with --out.")

    def write(self, result: Any, **settings: Any) -> None:
        if self.folder is not None:
            result.write(self.folder, **self.settings, **settings)
            print(f"Results are in {self.folder}")


def _amount(text: str) -> Any:
    """A number, or FROM:TO."""

    def value(word: str) -> Any:
        try:
            return float(word)
        except ValueError:
            return word

    return tuple(map(value, text.split(":"))) if ":" in text else float(text)


def _applying(given: Given) -> dict[str, Any]:
    """The keywords of a Fit's methods that take new data."""
    return {"data": list(given.pop("data")), "inputs": geoauto.Inputs(**given.inputs()), "sampler": given.sampler()}


def fit(given: Given) -> None:
    from geoauto._write.map_files import require_resolution

    output = _Output(
        given, ("model.json", "coefficients.csv", "report.html", "conditional.tif", "predictions.gpkg"), False
    )
    scale = given.pop("scale", "zero-one")
    change = pairs("--odds-ratio", given.pop("odds_ratio"), _amount) if "odds_ratio" in given else None
    method = given.options("method", METHOD_OPTIONS, "mple")
    if any(option.name in given for option in flags.SAMPLER):
        given["sampler"] = given.sampler()
    uncertainty = given.options("uncertainty", UNCERTAINTIES, METHODS[method.name].default_errors)
    if scale == "plus-minus" and given.get("centering") == "traditional":
        raise GeoautoError("The traditional model has no +1/-1 form. Use symmetric or centered centering.")
    formula, data = given.pop("formula"), list(given.pop("data"))
    result = geoauto.fit(
        formula, data, method=method, uncertainty=uncertainty, **given.inputs(), **given.structure(), **given
    )
    print(result.summary(scale), end="\n\n")
    try:
        require_resolution(result._own_study("Its map").sites, output.settings.get("resolution"))
        ratios = result.odds_ratios(change)
    except GeoautoError as error:  # the fit may have taken long, so keep it
        output.settings.pop("resolution", None)
        output.write(result, scale=scale)
        raise GeoautoError(f"{error} The fit itself is unaffected.") from error
    if change:
        print(f"Odds ratios. {ratios.attrs['meaning']}\n{ratios.to_string()}\n")
    output.write(result, scale=scale, change=change)


def predict(given: Given) -> None:
    kind = given.pop("kind", "conditional")
    output, model = _Output(given, (f"{kind}.tif", "predictions.gpkg")), geoauto.load(given.pop("model"))
    if "steps" in given and kind != "forecast":
        raise GeoautoError("--steps applies only to --kind forecast.")
    settings = _applying(given)
    output.write(
        model.forecast(**settings, **given) if kind == "forecast" else model.maps(kind=kind, **settings, **given)
    )


def simulate(given: Given) -> None:
    from geoauto._api.fit import simulate_maps
    from geoauto._read.catalog import Catalog
    from geoauto._runtime.runner import running

    output, source = _Output(given, ("draws.tif", "draws.gpkg")), given.pop("model")
    settings, structure = _applying(given), given.structure()
    sampling = given.pop("draws", 1), settings["sampler"], given.pop("seed", None)
    with running(given.get("threads"), given.get("scheduler")) as runner:
        if "~" in source and not os.path.exists(source):
            params = pairs("--param", given.pop("param", ()), float)
            maps = simulate_maps(
                source, Catalog(settings["data"], settings["inputs"]), params, structure, sampling, runner
            )
        elif structure or "param" in given:
            raise GeoautoError(
                "A saved model fixes its parameters and neighbours. To set them, give a formula instead."
            )
        else:
            maps = geoauto.load(source)._simulate(settings["data"], settings["inputs"], sampling, runner)
    print(f"Drawn by the {maps.attrs['sampler']} sampler with seed {maps.attrs['seed']}.")
    output.write(maps)


def scenario(given: Given) -> None:
    output, model = _Output(given, ("scenario.tif", "scenario.gpkg", "occupied.csv")), geoauto.load(given.pop("model"))
    shift = pairs("--shift", given.pop("shift"), float) if "shift" in given else None
    change = list(given.pop("change")) if "change" in given else None
    result = model.scenario(shift=shift, change=change, **_applying(given), **given)
    print(result.summary(), end="\n\n")
    output.write(result)


def check(given: Given) -> None:
    output, model = _Output(given, ("checks.json", "checks.html"), False), geoauto.load(given.pop("model"))
    result = model.check(**_applying(given), **given)
    print(result.summary(), end="\n\n")
    output.write(result)


def compare(given: Given) -> None:
    fits = {path: geoauto.load(path) for path in given["models"]}
    if given.get("table") != "coefficients":
        print(geoauto.compare(fits).to_string(float_format=lambda value: f"{value:,.3f}"))
    if given.get("table") != "ranking":
        table = geoauto.compare(fits, "coefficients").drop(columns=["lower", "upper"], level=1).rename_axis(None)
        print("\n" * ("table" not in given) + table.to_string(na_rep="", float_format=lambda value: f"{value:.4g}"))


def neighbors(given: Given) -> None:
    output = _Output(given, ("links.gpkg", "links.csv", "neighbors.gal"), False)
    inputs = geoauto.Inputs(**given.inputs())
    result = geoauto.neighbors(list(given.pop("data")), inputs=inputs, **given.structure(), **given)
    print(result.summary(), end="\n\n")
    output.write(result)
