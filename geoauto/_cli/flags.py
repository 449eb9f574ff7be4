"""Groups of flags, most of them made from the option classes, and how their values are read back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import Field, fields
from typing import Any, TypeVar

import click

from geoauto import GeoautoError, Inputs
from geoauto.frontend import METHODS, SAMPLERS, UNCERTAINTIES, Options, choices

T = TypeVar("T")
Flags = list[click.Option]
Table = Mapping[str, type[Options]]
Keywords = dict[str, Any]  # click has checked each value, and the library checks it again


def flag(name: str, help: str, among: Iterable[str] | None = None, **settings: Any) -> click.Option:
    """A flag spelled like its keyword, with hyphens. It is None unless given, so the library's default applies."""
    if among is not None:
        settings["type"] = click.Choice(list(among))
    return click.Option([f"--{name.replace('_', '-')}"], help=help, default=None, **settings)


def _option_flags(table: Table) -> Flags:
    declared: dict[str, list[Field[str]]] = {}
    for option in (option for kind in table.values() for option in fields(kind) if "help" in option.metadata):
        declared.setdefault(option.name, []).append(option)
    flags = []
    for name, options in declared.items():
        rule = options[0].metadata
        helps = [o.metadata["help"] + f" Default: {o.default}." * (o.default not in (None, False)) for o in options]
        if rule["type"] is bool:
            flags.append(flag(name, helps[0], is_flag=True))
        else:
            kind = rule["type"] if rule["type"] in (int, float) else str
            flags.append(flag(name, " ".join(dict.fromkeys(helps)), rule.get("choices"), type=kind))
    return flags


def _described(table: Table) -> str:
    return " ".join(f"{name}: {(kind.__doc__ or '').splitlines()[0]}" for name, kind in table.items())


_INPUT_SETTINGS: dict[str, Keywords] = {
    "xy": {"nargs": 2, "metavar": "X Y"},
    "nodata": {"multiple": True},
    "absences": {"is_flag": True},
    "collapse": {"is_flag": True},
    "even_steps": {"is_flag": True},
    "resample": {"among": choices.RESAMPLINGS},
}
INPUTS = [
    flag(option.name, option.metadata["help"], **_INPUT_SETTINGS.get(option.name, {})) for option in fields(Inputs)
]
GRAPH = [
    flag(
        "neighbors",
        "rook, queen, rook:2, distance:500, knn:6, delaunay, kernel:FILE, or a .gal or .gwt file. Repeat as NAME=RULE "
        "for a parameter each. Default: rook on rasters, queen on polygons, delaunay on points.",
        multiple=True,
    ),
    flag(
        "dependence",
        "One eta (single, the default), one by direction or order, none, or the past only.",
        choices.DEPENDENCES,
    ),
    flag("directions", "Link only in these of ew,ns,nwse,nesw."),
    flag("weights", "Weight the links.", choices.WEIGHTS),
    flag("link_islands", "Link each site without neighbours to the nearest.", is_flag=True),
    flag("tolerance", "The widest gap between polygons that touch, in map units.", type=float),
    flag("edges", "What happens at the border. Default: free.", choices.EDGES),
    flag("held", "A 0/1 variable, or ids with commas: the sites to hold at their observed values."),
]
MODEL = [
    flag(
        "centering",
        "What neighbours are compared with. Default: centered; for one-way change, where they start.",
        choices.CENTERINGS,
    ),
    flag("lags", "Time steps of the past that count. Default: 0, so slices are replicates.", type=int),
    flag(
        "lag_dependence", "Lagged neighbours: single (the default), by direction or by order.", choices.LAG_DEPENDENCES
    ),
]
TRANSITION = flag(
    "transition", "With lags: sites only turn to 1 (gain), only to 0 (loss), or both (default).", choices.TRANSITIONS
)
SAMPLER = [flag("sampler", f"Default: auto. {_described(SAMPLERS)}", SAMPLERS), *_option_flags(SAMPLERS)]
METHOD = [
    flag("missing", "A site without a response is dropped (the default), or stays unobserved.", choices.MISSING),
    flag("method", f"Default: mple. {_described(METHODS)}", METHODS),
    *_option_flags(METHODS),
    flag(
        "uncertainty",
        f"Default: blocks; for gpl and coding, bootstrap; for a likelihood, its own. {_described(UNCERTAINTIES)}",
        UNCERTAINTIES,
    ),
    *_option_flags(UNCERTAINTIES),
]
RUN = [
    flag("seed", "Repeats a run exactly.", type=int),
    flag("threads", "Default: all cores.", type=int),
    flag("scheduler", "The address of a Dask scheduler to run on.", metavar="ADDRESS"),
]
OUTPUT = [
    flag("out", "The folder for the results.", metavar="FOLDER"),
    flag("overwrite", "Replace earlier results.", is_flag=True),
    flag("progress", "Bars on a terminal, JSON lines, or nothing.", ("auto", "json", "none")),
]
RESOLUTION = flag("resolution", "Also write polygon results as GeoTIFFs with this cell size, in map units.", type=float)
THRESHOLD = [
    flag("above", "Map the probability of exceeding this relative risk. Default: 1.", type=float),
    flag("above_rate", "Or of exceeding this rate.", type=float),
    flag("per", "Rates are for this many people. Default: 100000.", type=float),
]


class Given(Keywords):
    """The flags that the user gave. Each reader removes its own."""

    def take(self, *flags: click.Option) -> Keywords:
        return {str(option.name): self.pop(str(option.name)) for option in flags if option.name in self}

    def inputs(self) -> Keywords:
        values = self.take(*INPUTS)
        if "nodata" in values:
            values["nodata"] = _missing_codes(values["nodata"])
        return values

    def structure(self) -> Keywords:
        values = self.take(*GRAPH, *MODEL)
        rules = values.get("neighbors", ())
        if len(rules) > 1 or (rules and rules[0].partition("=")[0].isidentifier() and "=" in rules[0]):
            values["neighbors"] = pairs("--neighbors", rules, str)
        elif rules:
            values["neighbors"] = rules[0]
        return values

    def options(self, option: str, table: Table, default: str | None) -> Any:
        """The options object for a choice. A flag that belongs to another choice is refused, never ignored."""
        name = self.pop(option, default)
        values = {own.name: self.pop(own.name) for own in fields(table[name]) if own.name in self} if name else {}
        for stray in self:
            if owners := [other for other, kind in table.items() if stray in {own.name for own in fields(kind)}]:
                raise GeoautoError(f"--{stray.replace('_', '-')} applies only to --{option} {' or '.join(owners)}.")
        return name and table[name](**values)

    def sampler(self) -> Options:
        return self.options("sampler", SAMPLERS, "auto")


def pairs(name: str, items: Iterable[str], convert: Callable[[str], T]) -> dict[str, T]:
    """Repeated NAME=VALUE flags as a mapping."""
    values = {}
    for item in items:
        key, equals, text = item.partition("=") if convert is str else item.rpartition("=")
        try:
            if not equals or key.strip() in values:
                raise ValueError(item)
            values[key.strip()] = convert(text.strip())
        except ValueError as error:
            raise GeoautoError(f"{name} takes NAME=VALUE, each name once, not {item!r}.") from error
    return values


def _missing_codes(items: Iterable[str]) -> dict[str, list[str | None]]:
    """A variable's codes may be joined by commas, or come in several flags."""
    codes: dict[str, list[str | None]] = {}
    for item in items:
        ((name, text),) = pairs("--nodata", [item], str).items()
        codes.setdefault(name, []).extend(None if word.lower() == "none" else word for word in text.split(","))
    return codes
