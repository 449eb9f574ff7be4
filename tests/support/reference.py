"""The cases of ../shared/reference.json, and their data."""

import json

import numpy as np
import pandas as pd
import pytest

import geoauto
from tests.support.environment import unavailable
from tests.support.paths import GORILLAS, ROOT

SHARED = ROOT.parent / "shared"
REFERENCE = json.loads((SHARED / "reference.json").read_text()) if (SHARED / "reference.json").exists() else {}
# The likelihood and bias-corrected cases give no number of terms. These follow from the layouts of their data.
TERMS = {
    "endive/rook/centered/free/exact": 14 * 179,
    "endive/rook/symmetric/free/exact": 14 * 179,
    "endive/rook/traditional/free/exact": 14 * 179,
    "endive/rook by direction/centered/free/exact": 14 * 179,
    "endive/rook/centered/condition/exact": 12 * 177,
    "endive/rook/centered/free/exact/hidden": sum(
        (row + 2 * col) % 5 != 0 for row in range(1, 15) for col in range(1, 180)
    ),
    "pepper/rook/centered/free/exact": 254,
    "pepper/rook/traditional/free/exact": 254,
    "pepper/rook/traditional/free/cox-snell": 254,
    "pepper/rook/traditional/free/firth": 254,
    "pigmentosa/pairs/symmetric/exact": 888,
}


def reference_case(key):
    if not REFERENCE:
        unavailable("needs ../shared/reference.json")
    return REFERENCE[key]


def shared(name):
    if not (SHARED / "data" / name).exists():
        unavailable(f"needs ../shared/data/{name}, which is not distributed with geoauto")
    return SHARED / "data" / name


def reference_inputs(key):
    """The data and keywords of a case in reference.json."""
    case, name = reference_case(key), key.split("/")[0]
    rule = case["neighbors"]
    options = {
        "centering": case["centering"],
        "edges": case.get("edges", "free"),
        "neighbors": rule.split()[0].strip(":"),
    }
    options["dependence"] = "direction" if "direction" in rule else "single"
    if name == "hydrocotyle":
        return shared("hydrocotyle.csv"), options | {"xy": ("X", "-Y")}
    if name == "endive":
        table = pd.read_csv(shared("endive.tsv"), sep="\t")
        if "missing" in case:
            table["disease"] = table.disease.where((table.row + 2 * table.col) % 5 != 0)
            options["missing"] = "integrate"
        return table, options | {"xy": ("col", "row")}
    if name == "pepper":
        table = pd.read_csv(shared("pepper.tsv"), sep="\t").query(
            "field == 'F2' and 3 <= row <= 18 and 3 <= quadrat <= 18"
        )
        return table, options | {"xy": ("quadrat", "row")}
    if name == "pigmentosa":
        table = pd.read_csv(shared("pigmentosa.csv"))
        return table, options | {"neighbors": np.equal.outer(*[table.ID.to_numpy()] * 2) - np.eye(len(table))}
    return (GORILLAS if name == "gorillas" else shared("us_counties.gpkg")), options


def reference_fit(key, **overrides):
    data, options = reference_inputs(key)
    return geoauto.fit(REFERENCE[key]["formula"], data, **options | overrides)


def reference_keys(*methods):
    """Without reference.json, one stand-in, on which `reference_case` skips or fails."""
    keys = [key for key, case in REFERENCE.items() if case["method"] in methods] if REFERENCE else ["missing"]
    assert keys, f"reference.json has no case for {methods}"
    return keys


def assert_matches(fit, key, estimate=0.001, error=0.001):
    """Within the tolerances that come with reference.json."""
    case = reference_case(key)
    errors = case.get("sandwich_se") or case.get("se")
    assert fit.converged
    assert set(fit.params.index) == set(case["params"])
    for name, value in case["params"].items():
        assert fit.params[name] == pytest.approx(value, abs=estimate * errors[name] if errors else 1e-4), name
        if errors:  # the reference rounds its errors to five decimals
            assert fit.bse[name] == pytest.approx(errors[name], rel=error, abs=5e-6), name
    assert fit.n_terms == (case["n_terms"] if "n_terms" in case else TERMS[key])
    if "log_pseudolikelihood" in case:
        assert fit.log_pseudolikelihood == pytest.approx(case["log_pseudolikelihood"], abs=1e-3)
