"""The pseudolikelihood estimate less its first-order bias (Cox and Snell 1968)."""

from dataclasses import replace

import numpy as np

from geoauto._estimators import mple
from geoauto._model.model import SumOverTerms
from geoauto._options.methods import MPLE, CoxSnell
from geoauto._solvers import bias
from geoauto._solvers.estimate import Estimate, Run


def estimate(model: SumOverTerms, options: CoxSnell, run: Run) -> Estimate:
    plain = mple.estimate(model, MPLE(), run)
    inverse = np.linalg.pinv(model.derivatives(plain.theta).information[0], hermitian=True)
    return replace(
        plain, theta=plain.theta - inverse @ bias.adjustment(model, plain.theta, inverse), log_pseudolikelihood=None
    )
