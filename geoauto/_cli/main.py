"""The geoauto command: its subcommands and their flags."""

import atexit
import copy
import gc
import io
import os
import sys
from collections.abc import Callable, Sequence

import click

from geoauto import __version__
from geoauto._cli import commands
from geoauto._cli.console import Console
from geoauto._cli.flags import (
    GRAPH,
    INPUTS,
    METHOD,
    MODEL,
    OUTPUT,
    RESOLUTION,
    RUN,
    SAMPLER,
    THRESHOLD,
    TRANSITION,
    Flags,
    Given,
    flag,
)
from geoauto.frontend import choices

_DATA = """DATA are rasters, a vector layer, tables, or a mix. A raster's variable is named after its file; write
NAME=path for another name, and NAME=path:2 for one band."""
_DRAWS = [
    flag("mc_error", "Simulate until the root mean square Monte Carlo error is this. Default: 0.005.", type=float),
    flag("draws", "Or average over this many simulated maps.", type=int),
]
_BOUNDS = flag("interval", "Also map the bounds of this interval, such as 0.95.", type=float)
_STEPS = flag("steps", "Time slices to forecast. Default: 1.", type=int)
_LIMITS = [
    flag("amount", "The number of sites that change by the last step of a forecast.", type=float),
    flag("exclude", "Sites that may not change: a condition, or a raster or vector layer by name or path."),
]
_APPLYING = {"Sampling": [*_DRAWS, *SAMPLER], "Reading the data": INPUTS, "Running": RUN}
_NOT_FOR_RATES = ("dependence", "edges", "held", "time", "even_steps", "absences", "collapse")


def _for_rates(shared: Flags) -> Flags:
    """Those that do not apply are hidden, but still read, so that the library can say why it refuses them."""
    flags = [copy.copy(option) for option in shared]
    for option in flags:
        option.hidden = option.name in _NOT_FOR_RATES
        if option.name == "neighbors":
            option.help = str(option.help).replace(" Repeat as NAME=RULE for a parameter each.", "")
    return flags


class _Command(click.Command):
    """Shows its flags in titled groups."""

    def __init__(self, run: Callable[[Given], None], arguments: str, help: str, groups: dict[str, Flags]) -> None:
        def callback(**values: str | float | tuple[str, ...] | None) -> None:
            given = Given({name: value for name, value in values.items() if value is not None and value != ()})
            with Console(given.pop("progress", "auto")).attending():
                run(given)

        names = arguments.split()
        params = [
            click.Argument([name], nargs=-1 if name in ("data", "models") else 1, required=True) for name in names
        ]
        options = [option for group in groups.values() for option in group]
        super().__init__(run.__name__, callback=callback, params=[*params, *options], help=help, no_args_is_help=True)
        self._groups = groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, group in self._groups.items():
            with formatter.section(title):
                formatter.write_dl([record for option in group if (record := option.get_help_record(ctx))], col_max=26)


_COMMANDS = [
    _Command(
        commands.fit,
        "formula data",
        f"""Fit a model; write its map, coefficients and report.

        For example: geoauto fit "nest ~ elevation + C(vegetation)" gorillas/*.tif --out nests

        {_DATA}""",
        {
            "Results": [
                *OUTPUT,
                RESOLUTION,
                flag("scale", "Report on the 0/1 scale (the default) or the +1/-1 scale.", choices.SCALES),
                flag("odds_ratio", "NAME=AMOUNT or NAME=FROM:TO: give the odds ratio for this change.", multiple=True),
            ],
            "Model": [*GRAPH, *MODEL, TRANSITION],
            "Estimation": METHOD,
            "Bootstrap sampler": SAMPLER,
            "Reading the data": INPUTS,
            "Running": RUN,
        },
    ),
    _Command(
        commands.rates,
        "formula data",
        f"""Map the risk behind counts with a population.

        For example: geoauto rates "deaths ~ poverty" counties.gpkg --population births --out risk

        {_DATA}""",
        {
            "Counts": [
                flag("population", "The variable of people at risk."),
                flag("expected", "Or the variable of expected counts."),
                flag("strata", "Columns of a long table to standardise for, such as age,sex.", multiple=True),
                flag("suppressed", "The range of a count marked as suppressed, such as 1-9. Default: it is missing."),
            ],
            "Results": [
                *OUTPUT,
                RESOLUTION,
                *THRESHOLD,
                flag("rate_ratio", "NAME=AMOUNT or NAME=FROM:TO: give the rate ratio for this change.", multiple=True),
                flag("names", "The column of the areas' names. Default: one that plainly holds names."),
                flag("title", "The title of the report."),
            ],
            "Graph": _for_rates(GRAPH),
            "Reading the data": _for_rates(INPUTS),
        },
    ),
    _Command(
        commands.predict,
        "model data",
        f"""Map a saved model's probabilities.

        conditional is given the observed neighbours; marginal is under the model alone; independent leaves the
        neighbours out; residual is observed less conditional; forecast simulates forward in time.

        {_DATA}""",
        {
            "Results": [
                flag(
                    "kind", "Which map. Default: conditional; with --threshold, marginal.", (*choices.KINDS, "forecast")
                ),
                flag("threshold", "Also cut it into a yes/no map: at tss, prevalence, or a probability such as 0.3."),
                _BOUNDS,
                _STEPS,
                *_LIMITS,
                *OUTPUT,
                RESOLUTION,
            ],
            **_APPLYING,
        },
    ),
    _Command(
        commands.forecast,
        "model data",
        f"""Map the slices after the last observed one.

        For example: geoauto forecast growth cover_1985.tif cover_1991.tif slope.tif --amount 3000 --out ahead

        {_DATA}""",
        {"Forecast": [_STEPS, *_LIMITS, _BOUNDS], "Results": [*OUTPUT, RESOLUTION], **_APPLYING},
    ),
    _Command(
        commands.validate,
        "model data",
        f"""Score a forecast against a later map.

        Give the covariates, the maps that were fitted, and the later one.

        {_DATA}""",
        {
            "Forecast": [
                flag("steps", "Start so many steps back. Default: at the last fitted slice.", type=int),
                *_LIMITS,
            ],
            "Results": [*OUTPUT, RESOLUTION],
            **_APPLYING,
        },
    ),
    _Command(
        commands.scenario,
        "model data",
        f"""Map what changes when covariates change.

        For example: geoauto scenario nests/model.json gorillas/*.tif --shift elevation=100 --out higher

        {_DATA}""",
        {
            "Scenario": [
                flag("shift", "NAME=AMOUNT: add this to a covariate everywhere.", multiple=True),
                flag("change", "NAME=RASTER or NAME=COLUMN: replace a covariate.", multiple=True),
                flag("kind", "Which probabilities. Default: marginal.", choices.SCENARIO_KINDS),
                flag("interval", "The level of the interval for the occupied area. Default: 0.95.", type=float),
                flag("threshold", "For gain and loss: tss, prevalence, or a probability. Default: tss."),
            ],
            "Results": [*OUTPUT, RESOLUTION],
            **_APPLYING,
        },
    ),
    _Command(
        commands.simulate,
        "model data",
        f"""Draw maps from a model.

        MODEL is a model.json, or a formula such as "~ elevation" with a --param for each parameter.

        {_DATA}""",
        {
            "Results": [flag("draws", "Maps to draw. Default: 1.", type=int), *OUTPUT, RESOLUTION],
            "With a formula": [flag("param", "NAME=VALUE, such as eta=0.6.", multiple=True), *GRAPH, *MODEL],
            "Sampling": SAMPLER,
            "Reading the data": INPUTS,
            "Running": RUN,
        },
    ),
    _Command(
        commands.check,
        "model data",
        f"Test a fit by simulation and cross-validation.\n\n{_DATA}",
        {
            "Checks": [
                flag("draws", "Simulated maps for the join-count test; 0 skips it. Default: 499.", type=int),
                flag("folds", "Folds of spatial blocks to cross-validate; 0 skips that. Default: 5.", type=int),
            ],
            "Results": OUTPUT,
            "Sampling": SAMPLER,
            "Reading the data": INPUTS,
            "Running": RUN,
        },
    ),
    _Command(
        commands.compare,
        "models",
        "Rank saved models, and show their coefficients side by side.",
        {
            "Results": [
                flag("table", "Show only one. Ranking needs fits of the same sites.", choices.COMPARISONS),
                *OUTPUT[2:],
            ]
        },
    ),
    _Command(
        commands.neighbors,
        "data",
        f"Describe the neighbour graph and write its links.\n\n{_DATA}",
        {
            "Results": OUTPUT,
            "Graph": [flag("formula", "Count only the sites that have this formula's variables."), *GRAPH],
            "Reading the data": INPUTS,
        },
    ),
]

group = click.version_option(__version__, message="geoauto %(version)s")(
    click.Group(
        "geoauto",
        {str(command.name): command for command in _COMMANDS},
        help="Autologistic regression for yes/no maps in which neighbours influence each other.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
)


def _collect_less_garbage() -> None:
    """Full collections walk every object of our libraries and free little, yet take a fifth of a short run."""
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 1000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    _collect_less_garbage()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    os.environ.setdefault("GDAL_CACHEMAX", "400")  # MB; GDAL's default is a twentieth of the machine
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        group.main(arguments, "geoauto", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as request:
        print(request.format_message())
    except click.ClickException as error:
        as_json = "--progress json" in " ".join(arguments).replace("=", " ")
        Console("json" if as_json else "auto").fail(f"{error.format_message()} See --help.")
