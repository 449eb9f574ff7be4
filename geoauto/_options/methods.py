"""The estimators, and what each can be combined with."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from geoauto._options.base import Options, choice_field, count_field, positive_field
from geoauto._runtime.errors import GeoautoError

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
    block: int | None = count_field(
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
    draws: int = count_field(4096, "Simulated maps behind the final mcml estimate.", least=256)
    max_rounds: int = count_field(30, "Most times that mcml moves its reference point.")
    start: str = choice_field(
        "auto", "Where mcml starts: mple, sa, or auto, which uses sa when mple is far off.", "auto", "mple", "sa"
    )


@dataclass(frozen=True)
class SA(Options):
    """Maximum likelihood by two-stage stochastic approximation."""

    name = "sa"
    max_steps: int = count_field(3000, "Most steps in each stage of sa.")
    precision: float = positive_field(0.001, "Stage II of sa stops at this squared error, in standard errors.")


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
    algorithm: str = choice_field("exchange", "How bayes cancels the normalising constant.", "exchange", "moller")
    effective_size: int = count_field(
        1000, "bayes runs until every parameter has this effective sample size.", least=50
    )
    max_steps: int = count_field(40_000, "Most steps in each bayes chain.", least=100)
    coefficient_sd: float = positive_field(10.0, "Prior sd of standardised coefficients and of lag terms.")
    eta_sd: float | None = positive_field(None, "Prior sd of each eta. Default: 8 over the mean weighted degree.")
    eta_bounds: tuple[float, float] | None = field(
        default=None, metadata={"type": _bounds, "help": "LOW,HIGH: a uniform prior on each eta instead."}
    )
    approximate: bool = choice_field(False, "Let bayes use Gibbs sweeps where perfect draws are too slow.", False, True)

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
