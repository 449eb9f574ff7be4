"""A fit as plain text, and the facts that the report shares with it."""

import math
import textwrap
from collections.abc import Iterable

import pandas as pd

from geoauto._options.choices import Scale
from geoauto._options.methods import MAXIMUM_VALUE
from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._runtime.errors import counted

_MOST_MAXIMA = 4
_HEADINGS = {
    "std_error": "std error", "p_value": "p", "lower": "2.5%", "upper": "97.5%", "mc_error": "MC error",
    "lower_mc_error": "MC error 2.5%", "upper_mc_error": "MC error 97.5%", "r_hat": "R-hat",
    "effective_size": "eff. size",
}  # fmt: skip


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def coefficient_text(record: Record, scale: Scale) -> pd.DataFrame:
    """The table of coefficients, formatted."""
    table = estimates.table(record, 0.05, scale)
    text = table.map(number)
    for name in table.columns.intersection(["mc_error", "lower_mc_error", "upper_mc_error", "bias"]):
        text[name] = table[name].map(lambda value: number(value, 2))
    if "z" in table:
        text["z"] = table["z"].map(lambda z: f"{z:.2f}" if math.isfinite(z) else "")
        text["p_value"] = table["p_value"].map(_p_value)
    return text.rename(columns=_HEADINGS | ({"z": "t"} if record.spread.degrees_of_freedom else {}))


def _p_value(p: float) -> str:
    if p < 0.001:
        return "<0.001"
    return f"{p:.3f}" if math.isfinite(p) else ""


def beside_baseline(record: Record, scale: Scale) -> pd.DataFrame | None:
    """Each estimate with its standard error in brackets, with links inside a slice and without."""
    if record.baseline is None or not record.spec.links_within_slices:
        return None
    columns = {}
    for title, fitted in (("autologistic", record), ("baseline", record.baseline)):
        table = estimates.table(fitted, 0.05, scale)
        heading = title if fitted.converged else f"{title}, NOT CONVERGED"
        columns[heading] = table.estimate.map(number) + table.std_error.map(lambda error: f" ({number(error, 3)})")
    return pd.DataFrame(columns).loc[list(record.names)].fillna("")


def maxima_text(record: Record) -> pd.DataFrame | None:
    """A column for each maximum of the pseudolikelihood, if there are several."""
    maxima = estimates.maxima(record)
    if maxima is None or len(maxima) < 2:
        return None
    maxima = maxima[:_MOST_MAXIMA]
    text = maxima.map(number).assign(**{MAXIMUM_VALUE: maxima[MAXIMUM_VALUE].map("{:,.3f}".format)})
    text.index = pd.Index(["best", *(f"maximum {rank}" for rank in range(2, len(text) + 1))])
    return text.rename(columns={MAXIMUM_VALUE: "log-pseudolikelihood"}).T


def status(record: Record) -> str:
    """What must be seen before any number; empty if all is well."""
    if not record.converged:
        return "NOT CONVERGED: do not rely on these estimates."
    if not record.reliable:
        return "UNRELIABLE ERRORS: the standard errors and intervals cannot be trusted; see the warnings."
    return ""


def setting(record: Record) -> dict[str, str]:
    """How the model was fitted."""
    spec, details = record.spec, record.details
    model = [spec.centering, f"{spec.edges} edges"]
    if spec.lags:
        model.append(counted(spec.lags, "lag"))
    if spec.start is not None:
        model.insert(0, f"{spec.transition} only")
    method = [record.method.name]
    if details.get("variant"):
        method.append(details["variant"])
    if not record.converged:
        method.append("NOT converged")
    facts = {
        "Formula": record.design.formula.text,
        "Model": ", ".join(model),
        "Neighbours": str(spec.rules),
        "Method": ", ".join(method),
        "Errors": _source_of_errors(record),
    }
    if "times" in record.account:
        times = record.account["times"]
        facts["Time"] = f"{counted(record.account['units'], 'unit')} in {counted(len(times), 'slice')}, "
        facts["Time"] += f"{times[0]} to {times[-1]}"
    if "sampler" in details:
        facts["Sampler"] = f"{details['sampler']}, seed {record.seed}"
    return facts


def _source_of_errors(record: Record) -> str:
    details = record.details
    if "blocks" in details:
        errors = f"{details['blocks']:,} blocks"
    elif record.uncertainty:
        errors = record.uncertainty.name
    elif record.samples is not None:
        errors = "posterior"
    else:
        errors = "likelihood curvature"
    if "replicates" in details:
        errors += f", {counted(details['replicates'], 'replicate')} ({details['failed_refits']} failed)"
    if "windows" in details:
        errors += f", {counted(details['windows'], 'window')} of {details['window']:,} sites"
        errors += f" ({details['failed_refits']} failed)"
    return errors


def account(record: Record) -> dict[str, int]:
    """Sites read, used, held and dropped. A site that lacks two variables counts under both."""
    counts = record.account
    rows = {"Sites read": counts["read"], "Sites dropped": counts["read"] - counts["used"]}
    rows |= {f"  {cause}": count for cause, count in counts["dropped"].items()}
    rows["Sites used"] = counts["used"]
    parts = {"held": counts["held"], "unobserved": counts["unobserved"], "islands": counts.get("islands")}
    rows |= {f"  {name}": count for name, count in parts.items() if count}
    rows["Terms" if record.spec.start is None else "Terms (at risk)"] = counts["terms"]
    if "links" in counts:
        rows["Links"] = counts["links"]
    return rows


def transitions_text(record: Record) -> pd.DataFrame | None:
    """How many sites went from each value to each, over all the steps."""
    if "transitions" not in record.account:
        return None
    counts = pd.DataFrame(record.account["transitions"], ["from 0", "from 1"], ["to 0", "to 1"])
    changed = pd.Series([counts.iloc[0, 1], counts.iloc[1, 0]], counts.index) / counts.sum(axis=1).clip(lower=1)
    return counts.map("{:,}".format).assign(changed=changed.map("{:.1%}".format))


def measures(record: Record) -> dict[str, str]:
    """Criteria and scores, formatted."""
    statistics = record.statistics
    facts = {}
    if record.log_likelihood is not None:
        facts["Log-likelihood"] = f"{record.log_likelihood:,.3f}"
        if error := record.details.get("log_likelihood_error"):
            facts["Log-likelihood"] += f" (Monte Carlo error {error:.2g})"
        facts["AIC"] = f"{record.aic:,.2f}"
    elif record.log_pseudolikelihood is not None:
        facts["Log-pseudolikelihood"] = f"{record.log_pseudolikelihood:,.3f}"
    if "other_maxima" in record.details:
        facts["Lower maxima"] = "; ".join(f"{value:,.3f}" for value in record.details["other_maxima"])
    if record.spec.start is None:
        facts["Observed ones"] = f"{statistics['prevalence']:.1%}"
    else:
        facts["Changed"] = f"{abs(record.spec.start - statistics['prevalence']):.1%} of the sites at risk"
    if record.spec.centering == "centered":
        facts["Mean independent map"] = f"{statistics['independent_mean']:.1%}"
    if statistics.get("auc") is not None:
        scores = {
            "AUC": statistics["auc"],
            "SAE": statistics["sae"],
            "SSE": statistics["sse"],
            "SCP": statistics["scp"],
        }
        facts["Conditional map" if record.spec.start is None else "Scores at risk"] = ", ".join(
            f"{name} {score:.3f}" for name, score in scores.items()
        )
    return facts


def summarise(record: Record, scale: Scale) -> Summary:
    table = coefficient_text(record, scale).rename_axis(None).to_string()
    facts = setting(record)
    if scale == "plus-minus":
        facts["Scale"] = "+1/-1 (beta / 2, eta / 4)"
    blocks = [status(record), _aligned(facts), table]
    baseline = beside_baseline(record, scale)
    if baseline is not None:
        blocks.append(baseline.rename_axis(None).rename_axis("Estimate (error)", axis=1).to_string())
    maxima = maxima_text(record) if record.details.get("rival") else None
    if maxima is not None:
        blocks.append(maxima.rename_axis("Maxima", axis=1).to_string())
    if (transitions := transitions_text(record)) is not None:
        blocks.append(transitions.rename_axis("Transitions", axis=1).to_string())
    blocks += [
        _aligned(measures(record)),
        _aligned({name: f"{count:>11,}" for name, count in account(record).items()}),
        wrapped("Warning", map(str, record.warnings)),
        wrapped("Note", record.notes),
    ]
    return Summary("\n\n".join(filter(None, blocks)))


def _aligned(facts: dict[str, str]) -> str:
    width = max(map(len, facts)) + 2
    return "\n".join(f"{name:<{width}}{value}" for name, value in facts.items())


def wrapped(label: str, messages: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(f"{label}: {message}", 100, subsequent_indent="  ") for message in messages)
