"""What each command does with its flags: a call to the library, and its result printed or written."""

import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Protocol

import geoauto
from geoauto import GeoautoError, frontend
from geoauto._cli import flags
from geoauto._cli.flags import Given, Keywords, pairs


class _Result(Protocol):
    @property
    def write(self) -> Callable[..., None]: ...


class _Output:
    """The folder for results, checked before the work starts."""

    def __init__(self, given: Given, names: Collection[str], required: bool = True) -> None:
        self.folder = Path(given.pop("out")) if "out" in given else None
        self.settings = given.take(flags.RESOLUTION) | {"overwrite": given.pop("overwrite", False)}
        if self.folder is not None:
            frontend.require_writable(self.folder, names, self.settings["overwrite"])
        elif required or "resolution" in self.settings:
            raise GeoautoError("Name a folder for the results with --out.")

    def write(self, result: _Result, settings: Keywords | None = None) -> None:
        if self.folder is not None:
            result.write(self.folder, **self.settings | (settings or {}))
            print(f"Results are in {self.folder}")


def _amount(text: str) -> float | tuple[float | str, float | str]:
    """A number, or FROM:TO."""

    def value(word: str) -> float | str:
        try:
            return float(word)
        except ValueError:
            return word

    before, colon, after = text.partition(":")
    return (value(before), value(after)) if colon else float(text)


def _applying(given: Given) -> Keywords:
    """The keywords of a Fit's methods that take new data."""
    return {"data": list(given.pop("data")), "inputs": geoauto.Inputs(**given.inputs()), "sampler": given.sampler()}


def fit(given: Given) -> None:
    output = _Output(
        given,
        (
            "model.json",
            "coefficients.csv",
            "curves.csv",
            "importance.csv",
            "report.html",
            "conditional.tif",
            "predictions.gpkg",
        ),
        False,
    )
    scale = given.pop("scale", "zero-one")
    change = pairs("--odds-ratio", given.pop("odds_ratio"), _amount) if "odds_ratio" in given else None
    method = given.options("method", frontend.METHODS, "mple")
    if any(option.name in given for option in flags.SAMPLER):
        given["sampler"] = given.sampler()
    uncertainty = given.options("uncertainty", frontend.UNCERTAINTIES, frontend.default_uncertainty(method.name))
    centering = given.get("centering", "centered" if given.get("transition", "both") == "both" else "one-way")
    if scale == "plus-minus" and centering not in ("centered", "symmetric"):
        raise GeoautoError(f"The {centering} model has no +1/-1 form. Use symmetric or centered centering.")
    formula, data = given.pop("formula"), list(given.pop("data"))
    result = geoauto.fit(
        formula, data, method=method, uncertainty=uncertainty, **given.inputs(), **given.structure(), **given
    )
    print(result.summary(scale), end="\n\n")
    try:
        if change:
            ratios = result.odds_ratios(change)
            print(f"Odds ratios. {ratios.attrs['meaning']}\n{ratios.to_string()}\n")
        output.write(result, {"scale": scale, "change": change})
    except GeoautoError as error:
        if not change and "resolution" not in output.settings:
            raise
        output.write(result, {"scale": scale, "resolution": None})  # the fit may have taken long, so keep it
        raise GeoautoError(f"{error} The fit itself is unaffected.") from error


def rates(given: Given) -> None:
    output = _Output(given, ("areas.csv", "coefficients.csv", "report.html", "rates.gpkg", "exceedance.tif"), False)
    shown = given.take(*flags.THRESHOLD)
    if "rate_ratio" in given:
        shown["change"] = pairs("--rate-ratio", given.pop("rate_ratio"), _amount)
    title = given.pop("title", None)
    if "suppressed" in given:
        ends = re.fullmatch(r"\s*(\d+)\s*[-,:]\s*(\d+)\s*", given["suppressed"])
        if ends is None:
            raise GeoautoError(f"--suppressed takes a range of counts such as 1-9, not {given['suppressed']!r}.")
        given["suppressed"] = int(ends[1]), int(ends[2])
    if "strata" in given:
        given["strata"] = ",".join(given["strata"])
    formula, data = given.pop("formula"), list(given.pop("data"))
    result = geoauto.fit_rates(formula, data, **given.inputs(), **given.structure(), **given)
    print(result.summary(**shown), end="\n\n")
    output.write(result, shown | {"title": title})


def _threshold(text: str) -> str | float:
    """A number, or else a rule's name."""
    try:
        return float(text)
    except ValueError:
        return text


def predict(given: Given) -> None:
    kind = given.pop("kind", "marginal" if "threshold" in given else "conditional")
    names = [f"{kind}.tif", "predictions.gpkg", *(("classes.tif", "threshold.csv") if "threshold" in given else ())]
    output, model = _Output(given, names), geoauto.load(given.pop("model"))
    for name in ("steps", "amount", "exclude"):
        if name in given and kind != "forecast":
            raise GeoautoError(f"--{name} applies only to --kind forecast.")
    settings = _applying(given)
    if "threshold" in given:
        if kind in ("forecast", "residual"):
            remedy = "For a yes/no forecast, give --amount." if kind == "forecast" else "Use --kind conditional."
            raise GeoautoError(f"--threshold does not apply to --kind {kind}. {remedy}")
        given["threshold"] = _threshold(given["threshold"])
        result = model.classify(kind=kind, **settings, **given)
        print(result.summary(), end="\n\n")
        output.write(result)
    elif kind == "forecast":
        ahead = model.forecast(**settings, **given)
        print(ahead.summary(), end="\n\n")
        output.write(ahead)
    else:
        output.write(model.maps(kind=kind, **settings, **given))


def forecast(given: Given) -> None:
    predict(Given(given, kind="forecast"))


def validate(given: Given) -> None:
    output, model = _Output(given, ("validation.html", "scores.csv"), False), geoauto.load(given.pop("model"))
    result = model.validate(**_applying(given), **given)
    print(result.summary(), end="\n\n")
    output.write(result)


def simulate(given: Given) -> None:
    output, source = _Output(given, ("draws.tif", "draws.gpkg")), given.pop("model")
    settings, structure = _applying(given), given.structure()
    if "~" in source and not os.path.exists(source):
        params = pairs("--param", given.pop("param", ()), float)
        maps = geoauto.simulate_maps(source, params=params, **settings, **structure, **given)
    elif structure or "param" in given:
        raise GeoautoError("A saved model fixes its parameters and neighbours. To set them, give a formula instead.")
    else:
        maps = geoauto.load(source).simulate_maps(**settings, **given)
    print(f"Drawn by the {maps.attrs['sampler']} sampler with seed {maps.attrs['seed']}.")
    output.write(maps)


def scenario(given: Given) -> None:
    output = _Output(given, ("scenario.tif", "scenario.gpkg", "occupied.csv", "scenario.html"))
    model = geoauto.load(given.pop("model"))
    if "threshold" in given:
        given["threshold"] = _threshold(given["threshold"])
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
        if "table" not in given:
            print()
        print(table.to_string(na_rep="", float_format=lambda value: f"{value:.4g}"))


def neighbors(given: Given) -> None:
    output = _Output(given, ("links.gpkg", "links.csv", "neighbors.gal"), False)
    inputs = geoauto.Inputs(**given.inputs())
    result = geoauto.neighbors(list(given.pop("data")), inputs=inputs, **given.structure(), **given)
    print(result.summary(), end="\n\n")
    output.write(result)
