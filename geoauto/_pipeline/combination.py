"""Which options go together, settled before any data are read."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any
import numpy as np
import pandas as pd
from geoauto._diagnostics import resemblance, scores
from geoauto._estimators import estimate
from geoauto._formula.design import plain
from geoauto._graph.partitions import Partitions
from geoauto._model.model import SumOverTerms
from geoauto._options.base import Options, resolve
from geoauto._options.methods import METHODS, MPLE, Firth
from geoauto._options.uncertainty import UNCERTAINTIES, Blocks, Sandwich
from geoauto._record import advice, model_file
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, InferenceWarning, listing, suggestion
from geoauto._runtime.version import VERSION
from geoauto._solvers.estimate import Estimate, Run
from geoauto._solvers.search import SeparationError
from geoauto._study.study import Study
from geoauto._uncertainty.attach import Assessor, Errors



def choose_errors(method: Method, uncertainty: UncertaintyName | Uncertainty | None, structure: Structure) -> Uncertainty | None:
    """The error method, once the combination is known to make sense."""
    row, edges = METHODS[method.name], structure.edges
    if not row.likelihood and edges == "integrate":
        raise GeoautoError(
            f"edges integrate needs a likelihood, which {method.name} does not use. Choose mcml or bayes."
        )
    if row.likelihood and structure.lags and "integrate" in (edges, structure.missing):
        raise GeoautoError(
            f"{method.name} cannot integrate over a past that was not observed. With lags, use drop and free."
        )
    if uncertainty is None:
        return UNCERTAINTIES[row.default_errors]() if row.default_errors else None
    uncertainty = resolve("uncertainty", uncertainty, UNCERTAINTIES)
    if uncertainty.name not in row.errors:
        remedy = f"Use {' or '.join(row.errors)}."
        if row.likelihood:
            remedy = f"It has its own errors, so leave uncertainty out{', or use blocks' if row.errors else ''}."
        raise GeoautoError(f"uncertainty {uncertainty.name} does not apply to method {method.name}. {remedy}")
    return uncertainty




def whole_work(method: Method, uncertainty: Uncertainty | None) -> str | None:
    """The fit in words, if it cannot work tile by tile."""
    if METHODS[method.name].tiled and isinstance(uncertainty, Blocks | Sandwich):
        return None
    return f"Method {method.name}" + (f" with {uncertainty.name} errors" if uncertainty else "")


