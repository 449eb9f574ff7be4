"""The estimators, and what each can be combined with."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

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
    """Maximum pseudolikelihood.

    Parameters
    ----------
    start
        Coefficients by name to climb from, such as a row of `Fit.maxima`. By default the best maximum is searched for.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.MPLE(start={"eta": 0.5})
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method)
    >>> print(round(fit.params["eta"], 2))
    -0.19
    """

    name = "mple"
    start: Mapping[str, float] | None = field(
        default=None,
        hash=False,
        metadata={"type": _coefficients, "help": "NAME=VALUE,...: mple climbs from here, and not to the best maximum."},
    )


@dataclass(frozen=True)
class Firth(Options):
    """Bias-reduced pseudolikelihood, finite under separation.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.Firth()
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method)
    >>> print(round(fit.params["eta"], 2))
    -0.21
    """

    name = "firth"


@dataclass(frozen=True)
class CoxSnell(Options):
    """Pseudolikelihood less its first-order bias.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.CoxSnell()
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method)
    >>> print(round(fit.params["eta"], 2))
    -0.11
    """

    name = "cox-snell"


@dataclass(frozen=True)
class Coding(Options):
    """The mean of fits to sets of sites that are not neighbours.

    Examples
    --------
    >>> nests = "sample_data/gorillas/nest.tif"
    >>> method = geoauto.Coding()
    >>> fit = geoauto.fit("nest ~ 1", nests, method=method, uncertainty=geoauto.Bootstrap(20), seed=1)
    >>> fit.details["variant"]
    '2 coding sets'
    """

    name = "coding"


@dataclass(frozen=True)
class GPL(Options):
    """Generalized pseudolikelihood, over blocks of sites.

    Parameters
    ----------
    block
        Sites in a block: 1, 5, 9 or 13 on a raster (default 5); elsewhere at most this many (default 13).

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.GPL(block=4)
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method, uncertainty=geoauto.Bootstrap(20), seed=1)
    >>> print(round(fit.params["eta"], 2))
    -0.4
    """

    name = "gpl"
    block: int | None = count_field(
        None, "Sites in a gpl block: 1, 5, 9 or 13 on a raster (default 5); elsewhere at most this many (default 13)."
    )


@dataclass(frozen=True)
class Lasso(Options):
    """Adaptive lasso: drops covariates, with the penalty chosen by BIC.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.Lasso()
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74 + AREA", counties, method=method)
    >>> fit.params.index[fit.params == 0].tolist()
    ['AREA']
    """

    name = "lasso"


@dataclass(frozen=True)
class MCML(Options):
    """Monte Carlo maximum likelihood.

    Parameters
    ----------
    draws
        Simulated maps behind the final estimate.
    max_rounds
        Most times that the reference point moves.
    start
        "mple", "sa", or "auto", which uses sa when mple is far off.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.MCML(draws=1024)
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method, seed=1)
    >>> fit.converged
    True
    """

    name = "mcml"
    draws: int = count_field(4096, "Simulated maps behind the final mcml estimate.", least=256)
    max_rounds: int = count_field(30, "Most times that mcml moves its reference point.")
    start: Literal["auto", "mple", "sa"] = choice_field(
        "auto", "Where mcml starts: mple, sa, or auto, which uses sa when mple is far off.", "auto", "mple", "sa"
    )


@dataclass(frozen=True)
class SA(Options):
    """Maximum likelihood by two-stage stochastic approximation.

    Parameters
    ----------
    max_steps
        Most steps in each stage.
    precision
        Stage II stops at this squared error, in standard errors.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.SA(precision=0.01)
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method, seed=1)
    >>> fit.converged
    True
    """

    name = "sa"
    max_steps: int = count_field(3000, "Most steps in each stage of sa.")
    precision: float = positive_field(0.001, "Stage II of sa stops at this squared error, in standard errors.")


@dataclass(frozen=True)
class Exact(Options):
    """Exact maximum likelihood, on narrow graphs.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.Exact()
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method)
    >>> print(round(fit.aic, 1))
    41.3
    """

    name = "exact"


def _bounds(value: str | Sequence[float]) -> tuple[float, float]:
    try:
        low, high = (float(bound) for bound in (value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        low = high = 0.0
    if not -1e6 < low < high < 1e6:
        raise GeoautoError(f"eta_bounds must be a lower and a higher number, such as 0,2, not {value!r}.")
    return low, high


@dataclass(frozen=True)
class Bayes(Options):
    """Draws from the posterior distribution.

    Parameters
    ----------
    algorithm
        "exchange" (Murray, Ghahramani and MacKay 2006) or "moller" (Moller et al. 2006).
    effective_size, max_steps
        The chains run until every parameter has this effective sample size, or for this many steps.
    coefficient_sd, eta_sd
        Of the normal priors: on standardised coefficients and lags, and on each eta (8 over the mean degree).
    eta_bounds
        A uniform prior on each eta instead.
    approximate
        Use Gibbs sweeps where perfect draws are too slow.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> method = geoauto.Bayes(effective_size=100, eta_bounds=(-1, 1))
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, method=method, seed=1)
    >>> list(fit.samples.dims)
    ['chain', 'draw']
    """

    name = "bayes"
    algorithm: Literal["exchange", "moller"] = choice_field(
        "exchange", "How bayes cancels the normalising constant.", "exchange", "moller"
    )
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


Method = MPLE | Firth | CoxSnell | Coding | GPL | Lasso | MCML | SA | Exact | Bayes
MethodName = Literal["mple", "firth", "cox-snell", "coding", "gpl", "lasso", "mcml", "sa", "exact", "bayes"]


@dataclass(frozen=True)
class Abilities:
    """A row of the table of estimators. `module` is its file in `_estimators`.

    `errors` names the error methods that apply. The first is the default, unless a `likelihood` gives its own.
    `tiled` says whether the method needs only sums over sites, and so works out of core.
    """

    options: type[Method]
    module: str
    errors: tuple[str, ...] = ()
    tiled: bool = False
    likelihood: bool = False

    @property
    def default_errors(self) -> str | None:
        return None if self.likelihood else self.errors[0]


_SITE_TERMS, _REFITS = ("blocks", "sandwich", "bootstrap", "subsampling"), ("bootstrap", "subsampling")
METHODS: dict[str, Abilities] = {
    method.options.name: method
    for method in (
        Abilities(MPLE, "mple", _SITE_TERMS, tiled=True),
        Abilities(Firth, "firth", _SITE_TERMS, tiled=True),
        Abilities(CoxSnell, "cox_snell", _SITE_TERMS, tiled=True),
        Abilities(Coding, "coding", _REFITS),
        Abilities(GPL, "gpl", _REFITS),
        Abilities(Lasso, "lasso", _SITE_TERMS, tiled=True),
        Abilities(MCML, "mcml", ("blocks",), likelihood=True),
        Abilities(SA, "sa", ("blocks",), likelihood=True),
        Abilities(Exact, "exact", ("blocks",), likelihood=True),
        Abilities(Bayes, "bayes", likelihood=True),
    )
}
METHOD_OPTIONS = {name: method.options for name, method in METHODS.items()}
