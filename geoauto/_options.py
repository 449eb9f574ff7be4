"""The small frozen objects that set the options of a method, an error method or a sampler.

Each field is also a flag of the command line, with the help text given here.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from geoauto._errors import GeoautoError, require_between, require_choice, require_count


def _count(default: int | None, help: str, least: int = 1) -> Any:
    return field(default=default, metadata={"type": int, "help": help, "least": least})


def _positive(default: float | None, help: str) -> Any:
    return field(default=default, metadata={"type": float, "help": help})


def _choice(default: Any, help: str, *choices: Any) -> Any:
    return field(default=default, metadata={"type": type(choices[0]), "help": help, "choices": choices})


@dataclass(frozen=True)
class Options:
    """Checks each field against its declaration."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for option in fields(self):
            value, rule = getattr(self, option.name), option.metadata
            if value is None and option.default is None:
                continue
            if "choices" in rule:
                require_choice(option.name, value, rule["choices"])
            elif rule["type"] is int:
                require_count(option.name, value, rule["least"])
            elif rule["type"] is float:
                require_between(option.name, value, 0)
            object.__setattr__(self, option.name, rule["type"](value))  # numpy numbers do not go into JSON


@dataclass(frozen=True)
class Auto(Options):
    """Perfect sampling where a pilot shows it is affordable, else cluster moves with Gibbs sweeps."""

    name = "auto"


@dataclass(frozen=True)
class Perfect(Options):
    """Exact, independent draws by coupling from the past (Hughes, Haran and Caragea 2011)."""

    name = "perfect"
    max_sweeps: int = _count(20_000, "How far back perfect sampling may start before it gives up.")


@dataclass(frozen=True)
class MarkovSampler(Options):
    """What Gibbs and Cluster share. A pilot run chooses whatever is left as None."""

    burn_in: int | None = _count(None, "Moves before a chain's first draw. Default: from a pilot run.", least=0)
    spacing: int | None = _count(None, "Moves between a chain's draws. Default: from a pilot run.")
    chains: int | None = _count(None, "Independent chains. Default: grows with the number of draws.")


@dataclass(frozen=True)
class Gibbs(MarkovSampler):
    """A move redraws every site once."""

    name = "gibbs"


@dataclass(frozen=True)
class Cluster(MarkovSampler):
    """A move is one Swendsen-Wang flip and ten Gibbs sweeps; it mixes under strong dependence."""

    name = "cluster"


Sampler = Auto | Perfect | Gibbs | Cluster
SAMPLERS: dict[str, type[Options]] = {kind.name: kind for kind in (Auto, Perfect, Gibbs, Cluster)}


@dataclass(frozen=True)
class Blocks(Options):
    """Errors from leaving out compact blocks of the map in turn. They hold where the model is wrong."""

    name = "blocks"
    count: int | None = _count(
        None, "Blocks to cut the map into. Default: 9, or one for each of many separate groups without coordinates.", 3
    )


@dataclass(frozen=True)
class Sandwich(Options):
    """Errors from the scores of each site and its neighbours. They trust the model."""

    name = "sandwich"


@dataclass(frozen=True)
class Bootstrap(Options):
    """Simulate from the fit, refit each map, and take percentile intervals."""

    name = "bootstrap"
    replicates: int = _count(1000, "Maps that the bootstrap simulates and refits.", least=10)
    sampler: Any = field(default="auto", metadata={"type": lambda value: resolve("sampler", value, SAMPLERS)})


@dataclass(frozen=True)
class Subsampling(Options):
    """Refit on overlapping compact windows and rescale their variance (Sherman, Apanasovich and Carroll 2006)."""

    name = "subsampling"
    window: int | None = _count(None, "Sites in each subsampling window. Default: the number of terms to the 2/3.", 10)
    windows: int = _count(400, "Most windows that subsampling refits.", least=10)


UNCERTAINTIES: dict[str, type[Options]] = {kind.name: kind for kind in (Sandwich, Bootstrap, Subsampling, Blocks)}
MAXIMUM_VALUE = "log_pseudolikelihood"  # the column of `Fit.maxima` that is no coefficient


def _coefficients(value: str | Mapping[str, float]) -> dict[str, float]:
    try:
        if isinstance(value, str):  # a name may hold commas and equals signs, as bs(x, df=4)[1] does
            pairs = re.findall(r"\s*(.+?)\s*=\s*([-+.\deE]+)\s*(?:,(?![^()]*\))|$)", value)
            value = {name: float(number) for name, number in pairs} if pairs and value.endswith(pairs[-1][1]) else {}
        start = {str(name): float(number) for name, number in value.items() if name != MAXIMUM_VALUE}
    except (AttributeError, TypeError, ValueError):
        start = {}
    if not start or not all(map(math.isfinite, start.values())):
        raise GeoautoError('The start of mple must map parameters to numbers, as in {"eta": 1.3} or --start eta=1.3.')
    return start


@dataclass(frozen=True)
class MPLE(Options):
    """Maximum pseudolikelihood."""

    name = "mple"
    start: Mapping[str, float] | None = field(
        default=None,
        hash=False,
        metadata={"type": _coefficients, "help": "NAME=VALUE,...: mple climbs from here, and not to the best maximum."},
    )


@dataclass(frozen=True)
class Firth(Options):
    """Bias-reduced pseudolikelihood, finite under separation."""

    name = "firth"


@dataclass(frozen=True)
class CoxSnell(Options):
    """Pseudolikelihood less its first-order bias."""

    name = "cox-snell"


@dataclass(frozen=True)
class Coding(Options):
    """The mean of fits to sets of sites that are not neighbours."""

    name = "coding"


@dataclass(frozen=True)
class GPL(Options):
    """Generalized pseudolikelihood, over blocks of sites."""

    name = "gpl"
    block: int | None = _count(
        None, "Sites in a gpl block: 1, 5, 9 or 13 on a raster (default 5); elsewhere at most this many (default 13)."
    )


@dataclass(frozen=True)
class Lasso(Options):
    """Adaptive lasso: drops covariates, with the penalty chosen by BIC."""

    name = "lasso"


@dataclass(frozen=True)
class MCML(Options):
    """Monte Carlo maximum likelihood."""

    name = "mcml"
    draws: int = _count(4096, "Simulated maps behind the final mcml estimate.", least=256)
    max_rounds: int = _count(30, "Most times that mcml moves its reference point.")
    start: str = _choice(
        "auto", "Where mcml starts: mple, sa, or auto, which uses sa when mple is far off.", "auto", "mple", "sa"
    )


@dataclass(frozen=True)
class SA(Options):
    """Maximum likelihood by two-stage stochastic approximation."""

    name = "sa"
    max_steps: int = _count(3000, "Most steps in each stage of sa.")
    precision: float = _positive(0.001, "Stage II of sa stops at this squared error, in standard errors.")


@dataclass(frozen=True)
class Exact(Options):
    """Exact maximum likelihood, on narrow graphs."""

    name = "exact"


def _bounds(value: Any) -> tuple[float, float]:
    try:
        low, high = (float(bound) for bound in (value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        low = high = 0.0
    if not -1e6 < low < high < 1e6:
        raise GeoautoError(f"eta_bounds must be a lower and a higher number, such as 0,2, not {value!r}.")
    return low, high


@dataclass(frozen=True)
class Bayes(Options):
    """Draws from the posterior distribution."""

    name = "bayes"
    algorithm: str = _choice("exchange", "How bayes cancels the normalising constant.", "exchange", "moller")
    effective_size: int = _count(1000, "bayes runs until every parameter has this effective sample size.", least=50)
    max_steps: int = _count(40_000, "Most steps in each bayes chain.", least=100)
    coefficient_sd: float = _positive(10.0, "Prior sd of standardised coefficients and of lag terms.")
    eta_sd: float | None = _positive(None, "Prior sd of each eta. Default: 8 over the mean weighted degree.")
    eta_bounds: tuple[float, float] | None = field(
        default=None, metadata={"type": _bounds, "help": "LOW,HIGH: a uniform prior on each eta instead."}
    )
    approximate: bool = _choice(False, "Let bayes use Gibbs sweeps where perfect draws are too slow.", False, True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.eta_sd is not None and self.eta_bounds is not None:
            raise GeoautoError("eta_sd and eta_bounds are two different priors for eta. Give one of them.")


@dataclass(frozen=True)
class Method:
    """A row of the table of estimators.

    `errors` names the error methods that apply. The first is the default, unless a `likelihood` gives its own.
    `tiled` says whether the method needs only sums over sites, and so works out of core.
    """

    options: type[Options]
    module: str
    errors: tuple[str, ...] = ()
    tiled: bool = False
    likelihood: bool = False

    @property
    def default_errors(self) -> str | None:
        return None if self.likelihood else self.errors[0]


_SITE_TERMS, _REFITS = ("blocks", "sandwich", "bootstrap", "subsampling"), ("bootstrap", "subsampling")
METHODS: dict[str, Method] = {
    method.options.name: method
    for method in (
        Method(MPLE, "mple", _SITE_TERMS, tiled=True),
        Method(Firth, "firth", _SITE_TERMS, tiled=True),
        Method(CoxSnell, "cox_snell", _SITE_TERMS, tiled=True),
        Method(Coding, "coding", _REFITS),
        Method(GPL, "gpl", _REFITS),
        Method(Lasso, "lasso", _SITE_TERMS, tiled=True),
        Method(MCML, "mcml", ("blocks",), likelihood=True),
        Method(SA, "sa", ("blocks",), likelihood=True),
        Method(Exact, "exact", ("blocks",), likelihood=True),
        Method(Bayes, "bayes", likelihood=True),
    )
}
METHOD_OPTIONS = {name: method.options for name, method in METHODS.items()}

CENTERINGS = ("centered", "symmetric", "traditional")
DEPENDENCES = ("single", "direction", "order", "none", "past")
DIRECTIONS = ("ew", "ns", "nwse", "nesw")
EDGES = ("free", "condition", "torus", "integrate")
MISSING = ("drop", "integrate")
WEIGHTS = ("border", "inverse-distance")
RESAMPLINGS = ("nearest", "bilinear", "cubic", "average", "mode")
KINDS = ("conditional", "marginal", "independent", "residual")
COMPARISONS = ("ranking", "coefficients")
SCALES = ("zero-one", "plus-minus")


def resolve(option: str, value: Any, table: dict[str, type[Options]]) -> Any:
    """The options object for a name, or the object itself."""
    if isinstance(value, tuple(table.values())):
        return value
    require_choice(option, value, table)
    return table[value]()


def describe(options: Options) -> dict[str, Any]:
    """Options as plain data, with their name."""
    values = {option.name: getattr(options, option.name) for option in fields(options)}
    return {"name": options.name} | {k: describe(v) if isinstance(v, Options) else v for k, v in values.items()}


def restore(described: dict[str, Any], table: dict[str, type[Options]]) -> Any:
    """The inverse of `describe`."""
    values = {k: restore(v, SAMPLERS) if k == "sampler" else v for k, v in described.items() if k != "name"}
    return table[described["name"]](**values)
